import type { Lazy, Plane, Ring } from '../../tensor/src';
import type { Settings } from './settings';

/** One party's part of `[x]`: Σ tag = Δ · Σ value mod 2^(k+s). Only Σ value mod 2^k has meaning. */
export interface Share {
  readonly value: Ring;
  readonly tag: Ring;
}

/** A share that is not computed until a pass needs it. */
export interface LazyShare {
  readonly value: Lazy;
  readonly tag: Lazy;
}

/** One party's part of some secret bits, packed and XOR-shared, with one tag in GF(2^64) for each. */
export interface BitShare {
  readonly value: Plane;
  readonly tag: Plane;
}

/** `sign · factor · [x]`, for a public `factor`. */
export type ShareTerm = readonly [sign: 1 | -1, x: LazyShare, factor?: Lazy];

export type Half = keyof Share;

/** The 64-bit limbs of a share or a tag. */
export const limbsOf = ({ ring }: Settings): number => ring / 32;
