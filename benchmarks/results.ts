// What has been measured, kept in a file so that sections can be rerun singly.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { z } from 'zod';

const Measurement = z.object({
  machine: z.string(),
  /** The numbers that the command printed. A run that failed has none. */
  figures: z.record(z.string(), z.number()).optional(),
});

const Results = z.object({
  version: z.literal(1),
  /** By the command's arguments. */
  runs: z.record(z.string(), Measurement),
  /** CrypTen's seconds, by job, and under `limit` the billions of products a second that IFMA's peak allows. */
  peers: z.record(z.string(), z.number().positive()),
});

export type Measurement = z.infer<typeof Measurement>;
export type Results = z.infer<typeof Results>;

function parsed<T>(path: string, schema: z.ZodType<T>, expected: string): T {
  const text = readFileSync(path, 'utf8').replace(/^\uFEFF/, '');
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    throw new Error(`${path}: expected ${expected}`);
  }
}

export const readResults = (path: string): Results =>
  existsSync(path)
    ? parsed(path, Results, 'benchmark results of version 1')
    : { version: 1, runs: {}, peers: {} };

export const readPeers = (path: string): Results['peers'] =>
  parsed(
    path,
    Results.shape.peers,
    'JSON with the seconds of each job, as in {"matmul": 0.32, "relu": 2.23}',
  );

export function writeResults(path: string, results: Results): void {
  writeFileSync(`${path}.new`, `${JSON.stringify(results, null, 2)}\n`);
  renameSync(`${path}.new`, path);
}

/** Ticks of all cores so far: in all, and those that a hypervisor gave to other machines. Only Linux tells. */
export function ticks(): { all: number; stolen: number } {
  const line = existsSync('/proc/stat') ? readFileSync('/proc/stat', 'utf8').split('\n')[0] : '';
  const counts = line.split(/\s+/).slice(1, 9).map(Number);
  return { all: counts.reduce((sum, count) => sum + count, 0), stolen: counts[7] ?? 0 };
}

/** With this part of the CPU time stolen, parties that wait for each other run much slower. */
export const DISTURBED = 0.05;

export const isDisturbed = (figures?: Record<string, number>): boolean =>
  (figures?.stolenPart ?? 0) >= DISTURBED;

export function thisMachine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const node = `Node ${process.versions.node.split('.')[0]}`;
  return `${cpus()[0]?.model.trim() ?? 'an unknown CPU'}, ${availableParallelism()} cores, ${memory}, ${node}`;
}
