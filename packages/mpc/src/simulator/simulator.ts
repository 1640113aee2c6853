import {
  Arena,
  type CompactTagError,
  denseView,
  elementAxes,
  isDense,
  kernels,
  nestOf,
  rangeOf,
  refuse,
  sizeOf,
  type Backend,
  type NdArray,
  type Ring,
  type View,
} from '../../../tensor/src';
import { DIGEST_WORDS, startDigest } from '../digest';
import { noCosts, type Engine } from '../engine';
import { asFailure, closed } from '../failure';
import {
  checkGraph,
  checkInput,
  checkParty,
  checkPublished,
  inputNode,
  resultNodes,
  revealNode,
  scheduleOf,
} from '../graph/calls';
import { Graph, type Node } from '../graph/node';
import { postOrder } from '../graph/plan';
import type { Secret } from '../graph/secret';
import { SHAPE_WORDS } from '../party/agreement';
import { primitiveOf } from '../primitives/operations';
import { rangeBits, type Settings } from '../settings';
import { Clear, extremesOf } from './clear';
import { Prediction } from './predict';
import { outOfRange } from './report';

function elementsOf(value: Ring, view: View, scratch: Arena): Ring {
  const size = sizeOf(view.shape);
  if (isDense(view)) return rangeOf(value, view.offset, size);
  const out = scratch.ring(size, 2);
  kernels.move(out, value, nestOf(elementAxes(view.shape), denseView(view.shape), view), false);
  return out;
}

function areMultiples(elements: Ring, size: number, step: number): boolean {
  const data = new Float64Array(size);
  kernels.decode(data, elements, 0, 128);
  return data.every((entry) => entry % step === 0);
}

/**
 * Runs the graph on clear integers in one process, in the order in which it was recorded, and stops at the
 * first operation that leaves its range. It plans as a party does, and so predicts the costs exactly.
 */
export class Simulator implements Engine {
  readonly party = 0;
  readonly simulated = true;
  readonly rehearsal = false;
  readonly costs = noCosts();
  /** The largest magnitude among the fixed-point numbers that were held to the range. */
  largestMagnitude = 0;
  private readonly graph: Graph;
  private readonly prediction: Prediction;
  /** The value of each kept node. Its memory is reused when the `Ring` is no longer reachable. */
  private readonly kept = new WeakMap<Node, Ring>();
  private ended?: CompactTagError;

  constructor(
    readonly settings: Settings,
    private readonly backend: Backend,
  ) {
    this.graph = new Graph(settings, true);
    this.prediction = new Prediction(this.costs, settings);
  }

  async input(owner: number, load: () => NdArray | Promise<NdArray>, bits: number): Promise<Secret> {
    checkParty('input', owner, this.settings);
    const id = this.graph.freshId();
    const own = await this.loaded(load, (array) => checkInput(array, bits, this.settings));
    const value = inputNode(this.graph, owner, bits, own.shape);
    this.prediction.rounds(DIGEST_WORDS, owner === 0 ? SHAPE_WORDS : 0);
    if (value.size === 0) this.prediction.check();
    this.run([value.node], id, own.data);
    return value;
  }

  async publish(
    owner: number,
    load: () => Uint8Array | Promise<Uint8Array>,
    limit: number,
  ): Promise<Uint8Array> {
    checkParty('publish', owner, this.settings);
    const bytes = await this.loaded(load, (bytes) => checkPublished(bytes, limit));
    this.prediction.rounds(DIGEST_WORDS, ...(owner === 0 ? [1, Math.ceil(bytes.length / 8)] : [0, 0]));
    this.prediction.check();
    return bytes;
  }

  evaluate(values: readonly Secret[]): Promise<void> {
    return this.call(values, () => this.run(resultNodes(values)));
  }

  reveal(value: Secret, bits: number, to?: number): Promise<Float64Array> {
    return this.call([value], () => {
      if (to !== undefined) checkParty('reveal', to, this.settings);
      const result = revealNode(value, to);
      this.run(result.inputs);
      this.run([result]);
      const data = new Float64Array(result.size);
      kernels.decode(data, this.kept.get(result)!, bits, 128);
      return data;
    });
  }

  seal(): never {
    refuse('a simulation has no checkpoints');
  }

  unseal(): never {
    this.seal();
  }

  close(): Promise<void> {
    return this.call([], () => {
      this.ended = closed();
    });
  }

  abort(cause: unknown): void {
    this.ended ??= asFailure(cause);
  }

  /** An owner's failure to load ends a real run, so it ends a simulation too. */
  private async loaded<T>(load: () => T | Promise<T>, check: (own: T) => void): Promise<T> {
    if (this.ended) throw this.ended;
    try {
      const own = await load();
      check(own);
      return own;
    } catch (error) {
      this.abort(error);
      throw error;
    }
  }

  private call<T>(values: readonly Secret[], work: () => T): Promise<T> {
    return new Promise((resolve) => {
      if (this.ended) throw this.ended;
      checkGraph(this.graph, values);
      this.prediction.rounds(DIGEST_WORDS);
      resolve(work());
    });
  }

  private run(targets: readonly Node[], id?: number, data?: Float64Array): void {
    // Planning drops history, so take note of it first.
    const known = (node: Node): boolean => this.kept.has(node);
    const steps = postOrder(targets, (node) => (known(node) ? [] : [...node.inputs, ...node.fused]))
      .sort((x, y) => x.serial - y.serial)
      .map((node) => ({ node, operation: node.operation, inputs: known(node) ? [] : node.inputs }));
    this.prediction.run(scheduleOf(targets, startDigest('unused'), id));

    const lastReader = new Map(
      steps.flatMap(({ node, inputs }) => [node, ...inputs].map((read) => [read, node] as const)),
    );
    const passing = new Map<Node, { value: Ring; memory: Arena }>();
    const valueOf = (node: Node): Ring => this.kept.get(node) ?? passing.get(node)!.value;
    try {
      steps.reverse();
      for (let step = steps.pop(); step; step = steps.pop()) {
        const { node, operation, inputs } = step;
        if (!known(node)) {
          const clear = new Clear(
            node,
            inputs.map((input) => ({ node: input, value: valueOf(input) })),
            this.backend,
            data,
          );
          const value =
            node.size === 0
              ? clear.output()
              : primitiveOf(operation).simulate(operation, inputs.map(valueOf), clear);
          clear.scratch.release();
          if (node.stored) {
            this.kept.set(node, value);
            clear.memory.releaseAfter(value);
          } else passing.set(node, { value, memory: clear.memory });
        }
        this.holdToExpectations(node, valueOf(node));
        for (const read of [node, ...inputs].filter((read) => lastReader.get(read) === node)) {
          passing.get(read)?.memory.release();
          passing.delete(read);
          lastReader.delete(read);
        }
      }
    } catch (error) {
      this.abort(error);
      throw error;
    }
  }

  private holdToExpectations(node: Node, value: Ring): void {
    const unit = 2 ** this.settings.precision;
    const scratch = new Arena();
    for (const { view, min, max, step, measured, problem, origin } of node.expectations.splice(0)) {
      const elements = elementsOf(value, view, scratch);
      const [least, greatest] = extremesOf(elements);
      const isOnSteps = step === 1 || areMultiples(elements, sizeOf(view.shape), step);
      scratch.release();
      if (least < min || greatest > max || !isOnSteps) outOfRange(origin, problem);
      if (measured && Math.abs(max - unit * 2 ** rangeBits(this.settings)) <= 1) {
        this.largestMagnitude = Math.max(this.largestMagnitude, -least / unit, greatest / unit);
      }
    }
  }
}
