// Truncation of a masked z = E + [A], with no message. For r = −A and d = z + 2^(k−2) + r, both mod 2^k,
//
//     [z / 2^f] = (d >> f) − 2^(k−2−f) − [r >> f] + 2^(k−f) · (1 − msb(d)) · [msb(r)].
//
// The last term undoes the wrap of d, which is known because z + 2^(k−2) has a clear top bit. What is left
// is the carry out of the low f bits, which rounds up with the probability of the fraction dropped.
import { lazy, scalar, type Lazy, type Plane, type Ring } from '../../../tensor/src';
import type { Dealing } from '../dealer/dealing';
import type { Range } from '../graph/tiling';
import type { Operand } from '../party/operand';
import type { Workspace } from '../party/workspace';
import type { Settings } from '../settings';
import type { ShareTerm } from '../share';
import { elementTiles, type Primitive } from './primitive';

/** A run of a masked input, to be read as truncated by `shift` bits. */
export interface Shifted {
  readonly offset: number;
  readonly shift: number;
}

export type Truncate = { readonly op: 'truncate' } & Shifted;

const POWERS_OF_TWO: Ring[] = Array.from({ length: 64 }, (_, exponent) => scalar(1n << BigInt(exponent), 1));

/** The dealer's side: `r >> shift` and `msb(r)`. */
export function maskParts(
  { offset, shift, start }: Shifted & Range,
  id: number,
  dealing: Dealing,
): { high: Plane; top: Plane } {
  const k = dealing.settings.ring;
  const [r] = lazy.sum(1, [[-1, [dealing.mask(id, offset + start)]]]);
  return { high: lazy.field(r, shift, k - shift), top: lazy.field(r, k - 1, 1) };
}

/** The parties' side: `(d >> shift) − 2^(k−2−shift)`, and the factor of `[msb(r)]`. */
export function publicParts(
  { offset, shift, start, count }: Shifted & Range,
  operand: Operand,
  { ring: k }: Settings,
): { base: Lazy; wrap: Lazy } {
  const [d] = lazy.sum(1, [
    [1, [operand.opened({ start: offset + start, count })]],
    [1, POWERS_OF_TWO[k - 2]],
  ]);
  const base = lazy.sum(1, [
    [1, [lazy.field(d, shift, k - shift)]],
    [-1, POWERS_OF_TWO[k - 2 - shift]],
  ]);
  const period = POWERS_OF_TWO[k - shift] ?? scalar(0n, 1);
  const wrap = lazy.sum(1, [
    [1, period],
    [-1, [lazy.field(d, k - 1, 1)], period],
  ]);
  return { base, wrap };
}

/** The part of a truncation that comes from its mask, from the dealer's shares of these names. */
export const maskTerms = (high: string, top: string, wrap: Lazy, { material }: Workspace): ShareTerm[] => [
  [-1, material.share(high)],
  [1, material.share(top), wrap],
];

export const truncate: Primitive<Truncate> = {
  form: 'share',
  split: ({ offset }, size) => elementTiles(size, [offset]),
  needs: ({ count }) => ({ high: { kind: 'chosen', count }, top: { kind: 'chosen', count } }),

  deal(job, dealing) {
    const { high, top } = maskParts(job, job.inputs[0], dealing);
    dealing.give('high', high);
    dealing.give('top', top);
  },

  run(job, work) {
    const { base, wrap } = publicParts(job, work.inputs[0], work.settings);
    work.output(work.linear(maskTerms('high', 'top', wrap, work), base));
  },

  simulate: (operation, _, clear) => clear.copy(clear.truncated(0, operation, clear.size)),
};
