// How large tensors are cut up. All parties must cut alike, so nothing here depends on the machine.
import { narrowNest, spanOf, type Loop, type Nest } from '../../../tensor/src';

export interface Range {
  readonly start: number;
  readonly count: number;
}

/** Elements in one task of element-wise work: its few temporaries then fit the second-level cache. */
export const TILE = 2 ** 15;

export function ranges(size: number, tile = TILE): Range[] {
  const runs: Range[] = [];
  for (let start = 0; start < size; start += tile) runs.push({ start, count: Math.min(tile, size - start) });
  return runs;
}

type Buffer = 'a' | 'b' | 'out';

/** The run of one buffer that a nest touches. */
export function reach(nest: Nest, buffer: Buffer): Range {
  const [start, end] = spanOf(nest, buffer);
  return { start, count: end - start };
}

/** The nest for operands that hold only the runs that it reads. */
export const onOwnRuns = (nest: Nest): Nest => ({
  ...nest,
  a: nest.a - reach(nest, 'a').start,
  b: nest.b - reach(nest, 'b').start,
});

/** The elements of an operand that a nest reads, counting each place in a convolution's windows. */
export const stepsIn = (nest: Nest, buffer: Buffer): number =>
  nest.loops.reduce((steps, loop) => (loop[buffer] === 0 ? steps : steps * loop.size), 1);

/** The loops that take more than one step, innermost in the output first. */
export const alongOutput = ({ loops }: Nest): Loop[] =>
  loops.filter(({ size }) => size !== 1).sort((x, y) => x.out - y.out);

/** Whether a nest writes each of `count` elements exactly once. */
export function fillsOnce(nest: Nest, count: number): boolean {
  let covered = 1;
  for (const loop of alongOutput(nest)) {
    if (loop.out !== covered) return false;
    covered *= loop.size;
  }
  return covered === count;
}

/** Cuts a nest, outermost loop first, into parts that each touch about `limit` elements of `buffer`. */
export function slabs(nest: Nest, buffer: Buffer, limit: number, disjoint = false): Nest[] {
  const { count } = reach(nest, buffer);
  if (count <= limit) return [nest];
  const strides = nest.loops.map((loop) => (loop.size > 1 ? Math.abs(loop[buffer]) : 0));
  const stride = Math.max(...strides);
  const index = strides.indexOf(stride);
  const loop = nest.loops[index];
  const oneStep = count - (loop.size - 1) * stride;
  if (disjoint && oneStep > loop[buffer]) return [nest];

  const most = Math.max(1, Math.floor((limit - oneStep) / stride) + 1);
  const even = Math.ceil(loop.size / Math.ceil(loop.size / most));
  return ranges(loop.size, even).flatMap((part) =>
    slabs(narrowNest(nest, index, part.start, part.count), buffer, limit, disjoint),
  );
}

/** A run of an output, and the nest that fills it, with `out` counted from the start of the run. */
export interface NestTile extends Range {
  readonly nest: Nest;
}

const readingCost = (nest: Nest): number =>
  Math.max(reach(nest, 'a').count, stepsIn(nest, 'a')) + Math.max(reach(nest, 'b').count, stepsIn(nest, 'b'));

/**
 * Cuts the output of a nest into runs of about `limit` elements. They are made larger where each would
 * otherwise read much of an operand again, as in a transpose or along a convolution's output channels.
 */
export function tileNest(nest: Nest, size: number, limit: number): NestTile[] {
  if (size === 0) return [];
  const parts = slabs(nest, 'out', limit, true);
  const cost = parts.reduce((sum, part) => sum + readingCost(part), 0);
  if (cost > 1.25 * readingCost(nest) + size) return tileNest(nest, size, 2 * limit);

  const starts = parts.map((part, index) => (index === 0 ? 0 : reach(part, 'out').start));
  return parts.map((part, index) => ({
    start: starts[index],
    count: (starts[index + 1] ?? size) - starts[index],
    nest: { ...part, out: part.out - starts[index] },
  }));
}
