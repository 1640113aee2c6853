import { addon, type RawKernels } from './addon';
import type { Backend } from './backend';
import { refuse } from './errors';
import type { Kernels } from './kernel-types';
import type { Nest } from './loops';
import type { Ring, Words } from './ring';

const MAX_THREADS = 256;
const MAX_LOOPS = 64;
const CACHE_LINE = 64;
const HUGE_PAGE = 2 ** 21;

let threads = 1;

/** How many threads a large product may use. */
export function setThreads(count: number): void {
  if (!Number.isInteger(count) || count < 1 || count > MAX_THREADS) {
    refuse(`threads must be a whole number from 1 to ${MAX_THREADS}`);
  }
  threads = count;
}

export const threadCount = (): number => threads;

/** Words that start on a cache line, and lie in huge pages if there are enough. Their values are unspecified. */
export function allocateWords(count: number): Words {
  if (!Number.isSafeInteger(count) || count < 0) throw new RangeError(`cannot allocate ${count} words`);
  const alignment = 8 * count >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINE;
  const padded = new BigUint64Array(new ArrayBuffer(8 * count + alignment));
  const start = addon().align(padded, alignment);
  return padded.subarray(start, start + count);
}

// The addon reads arguments and typed arrays several times faster than properties, so rings, terms and
// nests are flattened here.
const nestNumbers = new Float64Array(3 + 4 * MAX_LOOPS);

/** Writes the nest to `nestNumbers`, and returns its number of loops. */
function flatten(nest: Nest, hasB: boolean): number {
  let end = 0;
  nestNumbers[end++] = nest.a;
  nestNumbers[end++] = hasB ? nest.b : 0;
  nestNumbers[end++] = nest.out;
  for (const loop of nest.loops) {
    nestNumbers[end++] = loop.size;
    nestNumbers[end++] = loop.a;
    nestNumbers[end++] = hasB ? loop.b : 0;
    nestNumbers[end++] = loop.out;
  }
  return nest.loops.length;
}

function low(ring: Ring): Words {
  if (ring.length !== 1 && ring.length !== 2) throw new TypeError('a ring is a list of one or two limbs');
  return ring[0];
}

function wrap(raw: () => RawKernels): Kernels {
  return {
    combine(out, terms) {
      const args: unknown[] = [low(out), out[1]];
      for (const [sign, a, b] of terms) args.push(sign, low(a), a[1], b && low(b), b?.[1]);
      raw().combine(...args);
    },
    contract(out, a, b, nest) {
      raw().contract(low(out), out[1], low(a), a[1], low(b), b[1], flatten(nest, true), nestNumbers, threads);
    },
    contractFloat: (out, a, b, nest) => void raw().contractFloat(out, a, b, flatten(nest, true), nestNumbers),
    move: (out, a, nest, accumulate) =>
      void raw().move(low(out), out[1], low(a), a[1], flatten(nest, false), nestNumbers, Number(accumulate)),
    take: (out, x, indices, { outer, size, inner }) =>
      void raw().take(low(out), out[1], low(x), x[1], indices, outer, size, inner),
    put: (out, x, indices, { outer, size, inner }) =>
      void raw().put(low(out), out[1], low(x), x[1], indices, outer, size, inner),
    scan: (out, x, { outer, size, inner }) =>
      void raw().scan(low(out), out[1], low(x), x[1], outer, size, inner),
    rotate: (out, x, amounts, period) => void raw().rotate(low(out), out[1], low(x), x[1], amounts, period),
    field: (out, x, lowBit, count) => void raw().field(out, x, lowBit, count),
    shiftDown: (out, x, shift) => void raw().shiftDown(low(out), out[1], low(x), x[1], shift),
    encode(out, x, bits) {
      if (!raw().encode(low(out), out[1], x, bits)) {
        refuse(`a value is NaN, or too large for fixed point with ${bits} fractional bits`);
      }
    },
    decode: (out, x, bits, width) => void raw().decode(out, low(x), x[1], bits, width),
    extremes(x) {
      const [min, max] = raw().extremes(x) as [number, number];
      return [min, max];
    },
    expand: (out, key, stream, start) => void raw().expand(out, key, stream, start),
    digitRows: (out, x, lowBit, count) => void raw().digitRows(out, x, lowBit, count),
    pass: (length, listing, end, buffers, keys) => void raw().pass(length, listing, end, buffers, keys),
  };
}

/** Throws what `contract` would, and computes nothing. */
export function checkContraction(out: Ring, a: Ring, b: Ring, nest: Nest): void {
  addon().checkContraction(low(out), out[1], low(a), a[1], low(b), b[1], flatten(nest, true), nestNumbers);
}

let fastest: RawKernels | undefined;

/** The fastest variant that this CPU can run. */
export const kernels: Kernels = wrap(() => (fastest ??= Object.values(addon().variants)[0]));

/** Every variant that this CPU can run, fastest first, for tests and benchmarks. */
export const kernelVariants = (): [name: string, kernels: Kernels][] =>
  Object.entries(addon().variants).map(([name, raw]) => [name, wrap(() => raw)]);

export const nativeBackend = (): Backend => ({
  description: `native (${Object.keys(addon().variants)[0]})`,
  contract: (out, a, b, nest) => kernels.contract(out, a, b, nest),
});
