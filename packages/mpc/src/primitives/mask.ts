// Masking: open E = X − A for a fresh [A], uniform on all k+s bits. Then X = E + [A] serves every later use.
import { limbsOf } from '../share';
import { elementTiles, type Primitive } from './primitive';

export interface Mask {
  readonly op: 'mask';
}

export const mask: Primitive<Mask> = {
  form: 'masked',
  split: (_, size) => elementTiles(size, [0]),
  needs: ({ count }) => ({ mask: { kind: 'random', count } }),
  messages: ({ count }, settings) => [count * limbsOf(settings)],

  deal(_, dealing) {
    dealing.random('mask');
  },

  *run(job, work) {
    const E = work.linear([
      [1, work.inputs[0].share(job)],
      [-1, work.material.share('mask')],
    ]);
    const [low] = yield* work.open(E, job.count);
    work.outputMasked(low);
  },

  simulate: (_, [x], clear) => clear.copy(x),
};
