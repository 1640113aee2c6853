// Select: a comparison's bit b times a masked value, with no message. The value is z = base + [m], with a
// public base and a part m that comes from the mask. Since b = b′ ⊕ λ with b′ public,
//
//     [b·z] = base·[b] + b′·[m] + (1 − 2b′)·[λ·m].
//
// For z = E + [A], m is A. Looking through a truncation, m is wrap·msb(r) − (r >> f).
import { kernels, lazy, rangeOf, type Lazy, type Plane } from '../../../tensor/src';
import type { Needs } from '../dealer/layout';
import type { LazyShare } from '../share';
import { flips, signs } from './compare';
import { elementTiles, type Primitive } from './primitive';
import { maskParts, maskTerms, publicParts, type Shifted } from './truncate';

export interface Select extends Shifted {
  readonly op: 'select';
  /** Where the bits begin in the first input. `offset` is that of the value, in the second. */
  readonly bit: number;
}

export const select: Primitive<Select> = {
  form: 'share',
  split: ({ bit, offset }, size) => elementTiles(size, [bit, offset]),
  needs({ count, shift }): Needs {
    const need = { kind: 'chosen', count } as const;
    return shift === 0 ? { flipMask: need } : { high: need, top: need, flipHigh: need, flipTop: need };
  },

  deal(job, dealing) {
    const { start, inputs } = job;
    const lambda = [flips(inputs[0], job.bit + start, dealing)];
    const giveFlipped = (name: string, value: Plane): void =>
      dealing.give(name, lazy.sum(1, [[1, [value], lambda]])[0]);
    if (job.shift === 0) {
      giveFlipped('flipMask', dealing.mask(inputs[1], job.offset + start));
      return;
    }
    const { high, top } = maskParts(job, inputs[1], dealing);
    dealing.give('high', high);
    dealing.give('top', top);
    giveFlipped('flipHigh', high);
    giveFlipped('flipTop', top);
  },

  run(job, work) {
    const { start, count } = job;
    const [bits, value] = work.inputs;
    const bitRange = { start: job.bit + start, count };
    const [b, flipped] = [bits.share(bitRange), bits.opened(bitRange)];
    const finish = (base: Lazy, m: LazyShare, flipM: LazyShare): void => {
      const product = work.linear([
        [1, b, base],
        [1, m, [flipped]],
        [1, flipM, signs(flipped)],
      ]);
      work.output(product);
    };

    if (job.shift === 0) {
      const range = { start: job.offset + start, count };
      const A = { value: value.mask('value', range), tag: value.mask('tag', range) };
      finish([value.opened(range)], A, work.material.share('flipMask'));
      return;
    }
    const { base, wrap } = publicParts(job, value, work.settings);
    const fromMask = (high: string, top: string): LazyShare => work.linear(maskTerms(high, top, wrap, work));
    finish(base, fromMask('high', 'top'), fromMask('flipHigh', 'flipTop'));
  },

  simulate(operation, [bits], clear) {
    const out = clear.output();
    kernels.combine(out, [
      [1, rangeOf(bits, operation.bit, clear.size), clear.truncated(1, operation, clear.size)],
    ]);
    return out;
  },
};
