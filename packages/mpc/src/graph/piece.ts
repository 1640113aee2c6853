import { Arena, type Ring, type Words } from '../../../tensor/src';
import type { Share } from '../share';

/**
 * - `share`: `[x]`.
 * - `bit`: `[x]` of a comparison's result, beside the public x ⊕ λ.
 * - `masked`: the public x − A, with `[A]` left in the dealer's stream, at the node's id.
 * - `public`: an opened result.
 */
export type Form = 'share' | 'bit' | 'masked' | 'public';

/** A run of a node's elements: the unit in which values are computed and freed. */
export class Piece {
  readonly memory = new Arena();
  share?: Share;
  /** The public part, in every form but `share`. */
  opened?: Words;
  /** This party's tag share of the mask, if it came as a correction and cannot be expanded again. */
  maskTag?: Ring;
  /** Planned tasks that have yet to read this piece. */
  readers = 0;

  /** A kept piece has a `keeper`: its node's value, through which alone a later plan can come to read it. */
  constructor(
    readonly start: number,
    readonly count: number,
    readonly keeper?: WeakRef<Stored>,
  ) {}

  /** Frees the piece if nothing can read it any more, and says whether it did. */
  freeIfSpent(): boolean {
    if (this.readers > 0 || this.keeper?.deref()) return false;
    this.memory.release();
    return true;
  }
}

/** A node's value, or the part of it that one task reads. Pieces are in order and leave no gaps. */
export interface Stored {
  readonly id: number;
  readonly form: Form;
  readonly pieces: readonly Piece[];
}

/** The pieces that hold any of `count` elements from `start`. */
export function piecesIn(pieces: readonly Piece[], start: number, count: number): Piece[] {
  if (count === 0) return [];
  let [first, end] = [0, pieces.length];
  while (end - first > 1) {
    const middle = (first + end) >> 1;
    if (pieces[middle].start <= start) first = middle;
    else end = middle;
  }
  while (end < pieces.length && pieces[end].start < start + count) end++;
  return pieces.slice(first, end);
}
