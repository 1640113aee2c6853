import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SECTIONS } from '../benchmarks/sections';
import { folder } from './support/cli';

const ROOT = join(__dirname, '..');
const PAGE = readFileSync(join(ROOT, 'docs/performance.md'), 'utf8');

const run = (tagSeconds: number, onlineSeconds: number) => ({
  machine: 'a test bench',
  figures: {
    tagSeconds,
    outputSeconds: 1,
    otherSeconds: 0.5,
    networkSeconds: 0.25,
    onlineSeconds,
    totalSeconds: 4,
  },
});

function sitting() {
  const runs = {
    'bench bert': run(0.25, 2),
    'bench bert --protocol spdz2k --timing online': run(1.25, 3),
    gemm: {
      machine: 'a test bench',
      figures: { 'avx512 64x128 gemm 512x1024x1024 on 1': 4, 'avx512 64x128 gemm 512x1024x1024 on 2': 8 },
    },
    'bench relu': { machine: 'a test bench' },
  };
  const cwd = folder({
    'page.md': PAGE,
    'results.json': JSON.stringify({ version: 1, runs, peers: {} }),
    'peers.json': '{"bert": 8, "limit": 3.2}',
  });
  const script = [
    require.resolve('tsx/cli'),
    join(ROOT, 'benchmarks/run.ts'),
    '--page',
    'page.md',
    '--results',
    'results.json',
  ];
  return {
    benchmarks: (...args: string[]) =>
      spawnSync(process.execPath, [...script, ...args], { cwd, encoding: 'utf8' }),
    read: (name: string) => readFileSync(join(cwd, name), 'utf8').replace(/ +/g, ' '),
  };
}

test('the performance page has a place for every table', () => {
  for (const name of Object.keys(SECTIONS)) expect(PAGE).toContain(`<!-- benchmarks:${name} -->`);
});

test('stored results become tables and a chart, and a failure is named', () => {
  const { benchmarks, read } = sitting();
  expect(benchmarks('--report-only', '--peers', 'peers.json').status).toBe(0);
  expect(read('page.md')).toContain('| `bert` | 2 | 3.3 | 4 | 6.66 | 8 | 4× | 2× |');
  expect(read('page.md')).toContain('| **5×** (23×) | | | | **1.5×** (1.3×) |');
  expect(read('page.md')).toContain('| `bert` | 42% | 1.71× | 1.3× | 23% |');
  expect(read('page.md')).toContain('| `512x1024x1024` | 4 | 125% | 8 | 250% | 2× |');
  expect(read('page.md')).toContain('Measured on: a test bench. These failed: `bench relu`.');
  expect(read('time-split.svg')).toContain('3.00 s');
  expect(read('time-split.svg')).not.toContain('NaN');
});

test('--resume leaves out what has a result, and tries again what failed', () => {
  const { stdout } = sitting().benchmarks('targets', '--resume', '--match', 'bert|relu', '--list');
  expect(stdout).toBe('bench relu\n');
});
