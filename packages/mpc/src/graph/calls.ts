// What each call on an engine plans. The party, the simulator and a rehearsal all plan through here.
import type { Hash } from 'node:crypto';
import {
  checkShape,
  denseView,
  kernels,
  refuse,
  showShape,
  sizeOf,
  stridesOf,
  type NdArray,
  type Shape,
} from '../../../tensor/src';
import type { Settings } from '../settings';
import { Node, type Graph } from './node';
import { plan } from './plan';
import { schedule, type Schedule } from './schedule';
import { Secret } from './secret';

/** Results from this size up are kept in masked form, which halves their memory. Weights need it anyway. */
export const KEEP_MASKED = 2 ** 20;

export function checkParty(what: string, party: unknown, { parties }: Settings): void {
  if (typeof party !== 'number' || !Number.isInteger(party) || party < 0 || party >= parties) {
    refuse(`${what}: the party must be a whole number from 0 to ${parties - 1}, not ${String(party)}`);
  }
}

/** Refuses data that cannot be shared. The message gives a position, never a value. */
export function checkInput({ shape, data }: NdArray, bits: number, { ring, precision }: Settings): void {
  checkShape('input', shape);
  if (data.length !== sizeOf(shape)) {
    refuse(`input: shape ${showShape(shape)} has ${sizeOf(shape)} elements, but the data has ${data.length}`);
  }
  const exponent = ring - 2 - precision - bits;
  const [min, max] = kernels.extremes(data);
  if (Math.max(-min, max) <= 2 ** exponent) return;
  const index = data.findIndex((value) => !(Math.abs(value) <= 2 ** exponent));
  const position = showShape(stridesOf(shape).map((stride, dim) => Math.floor(index / stride) % shape[dim]));
  refuse(
    `input: the value at ${position} is ${Number.isNaN(data[index]) ? 'NaN' : `outside the range ±2^${exponent}`}`,
  );
}

export function checkPublished({ length }: Uint8Array, limit: number): void {
  if (length > limit) refuse(`${length} bytes to publish, but the limit is ${limit}`);
}

export function checkGraph(graph: Graph, values: readonly Secret[]): void {
  if (values.some((value) => value.graph !== graph)) refuse('this tensor belongs to another session');
}

export const inputNode = (graph: Graph, owner: number, bits: number, shape: Shape): Secret =>
  new Secret(new Node(graph, { op: 'input', owner, bits }, [], sizeOf(shape)), denseView(shape));

/** The nodes that hold these values once they are evaluated. */
export const resultNodes = (values: readonly Secret[]): Node[] =>
  values.map(({ node }) => {
    if (node.stored || node.size < KEEP_MASKED || ['compactProduct', 'compare'].includes(node.operation.op))
      return node;
    return (node.masked ??= new Node(node.graph, { op: 'mask' }, [node], node.size));
  });

/** The node that opens `value`, after its only input has been computed and checked. */
export function revealNode(value: Secret, to?: number): Node {
  const { node, view } = value.dense();
  return new Node(value.graph, { op: 'reveal', offset: view.offset, to }, [node], value.size);
}

/** `id` is for an input, whose id is drawn before its shape is known. */
export const scheduleOf = (targets: readonly Node[], program: Hash, id?: number): Schedule =>
  schedule(plan(targets, program, (node) => id ?? node.graph.freshId()));
