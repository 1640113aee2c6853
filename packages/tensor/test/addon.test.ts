import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { allocateWords, kernels, lazy, Pass, Row, setThreads, type Plane } from '../src';
import { addon } from '../src/addon';
import { matmul } from './reference';

const root = join(__dirname, '..', '..', '..');
const words = (length: number) => new BigUint64Array(length).fill(3n);
const ring = (length: number) => [words(length), words(length)];

describe('misuse is refused, and nothing is written', () => {
  const memory = words(17);
  const [w, shifted] = [memory.subarray(0, 8), memory.subarray(1, 9)];
  const out = [w, memory.subarray(9)];
  const doubles = new Float64Array(memory.buffer, 0, 8);
  const k = kernels as any;
  const line = (loop = {}, start = {}) => ({
    loops: [{ size: 8, a: 1, b: 1, out: 1, ...loop }],
    a: 0,
    b: 0,
    out: 0,
    ...start,
  });
  const multiply = (nest) => () => k.contract(out, ring(8), ring(8), nest);
  const around = { outer: 2, size: 2, inner: 2 };
  const key = new Uint8Array(16);
  const write = (plane: Plane) => () =>
    new Pass(8)
      .write([out[1]], [words(8).fill(5n)])
      .write([w], [plane])
      .run();
  const detached = () => {
    const gone = words(8);
    structuredClone(gone.buffer, { transfer: [gone.buffer] });
    return gone;
  };

  // prettier-ignore
  test.each<[string, () => void]>([
    ['expected a BigUint64Array', () => k.combine(out, [[1, [new Float64Array(8)]]])],
    ['expected a BigUint64Array', () => k.combine(out, [[1, [Array(8).fill(0n)]]])],
    ['one or two limbs', () => k.combine(out, [[1, words(8)]])],
    ['one or two limbs', () => k.combine([], [])],
    ['differ in length', () => k.combine([w, words(7)], [])],
    ['limbs of the output overlap', () => k.combine([w, shifted], [])],
    ['wrong length', () => k.combine(out, [[1, ring(8)], [1, ring(8), ring(7)]])],
    ['wrong length', () => k.combine(out, [[1, [detached()]]])],
    ['overlaps an operand', () => k.combine(out, [[1, [shifted]]])],
    ['overlaps an operand', () => k.combine(out, [[1, [w.subarray(0, 1)]]])],
    ['sign', () => k.combine(out, [[0, ring(8)]])],
    ['leaves a buffer', multiply(line({ size: 9 }))],
    ['leaves a buffer', multiply(line({ b: -1 }, { b: 6 }))],
    ['leaves a buffer', multiply(line({}, { out: 1 }))],
    ['leaves a buffer', multiply(line({ size: 2 ** 32 + 1, a: 2 ** 32, b: 0, out: 0 }))],
    ['whole numbers', multiply(line({ a: 0.5 }))],
    ['whole numbers', multiply(line({ size: -1 }))],
    ['whole numbers', multiply(line({}, { a: undefined }))],
    ['too many steps', multiply({ ...line(), loops: Array(2).fill({ size: 2 ** 32, a: 0, b: 0, out: 0 }) })],
    ['number of loops', multiply({ ...line(), loops: Array(65).fill({ size: 1, a: 0, b: 0, out: 0 }) })],
    ['overlaps an operand', () => k.contract(out, ring(8), [out[1]], line())],
    ['overlaps an operand', () => k.move(out, out, line(), false)],
    ['leaves a buffer', () => k.contractFloat(doubles, new Float64Array(3), new Float64Array(8), matmul(2, 2, 4))],
    ['out of range', () => k.take(out, ring(8), Int32Array.of(0, 2), around)],
    ['out of range', () => k.put(out, ring(8), Int32Array.of(0, -1), around)],
    ['expected an Int32Array', () => k.take(out, ring(8), [0, 1], around)],
    ['wrong length', () => k.put(out, ring(8), Int32Array.of(0), around)],
    ['wrong length', () => k.scan(out, ring(8), { ...around, size: 3 })],
    ['overlaps an operand', () => k.scan(out, out, around)],
    ['power of two', () => k.rotate(out, ring(10), words(2), 5)],
    ['longer than the period', () => k.rotate(out, ring(4), words(2), 2)],
    ['wrong length', () => k.rotate(out, ring(12), words(3), 4)],
    ['count must be', () => k.field(w, words(8), 60, 5)],
    ['differ in width', () => k.shiftDown(out, [words(8)], 1)],
    ['shift must be', () => k.shiftDown(out, out, 64)],
    ['wrong length', () => k.encode(out, new Float64Array(9), 0)],
    ['at most 64, or 128', () => k.decode(doubles, ring(8), 0, 65)],
    ['16 bytes', () => k.expand(w, new Uint8Array(15), 0, 0)],
    ['start must be', () => k.expand(w, key, 0, 2 ** 53)],
    ['stream must be', () => k.expand(w, key, -1, 0)],
    ['wrong length', () => k.digitRows(w, words(65), 0, 3)],
    ['wrong length', write(lazy.xorGated([[words(8), words(0)]]))],
    ['wrong length', write(lazy.xorAnd([[words(8), words(2)]]))],
    ['wrong length', write(lazy.unpack(new Row(words(1), 1)))],
    ['wrong length', write(new Row(words(9), 2))],
    ['wrong length', write(lazy.field(words(1), 0, 1))],
    ['out of range', write(new Row(words(9), 0.5))],
    ['out of range', write(lazy.field(words(8), 60, 5))],
    ['out of range', write(lazy.spread(words(2), 0))],
    ['out of range', write(lazy.join([{ start: 4, count: 5, place: words(5) }], { key, stream: 0, start: 0 }))],
    ['a gap has no key', write(lazy.join([{ start: 1, count: 7, place: words(7) }]))],
    ['a gap has no key', write(lazy.join([{ start: 0, count: 7, place: words(7) }]))],
    ['16 bytes', write(lazy.stream(new Uint8Array(15), 0, 0))],
    ['expected a BigUint64Array', write(doubles as any)],
    ['must be in memory', write(lazy.unpack(lazy.stream(key, 0, 0) as any))],
    ['overlaps an operand', write(shifted)],
    ['overlaps an operand', () => new Pass(8).addFieldDot(w.subarray(0, 1), w, words(8)).run()],
    ['differ in width', () => new Pass(8).addDot([w.subarray(0, 1)], ring(8), words(8)).run()],
    ['cut short', () => k.pass(8, Float64Array.of(3, -1, 2, 1, 0, 1), 6, [w], [])],
    ['out of order', () => k.pass(8, Float64Array.of(3, -1, 2, 1, 0, 1, 0, -1, -1, 0, -2, 0), 12, [w], [])],
    ['not among its parameters', () => new Pass(8).write([w], [words(8)]).compile([w], [])],
    ['a float for each byte', () => addon().mergeDigits(w, undefined, new Float32Array(63))],
    ['a float for each byte', () => addon().splitDigits(new Float32Array(memory.buffer), words(8), undefined, 0)],
    ['threads must be', () => setThreads(0)],
  ])('%#: %s', (message, call) => {
    expect(call).toThrow(message);
    expect(memory).toEqual(words(17));
  });
});

test.each([
  [0, 64],
  [3, 64],
  [5000, 64],
  [2 ** 18, 2 ** 21],
])('allocateWords(%i) starts on a multiple of %i bytes', (count, alignment) => {
  const allocated = allocateWords(count);
  expect(allocated.length).toBe(count);
  if (count > 0) expect(addon().align(allocated, alignment)).toBe(0);
});

test('worker threads load the addon and multiply side by side', async () => {
  const script = `
    const { parentPort, workerData: { path, value } } = require('node:worker_threads');
    const [raw] = Object.values(require(path).variants);
    const [out, x] = [0n, value].map((word) => new BigUint64Array(200 * 200).fill(word));
    const nest = Float64Array.of(0, 0, 0, 200, 200, 0, 200, 200, 1, 200, 0, 200, 0, 1, 1);
    for (let run = 0; run < 10; run++) raw.contract(out, undefined, x, undefined, x, undefined, 3, nest, 2);
    parentPort.postMessage([...new Set(out)].join());`;
  const path = join(root, 'build', 'compacttag.node');
  const workers = [1n, 2n, 3n].map(
    (value) => new Worker(script, { eval: true, workerData: { path, value } }),
  );
  const results = await Promise.all(workers.map((worker) => once(worker, 'message')));
  expect(results.flat()).toEqual(['2000', '8000', '18000']);
});

test('without a compiler, the build says what to install', () => {
  const copy = mkdtempSync(join(tmpdir(), 'compacttag-'));
  try {
    for (const path of ['scripts/build-native.mjs', 'packages/tensor/native']) {
      cpSync(join(root, path), join(copy, path), { recursive: true });
    }
    symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
    const { status, stderr } = spawnSync(process.execPath, [join(copy, 'scripts/build-native.mjs')], {
      env: { CXX: 'no-such-compiler' },
      encoding: 'utf8',
    });
    expect(status).toBe(1);
    expect(stderr).toMatch(/"no-such-compiler" was not found[^]*apt install g\+\+/);
  } finally {
    rmSync(copy, { recursive: true });
  }
});
