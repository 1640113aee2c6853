// Input: the dealer tells the owner B mod 2^k and deals [B]; the owner broadcasts U = X − B mod 2^k.
import { kernels, lazy } from '../../../tensor/src';
import { elementTiles, type Primitive, type Rounds } from './primitive';

/** The data itself is never part of an operation, since the dealer sees those. */
export interface Input {
  readonly op: 'input';
  readonly owner: number;
  readonly bits: number;
}

export const input: Primitive<Input> = {
  form: 'masked',
  split: (_, size) => elementTiles(size, []),
  needs: ({ count, owner }) => ({ mask: { kind: 'random', count }, B: { kind: 'told', count, to: owner } }),
  messages: ({ count }) => [count],

  deal(_, dealing) {
    dealing.tell('B', dealing.random('mask'));
  },

  *run({ owner, bits, start, count }, work): Rounds {
    if (work.party !== owner) {
      const [U] = yield { parts: [], words: count, from: owner };
      work.outputMasked(U);
      return;
    }
    const X = work.scratch.ring(count, 1);
    kernels.encode(X, work.ownInput().subarray(start, start + count), bits);
    const [difference] = lazy.sum(1, [
      [1, X],
      [-1, [work.material.told('B')]],
    ]);
    // The owner's B masks k bits only, so nothing above them may be sent.
    const [U] = work.load([lazy.field(difference, 0, work.settings.ring)], count);
    yield { parts: [U], words: count, from: owner };
    work.outputMasked(U);
  },

  simulate({ bits }, _, clear) {
    const out = clear.output();
    kernels.encode(out, clear.ownInput(), bits);
    return out;
  },
};
