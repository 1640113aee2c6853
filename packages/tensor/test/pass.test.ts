import { createCipheriv } from 'node:crypto';
import { Arena, bytesOf, inMemory, kernelVariants, lazy, Pass, Row } from '../src';
import type { KeyStream, Lazy, LazyTerm, Place, Plane, Segment } from '../src';
import { Random, expectRing, valuesOf } from './reference';

/** Around a vector, a group of them, and one and two strips. */
const LENGTHS = [0, 1, 2, 7, 8, 9, 63, 64, 65, 130, 511, 512, 513, 1100];
const list = <T>(length: number, make: (i: number) => T) => Array.from({ length }, (_, i) => make(i));
const word = (value: bigint) => BigInt.asUintN(64, value);

function keyStream({ key, stream, start }: KeyStream, length: number) {
  const counter = Buffer.alloc(16);
  counter.writeBigUInt64BE(BigInt(stream));
  const bytes = createCipheriv('aes-128-ctr', key, counter).update(Buffer.alloc(8 * (start + length)));
  return list(length, (i) => bytes.readBigUInt64LE(8 * (start + i)));
}

function fieldProduct(x: bigint, y: bigint) {
  let product = 0n;
  for (; y > 0n; y >>= 1n, x = (x << 1n) ^ (x >> 63n ? 2n ** 64n + 0b11011n : 0n)) product ^= x * (y & 1n);
  return product;
}

type Known<T> = readonly [T, bigint[]];

/** Random formulas with their values in BigInt. Later ones read earlier ones, often more than once. */
class Formulas {
  readonly rings: Known<Lazy>[] = [];

  constructor(
    private readonly random: Random,
    private readonly length: number,
  ) {}

  place(count = this.length): Known<Place> {
    const offset = this.random.between(0, 3);
    const words = this.random.words(offset + count);
    return [offset ? new Row(words, offset) : words, [...words.subarray(offset)]];
  }

  ring(): Known<Lazy> {
    if (this.rings.length > 0 && this.random.between(0, 3) > 0) return this.random.pick(this.rings);
    const [[low, lows], [high, highs]] = [this.place(), this.place()];
    return this.random.pick<Known<Lazy>>([
      [[low], lows],
      [[low, high], lows.map((x, i) => x + (highs[i] << 64n))],
    ]);
  }

  plane(): Known<Plane> {
    const [ring, values] = this.ring();
    const limb = this.random.between(0, ring.length - 1);
    return [ring[limb], values.map((x) => word(x >> BigInt(64 * limb)))];
  }

  add() {
    const makers = [
      this.sum,
      this.sum,
      this.field,
      this.xorAnd,
      this.xorGated,
      this.join,
      this.spread,
      this.unpack,
    ];
    this.rings.push(this.random.pick(makers)());
  }

  private each = (value: (i: number) => bigint) => list(this.length, value);

  private orRepeated(limbs: number, other: Known<Lazy>): Known<Lazy> {
    const ring = this.random.ring(1, limbs);
    return this.random.pick([other, other, [ring, this.each(() => valuesOf(ring)[0])]]);
  }

  private bits(): Known<Place> {
    const [place, words] = this.place(Math.ceil(this.length / 64));
    return [place, this.each((i) => (words[i >> 6] >> BigInt(i % 64)) & 1n)];
  }

  private single() {
    const [plane, values] = this.plane();
    const [[words], repeated] = this.orRepeated(1, [[plane], values]);
    return [words, repeated] as const;
  }

  private sum = (): Known<Lazy> => {
    const [limbs, sums] = [this.random.between(1, 2), this.each(() => 0n)];
    const operand = () => this.orRepeated(this.random.between(1, 2), this.ring());
    const terms = list(this.random.between(0, 4), (): LazyTerm => {
      const [sign, a, b] = [
        this.random.pick([1, -1] as const),
        operand(),
        this.random.pick([operand(), undefined]),
      ];
      sums.forEach((_, i) => (sums[i] += BigInt(sign) * a[1][i] * (b?.[1][i] ?? 1n)));
      return [sign, a[0], b?.[0]];
    });
    return [lazy.sum(limbs, terms), sums.map((x) => BigInt.asUintN(64 * limbs, x))];
  };

  private field = (): Known<Lazy> => {
    const [[x, values], low] = [this.plane(), this.random.between(0, 64)];
    const count = this.random.between(0, 64 - low);
    return [[lazy.field(x, low, count)], values.map((value) => BigInt.asUintN(count, value >> BigInt(low)))];
  };

  private xorOf<T>(second: () => Known<T>, mask: (value: bigint) => bigint) {
    const sums = this.each(() => 0n);
    const terms = list(this.random.between(0, 4), () => {
      const [a, b] = [this.single(), this.random.pick([second(), second(), undefined])];
      sums.forEach((_, i) => (sums[i] ^= a[1][i] & (b ? mask(b[1][i]) : -1n)));
      return [a[0], b?.[0]] as const;
    });
    return { terms, sums };
  }

  private xorAnd = (): Known<Lazy> => {
    const { terms, sums } = this.xorOf(() => this.single(), word);
    return [[lazy.xorAnd(terms)], sums];
  };

  private xorGated = (): Known<Lazy> => {
    const { terms, sums } = this.xorOf(
      () => this.bits(),
      (bit) => -bit,
    );
    return [[lazy.xorGated(terms)], sums];
  };

  private join = (): Known<Lazy> => {
    const { random, length } = this;
    const gaps = {
      key: bytesOf(random.words(2)),
      stream: random.between(0, 999),
      start: random.between(0, 9),
    };
    const [values, segments, hasGaps] = [
      keyStream(gaps, length),
      [] as Segment[],
      random.pick([true, false]),
    ];
    for (let start = 0, count; start < length; start += count) {
      count = random.between(0, length - start);
      if (hasGaps && random.pick([true, false])) continue;
      const [place, words] = this.place(count);
      segments.push({ start, count, place });
      values.splice(start, count, ...words);
    }
    return [[lazy.join(segments, hasGaps ? gaps : undefined)], values];
  };

  private spread = (): Known<Lazy> => {
    const [run, period] = list(2, () => this.random.pick([1, 1, 3, 49, 600]));
    const words = this.random.words(period);
    return [[lazy.spread(words, run)], this.each((i) => words[Math.floor(i / run) % period])];
  };

  private unpack = (): Known<Lazy> => {
    const [bits, values] = this.bits();
    return [[lazy.unpack(bits)], values];
  };
}

describe.each(kernelVariants())('%s', (_, kernels) => {
  const random = new Random('passes');

  test.each(LENGTHS)('random formulas over %i elements', (length) => {
    for (let run = 0; run < 6; run++) {
      const [formulas, pass] = [new Formulas(random, length), new Pass(length, kernels)];
      list(16, () => formulas.add());
      const results = list(5, () => {
        const [out, [ring, values]] = [random.ring(length, random.between(1, 2)), formulas.ring()];
        pass.write(out, ring);
        return [out, values] as const;
      });

      const [[a, as], [b, bs], [c, cs]] = [formulas.ring(), formulas.plane(), formulas.plane()];
      const [sum, fieldSum] = [random.ring(1, a.length), random.words(1)];
      results.push([sum, [as.reduce((total, x, i) => total + x * bs[i], valuesOf(sum)[0])]]);
      results.push([[fieldSum], [bs.reduce((total, x, i) => total ^ fieldProduct(x, cs[i]), fieldSum[0])]]);
      pass.addDot(sum, a, b).addFieldDot(fieldSum, b, c).run();
      for (const [out, values] of results) expectRing(out, values, run);
    }
  });

  test('a result may replace its operand, and later steps read it', () => {
    const [x, y] = [random.ring(700, 2), random.ring(700, 2)];
    const squares = valuesOf(x).map((value) => value * value);
    new Pass(700, kernels)
      .write(x, lazy.sum(2, [[1, x, x]]))
      .write(y, x)
      .run();
    for (const out of [x, y]) expectRing(out, squares);
  });

  test('a routine runs on other buffers, and from other positions of other keys', () => {
    const [to, from, key] = [new BigUint64Array(0), new BigUint64Array(0), new Uint8Array(0)];
    const formula = lazy.xorAnd([[new Row(from, 2)], [lazy.stream(key, 3, 5)]]);
    const routine = new Pass(600, kernels).write([to], [formula]).compile([to, from], [key]);
    for (const start of [0, 1, 40]) {
      const [out, x, actual] = [random.words(600), random.words(602), bytesOf(random.words(2))];
      routine([out, x], [{ key: actual, stream: 2 * start, start }]);
      const stream = keyStream({ key: actual, stream: 2 * start + 3, start: start + 5 }, 600);
      expectRing(
        [out],
        stream.map((value, i) => value ^ x[i + 2]),
      );
    }
  });
});

test('inMemory copies only what is not in memory', () => {
  const [words, key, memory] = [new Random('memory').words(9), new Uint8Array(16), new Arena()];
  const [low, high] = inMemory([new Row(words, 2), lazy.stream(key, 1, 0)], 5, memory);
  expect([low.buffer === words.buffer, low]).toEqual([true, words.subarray(2, 7)]);
  expectRing([high], keyStream({ key, stream: 1, start: 0 }, 5));
});
