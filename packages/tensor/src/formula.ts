// Element-wise values that are described, not computed. A `Pass` computes them a strip at a time, so that
// nothing but its operands and results travels to or from memory.
import type { Ring, Words } from './ring';

/** What a step of a pass does. native/pass.h has the same list, with each step's numbers and operands. */
export const CODES = {
  join: 0,
  spread: 1,
  sum: 2,
  field: 3,
  xorAnd: 4,
  xorGated: 5,
  unpack: 6,
  dot: 7,
  fieldDot: 8,
} as const;

/** As many words as their reader needs, from `offset`. It is much cheaper to make than a subarray. */
export class Row {
  constructor(
    readonly words: Words,
    readonly offset: number,
  ) {}
}

/** Words in memory. */
export type Place = Words | Row;

export class Formula {
  /** The last pass that computed this, and where it put each limb: a place, or the number of a temporary. */
  pass = 0;
  low: Place | number = 0;
  high: Place | number = 0;

  constructor(
    readonly code: number,
    readonly limbs: number,
    readonly numbers: readonly number[],
    readonly operands: readonly (Plane | undefined)[],
    readonly key?: Uint8Array,
  ) {}
}

/** The second limb of a formula, which itself stands for the first. */
export class HighLimb {
  constructor(readonly of: Formula) {}
}

/** One limb of a value. The words that a formula reads must stay as they are until its last pass has run. */
export type Plane = Place | Formula | HighLimb;

export const isPlace = (plane: Plane): plane is Place =>
  !(plane instanceof Formula || plane instanceof HighLimb);

/** Like a `Ring`, but perhaps not in memory. */
export type Lazy = readonly Plane[];

/** `sign · a · b`, as in `kernels.combine`. */
export type LazyTerm = readonly [sign: 1 | -1, a: Lazy, b?: Lazy];

/** Elements `start` to `start + count` of a plane. */
export interface Segment {
  readonly start: number;
  readonly count: number;
  readonly place: Place;
}

/** Words `start` onward of the key stream that `kernels.expand` gives. */
export interface KeyStream {
  readonly key: Uint8Array;
  readonly stream: number;
  readonly start: number;
}

const NONE: readonly never[] = [];

function pairs(code: number, terms: readonly (readonly [Plane, Plane?])[]): Plane {
  const operands: (Plane | undefined)[] = [];
  for (let index = 0; index < terms.length; index++) operands.push(terms[index][0], terms[index][1]);
  return new Formula(code, 1, NONE, operands);
}

/** In `sum`, `xorAnd` and the words of `xorGated`, an array of one word is repeated. */
export const lazy = {
  stream: (key: Uint8Array, stream: number, start: number): Plane =>
    new Formula(CODES.join, 1, [stream, start], NONE, key),

  /** The segments, which are in order, with the words of `gaps` wherever there is none. */
  join(segments: readonly Segment[], gaps?: KeyStream): Plane {
    const numbers = [gaps?.stream ?? 0, gaps?.start ?? 0];
    for (const { start, count } of segments) numbers.push(start, count);
    const places = segments.map(({ place }) => place);
    return new Formula(CODES.join, 1, numbers, places, gaps?.key);
  },

  /** Broadcasts: each word `run` times, and all of that again and again. */
  spread: (words: Words, run: number): Plane => new Formula(CODES.spread, 1, [run, words.length], [words]),

  /** `Σ terms`, in a ring of these many limbs. */
  sum(limbs: number, terms: readonly LazyTerm[]): Lazy {
    const signs: number[] = [];
    const operands: (Plane | undefined)[] = [];
    for (let index = 0; index < terms.length; index++) {
      const [a, b] = [terms[index][1], terms[index][2]];
      signs.push(terms[index][0]);
      // A limb that cannot reach the result is not computed.
      operands.push(a[0], limbs > 1 ? a.at(1) : undefined, b?.[0], limbs > 1 ? b?.at(1) : undefined);
    }
    const sum = new Formula(CODES.sum, limbs, signs, operands);
    return limbs === 1 ? [sum] : [sum, new HighLimb(sum)];
  },

  /** `(x >> low) mod 2^count`, with `low + count ≤ 64`. */
  field: (x: Plane, low: number, count: number): Plane => new Formula(CODES.field, 1, [low, count], [x]),

  /** XOR of `a AND b`, word by word; without `b`, of `a`. */
  xorAnd: (terms: readonly (readonly [a: Plane, b?: Plane])[]): Plane => pairs(CODES.xorAnd, terms),

  /** XOR of `words[i]` where bit `i` of `gate` is set; without `gate`, of all. */
  xorGated: (terms: readonly (readonly [words: Plane, gate?: Place])[]): Plane =>
    pairs(CODES.xorGated, terms),

  /** Bit `i` of `bits`, as word `i`. */
  unpack: (bits: Place): Plane => new Formula(CODES.unpack, 1, NONE, [bits]),
};

/** `ring` from element `offset`. */
export const rowsOf = (ring: Ring, offset: number): Row[] =>
  ring.length === 1 ? [new Row(ring[0], offset)] : [new Row(ring[0], offset), new Row(ring[1], offset)];
