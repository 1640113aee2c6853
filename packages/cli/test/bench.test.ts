import { compacttag } from '../../../test/support/cli';
import { SlowLink } from '../src/bench/slow-link';
import { verify } from '../src/bench/verify';

async function bench(...args: string[]) {
  const { code, stdout, stderr } = await compacttag(['bench', ...args, '--json']);
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

const counts = ({ sentBytes, dealerBytes, rounds }) => ({ sentBytes, dealerBytes, rounds });

test('a training step reports every figure, and the counts that a simulation predicts for one step', async () => {
  const job = ['mlp', '--train', '--batch', '4'];
  const [real, simulated] = [await bench(...job, '--runs', '2'), await bench(...job, '--simulate')];
  const split = ['tagSeconds', 'outputSeconds', 'otherSeconds', 'networkSeconds'];
  for (const key of [...split, 'dealerSeconds', 'totalSeconds', 'cpuSeconds', 'peakMemoryBytes']) {
    expect([key, real[key] > 0]).toEqual([key, true]);
  }
  expect(split.reduce((sum, key) => sum + real[key], 0)).toBeCloseTo(real.onlineSeconds, 6);
  const parts = ['compareSeconds', 'openSeconds', 'truncateSeconds', 'linearSeconds'].map((key) => real[key]);
  expect(Math.min(...parts)).toBeGreaterThan(0);
  expect(parts.reduce((sum, part) => sum + part)).toBeLessThan(real.otherSeconds);
  expect(real.maxError).toBeLessThan(1e-4);
  expect(counts(real)).toEqual(counts(simulated));
  expect(simulated.onlineSeconds).toBeNull();
  // Each of the 118,016 weights is opened once to be multiplied and once to be updated, at 16 bytes a time.
  expect(real.sentBytes).toBeGreaterThan(2 * 16 * 118_016);
});

test('sharing the weights is not counted, and each round waits for the latency', async () => {
  const flags = ['--runs', '1', '--timing', 'online', '--latency', '50', '--parties', '3'];
  const result = await bench('matmul', '--batch', '2', ...flags);
  expect(result.sentBytes).toBeLessThan(1e5);
  expect(result.totalSeconds).toBeNull();
  expect(result.onlineSeconds).toBeGreaterThan(0.05 * result.rounds);
});

test('a slow link keeps the order, and takes the time of its bytes', async () => {
  const sent: number[] = [];
  const link = new SlowLink({ send: async ([part]) => void sent.push(part.length) } as any, 8);
  link.slowed = true;
  const began = performance.now();
  const sending = [30_000, 20_000].map((length) => link.send([new Uint8Array(length)]));
  link.slowed = false;
  await Promise.all([...sending, link.send([new Uint8Array(1)])]);
  expect(performance.now() - began).toBeGreaterThanOrEqual(50);
  expect(sent).toEqual([30_000, 20_000, 1]);
});

test('a wrong output, and a step that left a parameter alone, are errors', () => {
  const expected = [
    { name: 'large', data: Float64Array.of(0.5, -1) },
    { name: 'small', data: Float64Array.of(2e-4, -1e-4) },
  ];
  const check = (isUpdate, ...actual) => verify(Float64Array.from(actual), expected, isUpdate, 20);
  expect(check(true, 0.501, -1, 2.01e-4, -1e-4).maxError).toBeCloseTo(1e-3, 9);
  expect(() => check(true, 0.5, -1, 0, 0)).toThrow(/small differs/);
  expect(() => check(false, 0.52, -1, 0, 0)).toThrow(/large differs/);
  expect(() => check(false, NaN, -1, 0, 0)).toThrow(/large differs/);
});

test.each([
  [['relu', '--train'], /nothing to train/],
  [['mlp', '--layers', '2'], /--layers is for bench bert/],
  [['mlp', '--simulate', '--latency', '1'], /takes no --latency/],
])('bench refuses %j', async (args, message) => {
  expect(await compacttag(['bench', ...args])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});
