// Prints the rate of each kernel variant:  npx tsx packages/tensor/bench/kernels.ts [PATTERN] [THREADS,...] [--json]
// PATTERN is a regular expression over "variant widths job", such as 'avx512 64x128 resnet'.
import { parseArgs } from 'node:util';
import {
  allocateWords,
  kernelVariants,
  lazy,
  nativeBackend,
  Pass,
  setThreads,
  type Kernels,
  type Nest,
  type Ring,
} from '../src';
import { convolution, gradient, lengthsFor, matmul } from '../test/reference';

const { values: flags, positionals } = parseArgs({
  options: { json: { type: 'boolean' } },
  allowPositionals: true,
});
const pattern = new RegExp(positionals[0] ?? '');
const threadCounts = (positionals[1] ?? '1').split(',').map(Number);

const layer = (name: string, nest: Nest): [string, Nest][] => [
  [name, nest],
  [`${name} input gradient`, gradient(nest, 'a')],
  [`${name} weight gradient`, gradient(nest, 'b')],
];

const products: [string, Nest][] = [
  ['gemm 512x1024x1024', matmul(512, 1024, 1024)],
  ...layer('gemm 128x784x128', matmul(128, 784, 128)),
  ['gemm 128x1024x4096', matmul(128, 1024, 4096)],
  ['gemm attention 16x128x64x128', matmul(128, 64, 128, 16)],
  ...layer('gemm resnet 7x7/2 3>64 @112', convolution(3, 64, 112, 7, 2)),
  ...layer('gemm resnet 1x1 64>256 @56', convolution(64, 256, 56, 1)),
  ...layer('gemm resnet 3x3 64>64 @56', convolution(64, 64, 56, 3)),
  ...layer('gemm resnet 3x3/2 128>128 @28', convolution(128, 128, 28, 3, 2)),
  ...layer('gemm resnet 3x3 256>256 @14', convolution(256, 256, 14, 3)),
  ...layer('gemm resnet 1x1 2048>512 @7', convolution(2048, 512, 7, 1)),
  ...layer('gemm resnet 3x3 512>512 @7', convolution(512, 512, 7, 3)),
  ...layer('gemm vgg 3x3 64>64 @224', convolution(64, 64, 224, 3)),
  ...layer('gemm lenet 5x5 1>20 @24 x128', convolution(1, 20, 24, 5, 1, 128)),
  ...layer('gemm lenet 5x5 20>50 @8 x128', convolution(20, 50, 8, 5, 1, 128)),
  ...layer('direct 1x25088x1024', matmul(1, 25088, 1024)),
  ['direct dot 32768', matmul(1, 32768, 1)],
  ['direct element-wise 32768', matmul(1, 1, 1, 32768)],
  ...layer('direct 1x1024x32', matmul(1, 1024, 32)),
  ...layer('direct 1x32x1024', matmul(1, 32, 1024)),
  ...layer('direct 1x512x64', matmul(1, 512, 64)),
  ...layer('direct 3x3 64>1 @224', convolution(64, 1, 224, 3)),
  ...layer('direct 3x3/2 128>1 @28', convolution(128, 1, 28, 3, 2)),
  ...layer('direct 3x3 512>1 @7', convolution(512, 1, 7, 3)),
  ...layer('direct 1x1 256>1 @56', convolution(256, 1, 56, 1)),
];

/** Limbs of the output and of the operands. */
const widths = {
  '64x128': [2, 1, 2],
  '128x64': [2, 2, 1],
  '128x128': [2, 2, 2],
  '64x64>128': [2, 1, 1],
  '64x64': [1, 1, 1],
};

const key = new Uint8Array(16);

function randomRing(kernels: Kernels, length: number, limbs: number): Ring {
  const ring = Array.from({ length: limbs }, () => allocateWords(length));
  ring.forEach((limb, stream) => kernels.expand(limb, key, stream, 0));
  return ring;
}

const [SAMPLES, SAMPLE_MILLISECONDS] = [15, 30];

/** Billions of steps a second. */
function sample(steps: number, work: () => void): number {
  const start = performance.now();
  let runs = 0;
  for (; runs === 0 || performance.now() < start + SAMPLE_MILLISECONDS; runs++) work();
  return (runs * steps) / (performance.now() - start) / 1e6;
}

const figures: Record<string, number> = {};

const printRow = (label: string, cells: readonly string[]): void =>
  void (flags.json || console.log(label.padEnd(64), ...cells.map((cell) => cell.padStart(8))));

/** Gives the median sample. The numbers of threads take turns, so that a slow spell of the machine meets them all. */
function report(label: string, steps: number, prepare: () => () => void): void {
  if (!pattern.test(label)) return;
  const work = prepare();
  const samples = threadCounts.map((): number[] => []);
  for (let turn = 0; turn < SAMPLES; turn++) {
    threadCounts.forEach((threads, index) => {
      setThreads(threads);
      samples[index].push(sample(steps, work));
    });
  }
  const rates = samples.map((all) => all.sort((x, y) => x - y)[SAMPLES >> 1]);
  threadCounts.forEach((threads, index) => (figures[`${label} on ${threads}`] = rates[index]));
  printRow(
    label,
    rates.map((rate) => rate.toFixed(2)),
  );
}

const stepsOf = (nest: Nest): number => nest.loops.reduce((steps, loop) => steps * loop.size, 1);

printRow('billions of steps a second, by threads', threadCounts.map(String));
for (const [variant, kernels] of kernelVariants()) {
  for (const [job, nest] of products) {
    for (const [name, limbs] of Object.entries(widths)) {
      report(`${variant} ${name} ${job}`, stepsOf(nest), () => {
        const [out, a, b] = lengthsFor(nest).map((length, i) => randomRing(kernels, length, limbs[i]));
        return () => kernels.contract(out, a, b, nest);
      });
    }
    report(`${variant} float ${job}`, stepsOf(nest), () => {
      const [out, a, b] = lengthsFor(nest).map((length) => new Float64Array(length).fill(1));
      return () => kernels.contractFloat(out, a, b, nest);
    });
  }

  const length = 16384;
  const [out, x, y] = [2, 2, 1].map((limbs) => randomRing(kernels, length, limbs));
  const copy = (...loops: number[][]) => {
    const nest = { loops: loops.map(([size, a, out]) => ({ size, a, b: 0, out })), a: 0, b: 0, out: 0 };
    return () => kernels.move(out, x, nest, false);
  };
  const gate = y[0].subarray(0, length / 64);
  const pass = (): Pass => new Pass(length, kernels);
  // prettier-ignore
  const elementwise: Record<string, () => void> = {
    'combine x + y': () => kernels.combine(out, [[1, x], [1, y]]),
    'combine out - x y': () => kernels.combine(out, [[1, out], [-1, x, y]]),
    'xorGated of two': () => pass().write([out[0]], [lazy.xorGated([[x[0], gate], [x[1], gate]])]).run(),
    expand: () => kernels.expand(out[0], key, 0, 0),
    fieldDot: () => pass().addFieldDot(out[0].subarray(0, 1), x[0], x[1]).run(),
    digitRows: () => kernels.digitRows(out[0].subarray(0, length / 8), x[0], 5, 3),
    'move transposed': copy([128, 1, 128], [128, 128, 1]),
    'move 2x2 windows': copy([2, 32, length / 2], [2, 1, length / 4], [256, 64, 16], [16, 2, 1]),
    'move broadcast by 4': copy([length / 4, 1, 4], [4, 0, 1]),
  };
  for (const [job, work] of Object.entries(elementwise))
    report(`${variant} words ${job}`, length, () => work);
}
if (flags.json) console.log(JSON.stringify({ ...figures, backend: nativeBackend().description }));
