// Reveal. The bits of a share above the k-th carry traces of earlier values, so they are always masked.
// The caller checks before this opening and after it, and only then reads the result.
import { lazy, rangeOf, scalar, type LazyTerm } from '../../../tensor/src';
import type { Needs } from '../dealer/layout';
import { limbsOf } from '../share';
import { elementTiles, type Primitive } from './primitive';

export interface Reveal {
  readonly op: 'reveal';
  readonly offset: number;
  /** To all, x + 2^k·ρ is opened. To one, x + ρ is, and that party knows ρ mod 2^k. */
  readonly to?: number;
}

export const reveal: Primitive<Reveal> = {
  form: 'public',
  split: ({ offset }, size) => elementTiles(size, [offset]),
  needs({ count, to }): Needs {
    const rho = { kind: 'random', count } as const;
    return to === undefined ? { rho } : { rho, known: { kind: 'told', count, to } };
  },
  messages: ({ count }, settings) => [count * limbsOf(settings)],

  deal({ to }, dealing) {
    const rho = dealing.random('rho');
    if (to !== undefined) dealing.tell('known', rho);
  },

  *run({ offset, start, count, to }, work) {
    const x = work.inputs[0].share({ start: offset + start, count });
    const factor = to === undefined ? scalar(1n << BigInt(work.settings.ring), work.limbs) : undefined;
    const hidden = work.linear([
      [1, x],
      [1, work.material.share('rho'), factor],
    ]);
    const result: LazyTerm[] = [[1, yield* work.open(hidden, count)]];
    if (to === work.party) result.push([-1, [work.material.told('known')]]);
    work.outputOpened(lazy.sum(1, result)[0]);
  },

  simulate({ offset }, [x], clear) {
    const result = rangeOf(x, offset, clear.size);
    clear.requireWidth(result, clear.settings.ring, 'the result is too large for the ring');
    return clear.copy(result);
  },
};
