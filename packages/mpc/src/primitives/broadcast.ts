// Lays an operand of a product along the output, where each result has just one term.
import { lazy, type Lazy, type Nest } from '../../../tensor/src';
import { alongOutput, fillsOnce } from '../graph/tiling';
import type { Workspace } from '../party/workspace';

/**
 * From the run that the nest reads of an operand, to one element for each of `count` results. There is no such
 * map if the nest sums, or does more to the operand than to repeat each element, and then the whole run.
 */
export function broadcasterOf(
  nest: Nest,
  operand: 'a' | 'b',
  count: number,
  work: Workspace,
): ((x: Lazy) => Lazy) | undefined {
  if (!fillsOnce(nest, count)) return undefined;
  let [run, period] = [1, 1];
  for (const loop of alongOutput(nest)) {
    if (loop[operand] === 0 && period === 1) run *= loop.size;
    else if (loop[operand] === period && loop.out === run * period) period *= loop.size;
    else if (loop[operand] !== 0) return undefined;
  }
  if (period === count) return (x) => x;
  return (x) => work.load(x, period).map((words) => (period === 1 ? words : lazy.spread(words, run)));
}
