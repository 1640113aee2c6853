import { createCipheriv } from 'node:crypto';
import { bytesOf, kernelVariants, type Term } from '../src';
import { Random, expectRing, ringOf, valuesOf } from './reference';

const LENGTHS = [0, 1, 2, 3, 4, 5, 7, 8, 9, 31, 63, 64, 65, 130, 257];
const list = <T>(length: number, make: (i: number) => T) => Array.from({ length }, (_, i) => make(i));
const wordsFor = (bits: number) => Math.ceil(bits / 64);
const repeated = (values: ArrayLike<bigint>, i: number) => values[i % values.length];

describe.each(kernelVariants())('%s', (_, kernels) => {
  const random = new Random('kernels');
  const anyRing = (length: number) => random.ring(length, random.between(1, 2));
  const forLengths = (runs: number, body: (length: number) => void) =>
    list(runs, () => LENGTHS.forEach(body));

  test('combine, with repeated operands and in place', () => {
    forLengths(20, (length) => {
      const out = anyRing(length);
      const operand = () => random.pick([anyRing(length), anyRing(length), anyRing(1), out, [out[0]]]);
      const terms = list(random.between(0, 5), (): Term => [
        random.pick([1, -1]),
        operand(),
        random.pick([undefined, operand()]),
      ]);
      const values = terms.map(([sign, a, b]) => [[BigInt(sign)], valuesOf(a), b ? valuesOf(b) : [1n]]);
      const expected = list(length, (i) =>
        values.reduce((sum, [sign, a, b]) => sum + sign[0] * repeated(a, i) * repeated(b, i), 0n),
      );
      kernels.combine(out, terms);
      expectRing(out, expected);
    });
  });

  test('take, put and scan', () => {
    forLengths(4, (inner) => {
      const around = { outer: random.between(0, 3), size: random.between(1, 5), inner };
      const { outer, size } = around;
      const indices = Int32Array.from(list(random.between(0, 6), () => random.between(0, size - 1)));
      const places = list(outer * indices.length * inner, (i) => {
        const row = Math.floor(i / inner);
        return (
          (Math.floor(row / indices.length) * size + indices[row % indices.length]) * inner + (i % inner)
        );
      });
      const [whole, part, sums] = [outer * size * inner, places.length, outer * size * inner].map(anyRing);
      const values = valuesOf(whole);

      kernels.scan(sums, whole, around);
      const running = [...values];
      running.forEach((_, i) => (running[i] += i % (size * inner) >= inner ? running[i - inner] : 0n));
      expectRing(sums, running);

      kernels.take(part, whole, indices, around);
      expectRing(
        part,
        places.map((place) => values[place]),
      );

      valuesOf(part).forEach((value, i) => (values[places[i]] += value));
      kernels.put(whole, part, indices, around);
      expectRing(whole, values);
    });
  });

  test('rotate', () => {
    forLengths(3, (rows) => {
      const period = 2 ** random.between(0, 5);
      const width = random.between(0, period);
      const [out, x, amounts] = [anyRing(rows * width), anyRing(rows * period), random.words(rows)];
      kernels.rotate(out, x, amounts, period);
      const values = valuesOf(x);
      const expected = list(rows * width, (i) => {
        const row = Math.floor(i / width);
        return values[row * period + Number((BigInt(i % width) - amounts[row]) & BigInt(period - 1))];
      });
      expectRing(out, expected);
    });
  });

  test('field and shiftDown, at every position', () => {
    for (let low = 0; low <= 64; low++) {
      for (const count of [0, random.between(0, 64 - low), 64 - low]) {
        const x = random.words(random.pick(LENGTHS));
        const expected = [...x].map((word) => BigInt.asUintN(count, word >> BigInt(low)));
        kernels.field(x, x, low, count);
        expectRing([x], expected);
      }
      for (const limbs of low < 64 ? [1, 2] : []) {
        const x = random.ring(21, limbs);
        const expected = valuesOf(x).map((value) => BigInt.asIntN(64 * limbs, value) >> BigInt(low));
        kernels.shiftDown(x, x, low);
        expectRing(x, expected);
      }
    }
  });

  test.each([1, 2])('encode rounds ties to even, into %i limbs', (limbs) => {
    const largest = 2 ** 63 - 1024;
    const scaled = [0, -0, 0.5, 1.5, 2.5, -0.5, -1.5, -2.5, 0.49, -7.51, 2 ** 52 + 1, largest, -largest];
    const out = random.ring(scaled.length, limbs);
    kernels.encode(
      out,
      Float64Array.from(scaled, (value) => value / 2 ** 20),
      20,
    );
    expectRing(out, [0, 0, 0, 2, 2, 0, -2, -2, 0, -8, 2 ** 52 + 1, largest, -largest].map(BigInt));
  });

  test.each([NaN, Infinity, -Infinity, 2 ** 43, -(2 ** 43)])(
    'encode refuses %d, and writes nothing',
    (bad) => {
      for (let place = 0; place < 11; place++) {
        const out = ringOf(Array(11).fill(7n), 2);
        const x = new Float64Array(11).with(place, bad);
        expect(() => kernels.encode(out, x, 20)).toThrow('NaN, or too large');
        expectRing(out, Array(11).fill(7n));
      }
    },
  );

  test.each([1, 32, 53, 64, 128])('decode of %i bits', (width) => {
    forLengths(2, (length) => {
      const [out, x] = [new Float64Array(length), anyRing(length)];
      kernels.decode(out, x, 20, width);
      expect([...out]).toEqual(valuesOf(x).map((value) => Number(BigInt.asIntN(width, value)) / 2 ** 20));
    });
  });

  test('extremes', () => {
    forLengths(3, (length) => {
      const x = random.doubles(length);
      expect(kernels.extremes(x)).toEqual([Math.min(...x), Math.max(...x)]);
      if (length > 0)
        expect(kernels.extremes(x.with(random.between(0, length - 1), NaN))).toEqual([NaN, NaN]);
    });
  });

  test('expand is the AES-CTR of node:crypto', () => {
    for (const start of [0, 1, 6, 511, 2 ** 33 - 3, 2 ** 53 - 1]) {
      forLengths(1, (length) => {
        const [key, stream] = [bytesOf(random.words(2)), random.pick([0, 258, 2 ** 53 - 1])];
        const counter = Buffer.alloc(16);
        counter.writeBigUInt64BE(BigInt(stream));
        counter.writeBigUInt64BE(BigInt(start) / 2n, 8);
        const skipped = 8 * (start % 2);
        const expected = createCipheriv('aes-128-ctr', key, counter).update(
          Buffer.alloc(skipped + 8 * length),
        );
        const guarded = new BigUint64Array(length + 2);
        kernels.expand(guarded.subarray(1, -1), key, stream, start);
        const zeros = '0'.repeat(16);
        expect(Buffer.from(guarded.buffer).toString('hex')).toBe(
          zeros + expected.toString('hex', skipped) + zeros,
        );
      });
    }
  });

  test.each([1, 2, 3, 4])('digitRows of %i bits', (count) => {
    forLengths(3, (length) => {
      const [x, low, words] = [random.words(length), random.pick([0, 17, 31, 60, 63]), wordsFor(length)];
      const expected = Array(words << count).fill(0n);
      x.forEach((word, i) => {
        expected[Number(BigInt.asUintN(count, word >> BigInt(low))) * words + (i >> 6)] |=
          1n << BigInt(i % 64);
      });
      const out = random.words(words << count);
      kernels.digitRows(out, x, low, count);
      expectRing([out], expected);
    });
  });
});
