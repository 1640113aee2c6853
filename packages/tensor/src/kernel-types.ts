import type { Nest } from './loops';
import type { Bits, Ring, Words } from './ring';

/** `sign · a · b`, element by element; without `b`, `sign · a`. An operand of one element is repeated. */
export type Term = readonly [sign: 1 | -1, a: Ring, b?: Ring];

/** A tensor seen as `[outer, size, inner]`, around one of its dimensions. */
export interface Around {
  readonly outer: number;
  readonly size: number;
  readonly inner: number;
}

/**
 * Arithmetic on buffers. Each kernel checks types, lengths and indices first, and throws without
 * writing. Unless it says otherwise, it overwrites all of `out`, which overlaps no operand.
 */
export interface Kernels {
  /** `out = Σ terms` in one pass; no terms give zeros. `out` may be one of the operands. */
  combine(out: Ring, terms: readonly Term[]): void;

  /** `out += a · b` at each step of the nest. */
  contract(out: Ring, a: Ring, b: Ring, nest: Nest): void;

  /** `out = a`, or `out += a`, at each step of the nest; its `b` is ignored. Other elements are left alone. */
  move(out: Ring, a: Ring, nest: Nest, accumulate: boolean): void;

  /** `out[o, j, i] = x[o, indices[j], i]`, where `around` describes `x`. */
  take(out: Ring, x: Ring, indices: Int32Array, around: Around): void;

  /** `out[o, indices[j], i] += x[o, j, i]`, where `around` describes `out`. */
  put(out: Ring, x: Ring, indices: Int32Array, around: Around): void;

  /** Running sums along the middle dimension. */
  scan(out: Ring, x: Ring, around: Around): void;

  /**
   * `out[i, j] = x[i, (j − amounts[i]) mod period]`. Rows of `x` have `period` elements, a power of two;
   * those of `out` have `lengthOf(out) / amounts.length`, at most `period`.
   */
  rotate(out: Ring, x: Ring, amounts: Words, period: number): void;

  /** `out = (x >> low) mod 2^count`, with `low + count ≤ 64`. `out` may be `x`. */
  field(out: Words, x: Words, low: number, count: number): void;

  /** `out = floor(x / 2^shift)`, reading `x` as signed; `shift ≤ 63`. Equal widths. `out` may be `x`. */
  shiftDown(out: Ring, x: Ring, shift: number): void;

  /**
   * `out = x · 2^bits`, rounded to nearest (ties to even), in two's complement.
   * Throws, naming no value, if one is NaN or its magnitude reaches 2^63.
   */
  encode(out: Ring, x: Float64Array, bits: number): void;

  /** `out = x / 2^bits`, reading the low `width` bits of `x` as signed; `width` is at most 64, or 128. */
  decode(out: Float64Array, x: Ring, bits: number, width: number): void;

  /** The least and greatest value: both NaN if any is NaN, and `[Infinity, -Infinity]` if there are none. */
  extremes(x: Float64Array): [min: number, max: number];

  /** `contract` in floating point, for public tensors and plaintext references. */
  contractFloat(out: Float64Array, a: Float64Array, b: Float64Array, nest: Nest): void;

  /**
   * Words `start` onward of an AES-128-CTR key stream. The counter block is `stream` and then the block
   * index, each 8 bytes big-endian; words are read little-endian. `stream` and `start` are below 2^53.
   */
  expand(out: Words, key: Uint8Array, stream: number, start: number): void;

  /**
   * 2^count rows of `ceil(x.length / 64)` words: bit `i` of row `v` says whether `(x[i] >> low) mod 2^count`
   * is `v`. Bits past the end of `x` are zero. `count` is 1 to 4.
   */
  digitRows(out: Bits, x: Words, low: number, count: number): void;

  /** Runs the steps in the first `end` numbers of `listing`. It is for `Pass`, which writes the listing. */
  pass(length: number, listing: Float64Array, end: number, buffers: Words[], keys: Uint8Array[]): void;
}
