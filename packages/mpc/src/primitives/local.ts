// Linear operations. Each party applies the same map to its value shares and to its tags.
import {
  inMemory,
  kernels,
  lazy,
  lengthOf,
  Pass,
  rangeOf,
  scalar,
  type Arena,
  type Around,
  type Backend,
  type Lazy,
  type LazyTerm,
  type Nest,
  type Ring,
  type Words,
} from '../../../tensor/src';
import { fillsOnce, onOwnRuns, reach, stepsIn, TILE, tileNest, type Range } from '../graph/tiling';
import { elementTiles, type Primitive, type Tile } from './primitive';

interface Numbers {
  readonly data: Float64Array;
  readonly bits: number;
}

/** The input is a run from `offset`, seen around one dimension. */
interface AlongDimension {
  readonly offset: number;
  readonly around: Around;
}

export type Constant = { readonly op: 'constant' } & Numbers;
/** Public ring elements, which a float could not hold. */
export interface RawWords {
  readonly op: 'words';
  readonly words: Words;
}
export interface Combine {
  readonly op: 'combine';
  readonly terms: readonly { readonly offset: number; readonly times: number }[];
  readonly plus: number;
}
/** Adds each input, through its nest, into zeros. */
export interface Move {
  readonly op: 'move';
  readonly nests: readonly Nest[];
}
export type Scale = { readonly op: 'scale'; readonly nest: Nest } & Numbers;
export type Take = { readonly op: 'take'; readonly indices: Int32Array } & AlongDimension;
export type Put = { readonly op: 'put'; readonly indices: Int32Array } & AlongDimension;
export type Scan = { readonly op: 'scan' } & AlongDimension;

export type LocalOperation = Constant | RawWords | Combine | Move | Scale | Take | Put | Scan;

/** What a linear map is applied to: value shares, tags, or clear numbers. */
interface Side {
  readonly scratch: Arena;
  readonly backend: Backend;
  /** Limbs of a public factor. One is enough beside shares, which have meaning only mod 2^k. */
  readonly publicLimbs: number;
  read(input: number, range: Range): Lazy;
  /** The terms that add a public number. */
  plus(value: Ring): LazyTerm[];
}

const load = (side: Side, input: number, range: Range): Ring =>
  inMemory(side.read(input, range), range.count, side.scratch);

const assign = (out: Ring, terms: readonly LazyTerm[]): void =>
  new Pass(lengthOf(out)).write(out, lazy.sum(out.length, terms)).run();

function linearMap<Op>(
  split: Primitive<Op>['split'],
  apply: (operation: Op, out: Ring, start: number, side: Side) => void,
): Primitive<Op> {
  return {
    form: 'share',
    split,
    run(job, work) {
      const out = work.outputRoom();
      const { scratch, backend } = work;
      for (const half of ['value', 'tag'] as const) {
        const read: Side['read'] = (input, range) => work.inputs[input].half(half, range);
        const plus: Side['plus'] = (value) => work.publicTerms(half, value);
        scratch.scoped(() =>
          apply(job, out[half], job.start, { scratch, backend, publicLimbs: 1, read, plus }),
        );
      }
    },
    simulate(operation, inputs, clear) {
      const out = clear.output();
      const read: Side['read'] = (input, { start, count }) => rangeOf(inputs[input], start, count);
      const { scratch, backend } = clear;
      apply(operation, out, 0, { scratch, backend, publicLimbs: 2, read, plus: (value) => [[1, value]] });
      return out;
    },
  };
}

function encoded({ data, bits }: Numbers, { start, count }: Range, side: Side): Ring {
  const ring = side.scratch.ring(count, side.publicLimbs);
  kernels.encode(ring, data.subarray(start, start + count), bits);
  return ring;
}

export const constant = linearMap<Constant>(
  (_, size) => elementTiles(size, []),
  (numbers, out, start, side) => {
    assign(out, side.plus(encoded(numbers, { start, count: lengthOf(out) }, side)));
  },
);

export const words = linearMap<RawWords>(
  (_, size) => elementTiles(size, []),
  (operation, out, start, side) => assign(out, side.plus(rangeOf([operation.words], start, lengthOf(out)))),
);

export const combine = linearMap<Combine>(
  ({ terms }, size) =>
    elementTiles(
      size,
      terms.map((term) => term.offset),
    ),
  ({ terms, plus }, out, start, side) => {
    const integer = (value: number): Ring => scalar(BigInt(value), side.publicLimbs);
    const scaled = terms.map(({ offset, times }, input): LazyTerm => {
      const x = side.read(input, { start: offset + start, count: lengthOf(out) });
      return times === 1 || times === -1 ? [times, x] : [1, x, integer(times)];
    });
    assign(out, plus === 0 ? scaled : [...scaled, ...side.plus(integer(plus))]);
  },
);

export const move = linearMap<Move>(
  ({ nests }, size): Tile<Move>[] => {
    if (nests.length > 1) return [{ start: 0, count: size, reads: nests.map((nest) => reach(nest, 'a')) }];
    return tileNest(nests[0], size, TILE).map(({ start, count, nest }) => ({
      start,
      count,
      operation: { op: 'move', nests: [nest] },
      reads: [reach(nest, 'a')],
    }));
  },
  ({ nests }, out, _, side) => {
    const accumulate = nests.length > 1 || !fillsOnce(nests[0], lengthOf(out));
    if (accumulate) kernels.combine(out, []);
    nests.forEach((nest, input) => {
      side.scratch.scoped(() =>
        kernels.move(out, load(side, input, reach(nest, 'a')), onOwnRuns(nest), accumulate),
      );
    });
  },
);

export const scale = linearMap<Scale>(
  (operation, size) => {
    // Where many terms make one result this is a matrix product, which wants large tiles.
    const steps = operation.nest.loops.reduce((product, loop) => product * loop.size, 1);
    const limit = steps > 16 * Math.max(size, stepsIn(operation.nest, 'a')) ? 32 * TILE : TILE;
    return tileNest(operation.nest, size, limit).map(({ start, count, nest }) => ({
      start,
      count,
      operation: { ...operation, nest },
      reads: [reach(nest, 'a')],
    }));
  },
  (operation, out, _, side) => {
    const { nest } = operation;
    kernels.combine(out, []);
    const [x, factors] = [load(side, 0, reach(nest, 'a')), encoded(operation, reach(nest, 'b'), side)];
    side.backend.contract(out, x, factors, onOwnRuns(nest));
  },
);

const runOf = ({ offset, around }: AlongDimension, size = around.size): Range => ({
  start: offset,
  count: around.outer * size * around.inner,
});

/** About how many elements can be read in the time that one more call takes. */
const CALL_COST = 2048;

export const take = linearMap<Take>(
  (operation, size) => [{ start: 0, count: size, reads: [runOf(operation)] }],
  (operation, out, _, side) => {
    const { offset, around, indices } = operation;
    const { outer, size, inner } = around;
    if (indices.length * (inner + CALL_COST) >= size * inner) {
      kernels.take(out, load(side, 0, runOf(operation)), indices, around);
      return;
    }
    // A batch from a data set: leave the other rows unexpanded.
    for (let row = 0; row < outer * indices.length; row++) {
      const start =
        offset + (Math.floor(row / indices.length) * size + indices[row % indices.length]) * inner;
      assign(rangeOf(out, row * inner, inner), [[1, side.read(0, { start, count: inner })]]);
    }
  },
);

export const put = linearMap<Put>(
  (operation, size) => [{ start: 0, count: size, reads: [runOf(operation, operation.indices.length)] }],
  (operation, out, _, side) => {
    const { indices, around } = operation;
    kernels.combine(out, []);
    kernels.put(out, load(side, 0, runOf(operation, indices.length)), indices, around);
  },
);

export const scan = linearMap<Scan>(
  (operation, size) => [{ start: 0, count: size, reads: [runOf(operation)] }],
  (operation, out, _, side) => kernels.scan(out, load(side, 0, runOf(operation)), operation.around),
);
