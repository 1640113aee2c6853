// One-hot rows, with no message. For a masked x = E + [A] and a power of two P, the dealer deals the
// row with its 1 at A mod P, and each party rotates its share by E. P divides 2^k, so the 1 lands at x.
import { inMemory, kernels, rangeOf, scalar, type Arena, type Ring, type Words } from '../../../tensor/src';
import { ranges, TILE } from '../graph/tiling';
import type { Job, Primitive } from './primitive';

export interface OneHot {
  readonly op: 'oneHot';
  readonly offset: number;
  readonly classes: number;
}

const periodOf = (classes: number): number => 2 ** Math.ceil(Math.log2(classes));

const inputRange = ({ offset, classes, start, count }: Job<OneHot>): { start: number; count: number } => ({
  start: offset + start / classes,
  count: count / classes,
});

/** Fills `out` with one row for each position, which has its 1 there mod `period`. */
function unitRows(out: Ring, positions: Words, period: number, scratch: Arena): void {
  const first = scratch.zeros(positions.length * period, out.length);
  const nest = { loops: [{ size: positions.length, a: 0, b: 0, out: period }], a: 0, b: 0, out: 0 };
  kernels.move(first, scalar(1n, out.length), nest, false);
  kernels.rotate(out, first, positions, period);
}

export const oneHot: Primitive<OneHot> = {
  form: 'share',
  split: ({ offset, classes }, size) =>
    ranges(size / classes, Math.ceil(TILE / periodOf(classes))).map(({ start, count }) => ({
      start: start * classes,
      count: count * classes,
      reads: [{ start: offset + start, count }],
    })),
  needs: ({ count, classes }) => ({ rows: { kind: 'chosen', count: (count / classes) * periodOf(classes) } }),

  deal(job, dealing) {
    const [{ start, count }, period] = [inputRange(job), periodOf(job.classes)];
    const [A] = inMemory([dealing.mask(job.inputs[0], start)], count, dealing.scratch);
    const rows = dealing.scratch.ring(A.length * period, 1);
    unitRows(rows, A, period, dealing.scratch);
    dealing.give('rows', rows[0]);
  },

  run(job, work) {
    const [out, range, period] = [work.outputRoom(), inputRange(job), periodOf(job.classes)];
    const [E] = work.load([work.inputs[0].opened(range)], range.count);
    for (const half of ['value', 'tag'] as const) {
      kernels.rotate(out[half], work.load(work.material.half(half, 'rows'), range.count * period), E, period);
    }
  },

  simulate({ offset, classes }, [x], clear) {
    const indices = rangeOf(x, offset, clear.size / classes);
    clear.require(indices, 0, classes - 1, `an index is outside 0 to ${classes - 1}`);
    const out = clear.output();
    unitRows(out, indices[0], periodOf(classes), clear.scratch);
    return out;
  },
};
