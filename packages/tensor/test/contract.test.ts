import { kernelVariants, kernels, setThreads, spanOf, type Nest, type Ring } from '../src';
import {
  ALL_WIDTHS,
  Random,
  contracted,
  convolution,
  copyOf,
  expectRing,
  forSteps,
  lengthsFor,
  matmul,
  randomNest,
  ringsFor,
  valuesOf,
  withGradients,
  type Widths,
} from './reference';

const variants = kernelVariants();
const random = new Random('contract');

function check(nest: Nest, [out, a, b]: Ring[]) {
  const expected = contracted(out, a, b, nest);
  for (const [name, variant] of variants) {
    const actual = copyOf(out);
    variant.contract(actual, a, b, nest);
    expectRing(actual, expected, { name, nest, limbs: [out.length, a.length, b.length] });
  }
}

/** For products too large for BigInt: a random combination of the output, by way of one of each row of `b`. */
function checkLarge(m: number, k: number, n: number, widths: Widths) {
  const nest = matmul(m, k, n);
  const [out, a, b] = ringsFor(random, nest, widths);
  const weights = [random.words(n).map((word) => word | 1n)];
  const weigh = (ring: Ring, rows: number) => {
    const [values, factors] = [valuesOf(ring), valuesOf(weights)];
    return Array.from({ length: rows }, (_, i) =>
      factors.reduce((sum, w, j) => sum + w * values[i * n + j], 0n),
    );
  };
  const [x, y] = [valuesOf(a), weigh(b, k)];
  const wrap = (value: bigint) => BigInt.asUintN(64 * out.length, value);
  const expected = weigh(out, m).map((start, i) =>
    wrap(y.reduce((sum, w, j) => sum + w * x[i * k + j], start)),
  );
  for (const [, variant] of variants) {
    const actual = copyOf(out);
    variant.contract(actual, a, b, nest);
    expect(weigh(actual, m).map(wrap)).toEqual(expected);
  }
}

const layers = [
  matmul(13, 37, 21),
  matmul(3, 5, 70, 2),
  matmul(1, 301, 19),
  matmul(1, 21, 300),
  matmul(5, 2100, 1),
  convolution(3, 9, 7, 3),
  convolution(5, 4, 9, 3, 2, 2),
  convolution(12, 1, 10, 3, 2),
  convolution(17, 10, 5, 1),
].flatMap(withGradients);

describe('contract', () => {
  test.each(ALL_WIDTHS)('any nest, into %i limbs from %i and %i', (...widths) => {
    for (let run = 0; run < 120; run++) {
      const nest = randomNest(random, run % 2 === 0);
      check(nest, ringsFor(random, nest, widths));
    }
  });

  test.each(ALL_WIDTHS)('layers and their gradients, into %i limbs from %i and %i', (...widths) => {
    for (const nest of layers) check(nest, ringsFor(random, nest, widths));
  });

  test.each(ALL_WIDTHS)('long sums of all ones overflow no accumulator: %i, %i, %i', (...widths) => {
    for (const nest of [matmul(7, 255, 9), matmul(9, 256, 7), matmul(7, 4099, 7), matmul(1, 70001, 1)]) {
      const rings = ringsFor(random, nest, widths);
      for (const limb of rings.flat()) limb.fill(2n ** 64n - 1n);
      check(nest, rings);
    }
  });

  test('products of several blocks in every direction', () => {
    checkLarge(523, 9, 530, [2, 1, 2]);
    checkLarge(250, 1300, 259, [2, 2, 2]);
    checkLarge(131, 515, 49, [2, 2, 1]);
    checkLarge(49, 515, 131, [1, 1, 1]);
  });

  test('threads give the same result, also where the output overlaps itself', () => {
    const nests = [
      matmul(201, 190, 203),
      matmul(70, 60, 50, 41),
      convolution(29, 40, 30, 3, 2),
      convolution(3, 32, 60, 7, 2),
      convolution(1, 64, 90, 5),
      matmul(1, 9, 1),
    ];
    const smear = matmul(300, 100, 300);
    const noneApart = { ...smear, loops: smear.loops.map((loop) => ({ ...loop, out: Math.sign(loop.out) })) };
    for (const nest of [...nests.flatMap(withGradients), convolution(200, 1, 60, 3), noneApart]) {
      const [out, a, b] = ringsFor(random, nest, [2, 1, 2]);
      const [alone, ...shared] = [1, 2, 3, 7].map((threads) => {
        const result = copyOf(out);
        setThreads(threads);
        kernels.contract(result, a, b, nest);
        return Buffer.concat(result.map((limb) => new Uint8Array(limb.buffer)));
      });
      setThreads(1);
      expect(shared.map((result) => result.equals(alone))).toEqual([true, true, true]);
    }
  });

  test('a loop of size 0 does nothing, even with empty buffers', () => {
    const [out, none] = [random.ring(6, 2), random.ring(0, 1)];
    const before = valuesOf(out);
    kernels.contract(out, none, none, matmul(2, 0, 3));
    expectRing(out, before);
  });
});

describe('contractFloat', () => {
  test('is right, and gives the same bits in every variant', () => {
    const nests = Array.from({ length: 200 }, (_, run) => randomNest(random, run % 2 === 0));
    for (const nest of [...nests, ...layers, ...withGradients(convolution(40, 70, 9, 3))]) {
      const [out, a, b] = lengthsFor(nest).map(random.doubles);
      const expected = out.slice();
      forSteps(nest, (o, i, j) => (expected[o] += a[i] * b[j]));
      const [first, ...others] = variants.map(([, variant]) => {
        const actual = out.slice();
        variant.contractFloat(actual, a, b, nest);
        return actual;
      });
      expect(first.every((value, i) => Math.abs(value - expected[i]) < 1e-9)).toBe(true);
      for (const other of others) expect(other.every((value, i) => value === first[i])).toBe(true);
    }
  });

  test.each(variants)('%s keeps an infinity to its own elements', (_, variant) => {
    for (const [m, k, n] of [
      [9, 11, 13],
      [9, 11, 1],
      [9, 1, 1],
    ]) {
      const [out, a] = [new Float64Array(m * n), new Float64Array(m * k).fill(1)];
      a[m * k - 1] = -Infinity;
      variant.contractFloat(out, a, new Float64Array(k * n).fill(1), matmul(m, k, n));
      expect([...out]).toEqual([...Array((m - 1) * n).fill(k), ...Array(n).fill(-Infinity)]);
    }
  });
});

describe('move', () => {
  const transposed = (rows: number, columns: number): Nest => ({
    loops: [
      { size: 2, a: rows * columns, b: 0, out: rows * columns },
      { size: rows, a: columns, b: 0, out: 1 },
      { size: columns, a: 1, b: 0, out: rows },
    ],
    a: 0,
    b: 0,
    out: 0,
  });

  test.each([false, true])('any nest and widths; accumulate: %s', (accumulate) => {
    const shapes = [
      transposed(4, 5),
      transposed(67, 9),
      transposed(16, 40),
      transposed(1, 700),
      transposed(300, 2),
    ];
    const nests = [...shapes, ...Array.from({ length: 150 }, () => randomNest(random, false))];
    for (const nest of nests) {
      for (const widths of ALL_WIDTHS.filter(([, , b]) => b === 1)) {
        const [out, a] = ringsFor(random, nest, widths);
        const [expected, x] = [out, a].map(valuesOf);
        forSteps(nest, (o, i) => (expected[o] = x[i] + (accumulate ? expected[o] : 0n)));
        for (const [name, variant] of variants) {
          const actual = copyOf(out);
          variant.move(actual, a, nest, accumulate);
          expectRing(actual, expected, { name, nest, widths });
        }
      }
    }
  });

  test('between parts of one buffer that lie apart', () => {
    const ring = random.ring(20, 2);
    const nest = { loops: [{ size: 10, a: 1, b: 0, out: 1 }], a: 0, b: 0, out: 10 };
    const half = valuesOf(ring).slice(...spanOf(nest, 'a'));
    kernels.move(ring, ring, nest, false);
    expectRing(ring, [...half, ...half]);
  });
});
