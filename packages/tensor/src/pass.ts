// Runs formulas.
import { CODES, Formula, isPlace, Row, type KeyStream, type Lazy, type Place, type Plane } from './formula';
import type { Kernels } from './kernel-types';
import { kernels } from './kernels';
import { Listing } from './listing';
import type { Arena } from './memory';
import type { Ring, Words } from './ring';

/** A pass to be run on any buffers and keys. Its streams and starts count from those that come with the keys. */
export type Routine = (buffers: Words[], keys: readonly KeyStream[]) => void;

/**
 * One sweep over `length` elements, in which each formula is computed once, just before its first use.
 * A result may lie exactly where an operand does, and what comes later in the pass then reads the result.
 */
export class Pass {
  private readonly results: { out: readonly Place[]; value: Lazy | Formula }[] = [];

  constructor(
    private readonly length: number,
    private readonly variant: Kernels = kernels,
  ) {}

  /** `out = value`, in the ring of `out`. */
  write(out: readonly Place[], value: Lazy): this {
    this.results.push({ out, value });
    return this;
  }

  /** `sum += Σ a[i] · b[i]`, where `a` is as wide as the one element `sum`. */
  addDot(sum: Ring, a: Lazy, b: Plane): this {
    this.results.push({ out: sum, value: new Formula(CODES.dot, sum.length, [], [a[0], a.at(1), b]) });
    return this;
  }

  /** `sum[0] ^= Σ a[i] · b[i]` in GF(2^64), modulo x^64 + x^4 + x^3 + x + 1. */
  addFieldDot(sum: Words, a: Plane, b: Plane): this {
    this.results.push({ out: [sum], value: new Formula(CODES.fieldDot, 1, [], [a, b]) });
    return this;
  }

  /** Does what has been asked for since the last run. */
  run(): void {
    if (this.results.length === 0) return;
    const { numbers, end, buffers, keys } = this.listed(new Listing());
    this.variant.pass(this.length, numbers, end, buffers, keys);
  }

  /**
   * Like `run`, but for later, and any number of times: for a pass of many steps, listing them takes as long
   * as running them. Its formulas name only these stand-ins, which may be empty.
   */
  compile(buffers: readonly Words[], keys: readonly Uint8Array[]): Routine {
    const listing = this.listed(new Listing([...buffers], [...keys]));
    if (listing.buffers.length > buffers.length || listing.keys.length > keys.length) {
      throw new TypeError('a routine reads something that is not among its parameters');
    }
    const { streams, end } = listing;
    const relative = listing.numbers.slice(0, end);
    const numbers = relative.slice();
    return (actual, origins) => {
      for (let index = 0; index < streams.length; index += 2) {
        const [origin, at] = [origins[streams[index]], streams[index + 1]];
        numbers[at] = relative[at] + origin.stream;
        numbers[at + 1] = relative[at + 1] + origin.start;
      }
      this.variant.pass(
        this.length,
        numbers,
        end,
        actual,
        origins.map(({ key }) => key),
      );
    };
  }

  private listed(listing: Listing): Listing {
    for (const { out, value } of this.results.splice(0)) {
      if (value instanceof Formula) listing.add(value, out);
      else listing.write(out, value, this.length);
    }
    return listing;
  }
}

/** `count` elements of `x` as plain arrays, which are read-only: those in memory already are not copied. */
export function inMemory(x: Lazy, count: number, memory: Arena): Ring {
  const view = (plane: Plane): Words | undefined => {
    if (plane instanceof Row) return plane.words.subarray(plane.offset, plane.offset + count);
    return isPlace(plane) ? plane : undefined;
  };
  const views = x.map(view);
  const ring = views.map((words) => words ?? memory.words(count));
  const pass = new Pass(count);
  if (views.every((words) => !words)) pass.write(ring, x);
  else views.forEach((words, limb) => words ?? pass.write([ring[limb]], [x[limb]]));
  pass.run();
  return ring;
}
