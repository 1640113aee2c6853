// From nodes to tasks. Planning is synchronous and depends on the program alone, so all parties plan alike.
import type { Hash } from 'node:crypto';
import type { Layout } from '../dealer/layout';
import { layoutOf } from '../dealer/requests';
import { primitiveOf, type Operation } from '../primitives/operations';
import type { Job } from '../primitives/primitive';
import type { Node } from './node';
import { Piece, piecesIn, type Stored } from './piece';

/** One tile of one node. */
export interface Task {
  readonly job: Job<Operation>;
  readonly inputs: readonly Stored[];
  readonly outputs: readonly Piece[];
  /** `undefined` if it needs nothing from the dealer. */
  readonly layout?: Layout;
  /** The words broadcast in each of its rounds. */
  readonly messages: readonly number[];
}

export interface Plan {
  /** Each after those that it reads, depth first: a tile passes through a chain of operations before the next begins. */
  readonly tasks: Task[];
  readonly producers: ReadonlyMap<Piece, Task>;
}

/** Values this small are kept rather than computed again. */
const SMALL = 1024;

/** Visits what `roots` depend on, and then them, without recursion: graphs can be deeper than the stack. */
export function postOrder<T>(roots: Iterable<T>, dependencies: (item: T) => readonly T[]): T[] {
  const [order, seen] = [[] as T[], new Set<T>()];
  const stack: { item: T; rest: Iterator<T> }[] = [];
  const enter = (item: T): void => {
    if (seen.has(item)) return;
    seen.add(item);
    stack.push({ item, rest: dependencies(item).values() });
  };
  for (const root of roots) {
    enter(root);
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const next = top.rest.next();
      if (next.done) order.push(stack.pop()!.item);
      else enter(next.value);
    }
  }
  return order;
}

function describe(node: Node, id: number, inputs: readonly number[], program: Hash): void {
  const withArraysHashed = (_: string, value: unknown): unknown => {
    if (!ArrayBuffer.isView(value)) return value;
    program.update(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    return value.byteLength;
  };
  program.update(JSON.stringify([id, node.size, inputs, node.operation], withArraysHashed));
}

/**
 * Plans what `targets` need, adds it to the hash of the `program`, and marks what will be kept: the targets,
 * small values, and all that takes a message. The last is not only thrift. A mask decides how its value is
 * rounded, so with masks kept, whatever is computed again later comes out exactly as before. A kept node
 * lets go of its history, and its memory is reused once the program can no longer reach it.
 */
export function plan(targets: readonly Node[], program: Hash, drawId: (node: Node) => number): Plan {
  const pending = (nodes: readonly Node[]): Node[] => nodes.filter((node) => !node.stored);
  const nodes = postOrder(pending(targets), (node) => pending(node.inputs));
  const isTarget = new Set(targets);
  const values = new Map<Node, Stored>();
  const producers = new Map<Piece, Task>();
  const before = new Map<Task, Task[]>();
  const kept: Node[] = [];

  for (const node of nodes) {
    const { settings } = node.graph;
    const primitive = primitiveOf(node.operation);
    const sources = node.inputs.map((input) => input.stored ?? values.get(input)!);
    const [id, inputs] = [drawId(node), sources.map((source) => source.id)];
    describe(node, id, inputs, program);
    const keep = isTarget.has(node) || node.size <= SMALL || primitive.messages !== undefined;
    // The deepest input goes first, so that shallow ones do not wait in memory for it.
    const deepestFirst = [...sources.keys()].sort((x, y) => node.inputs[y].depth - node.inputs[x].depth);

    const tiles = node.size === 0 ? [] : primitive.split(node.operation, node.size);
    const value = { id, form: primitive.form, pieces: [] as Piece[] };
    const keeper = keep ? new WeakRef(value) : undefined;
    tiles.forEach(({ operation = node.operation, start, count, reads, writes }, tile) => {
      const job = { ...operation, id, tile, start, count, inputs };
      const task: Task = {
        job,
        inputs: sources.map((source, index) => ({
          id: source.id,
          form: source.form,
          pieces: piecesIn(source.pieces, reads[index].start, reads[index].count),
        })),
        outputs: (writes ?? [job]).map((range) => new Piece(range.start, range.count, keeper)),
        layout: primitive.needs && layoutOf(job, settings),
        messages: primitive.messages?.(job, settings) ?? [],
      };
      const read = deepestFirst.flatMap((index) => task.inputs[index].pieces);
      before.set(
        task,
        read.flatMap((piece) => producers.get(piece) ?? []),
      );
      for (const piece of task.outputs) producers.set(piece, task);
      value.pieces.push(...task.outputs);
    });
    value.pieces.sort((x, y) => x.start - y.start);
    values.set(node, value);
    if (keep) kept.push(node);
  }

  const wanted = [...targets, ...kept].flatMap((node) => values.get(node)?.pieces ?? []);
  const tasks = postOrder(
    wanted.map((piece) => producers.get(piece)!),
    (task) => before.get(task)!,
  );
  for (const task of tasks) {
    for (const { pieces } of task.inputs) for (const piece of pieces) piece.readers++;
  }

  for (const node of kept) {
    const [source] = node.inputs;
    node.keep(values.get(node)!);
    // The masked form holds the same value in half the memory. A comparison's bit also needs its b ⊕ λ.
    if (node.operation.op === 'mask' && source.operation.op !== 'compare') source.keep(node.stored!);
  }
  program.update(JSON.stringify(targets.map((node) => node.stored!.id)));
  return { tasks, producers };
}
