// The jobs, what they are held against, and the commands that time them.
import { bench, type Lookup } from './cells';

/** Job, and its targets in seconds: online and total. */
export const TARGETS: [string, number, number][] = [
  ['matmul', 0.67, 1.2],
  ['relu', 0.74, 2.23],
  ['mlp --train', 0.15, 0.31],
  ['lenet --train', 4.2, 10.5],
  ['resnet50', 13.2, 39.7],
  ['vgg16', 32, 85],
  ['bert', 3.3, 6.66],
];

/** Job, and the paper's speed-ups: of tags, and of the online phase. */
export const PAPER: [string, number, number][] = [
  ['resnet50', 3.4, 1.2],
  ['bert', 23, 1.3],
  ['vgg16', 4.4, 1.3],
  ['resnet50 --train', 4.45, 1.25],
  ['bert --train', 22, 1.4],
  ['vgg16 --train', 17, 1.47],
];

/** A run with both timings serves where there is one anyway. Both protocols always get the same number of runs. */
export function online(job: string, ...flags: string[]): string {
  const isTarget = flags.length === 0 && TARGETS.some(([name]) => name === job);
  if (isTarget) return bench(job);
  const isSlow = /--latency|--layers/.test([job, ...flags].join());
  return bench(job, ...flags, `--timing online${isSlow ? ` --runs ${job.startsWith('mlp') ? 5 : 1}` : ''}`);
}

/** The same job under plain SPDZ2k and under CompactTag. */
export const bothProtocols = (look: Lookup, job: string, ...flags: string[]): Record<string, number>[] => [
  look(online(job, ...flags, '--protocol spdz2k')),
  look(online(job, ...flags)),
];
