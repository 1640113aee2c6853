// Comparison. The masked input gives a public c and the dealer's r with x − t = c − r. Over w bits,
//
//     (x ≥ t) = 1 ⊕ c_top ⊕ r_top ⊕ (r_low > c_low).
//
// The result is opened XOR a dealt bit λ, and [λ] turns it into a ring share.
import {
  kernels,
  lazy,
  Pass,
  rangeOf,
  Row,
  scalar,
  type Arena,
  type Lazy,
  type Plane,
  type Words,
} from '../../../tensor/src';
import type { Dealing } from '../dealer/dealing';
import { ranges } from '../graph/tiling';
import { circuitFor, type Kinship } from './circuit';
import { dealGreater, openGreater } from './greater';
import type { Primitive } from './primitive';
import { maskParts, publicParts, type Shifted } from './truncate';

export interface Compare extends Shifted {
  readonly op: 'compare';
  readonly width: number;
  readonly thresholds: readonly number[];
  readonly kinship: Kinship;
  /** In a tile: the elements of the whole input, which is how far apart the thresholds' results lie. */
  readonly total?: number;
}

/** Rows of bit tags in one tile, times their length. */
const TILE_TAGS = 2 ** 20;

const ONE = scalar(1n, 1);

/** Rows of bits are whole words long. The padding compares a public 0 with 0. */
const padded = (count: number): number => 64 * Math.ceil(count / 64);

function pad(words: Plane, count: number, scratch: Arena): Words {
  const row = scratch.words(padded(count));
  new Pass(count).write([new Row(row, 0)], [words]).run();
  return count === row.length ? row : row.fill(0n, count);
}

/** The dealer's λ, by its position in the result, so that a later `select` finds it again. */
export const flips = (id: number, start: number, dealing: Dealing): Plane =>
  lazy.field(dealing.ownRandomness(id, start), 0, 1);

/** `1 − 2·bit`. */
export const signs = (bits: Plane): Lazy =>
  lazy.sum(1, [
    [1, ONE],
    [-1, [bits]],
    [-1, [bits]],
  ]);

export const compare: Primitive<Compare> = {
  form: 'bit',

  split(operation, size) {
    const { offset, thresholds } = operation;
    const total = size / thresholds.length;
    const { tableRows, maskRows, gateCount } = circuitFor(operation);
    const tile =
      2 **
      Math.min(15, Math.max(9, Math.round(Math.log2(TILE_TAGS / (tableRows + maskRows.size + gateCount)))));
    return ranges(total, tile).map(({ start, count }) => ({
      start,
      count,
      operation: { ...operation, total },
      reads: [{ start: offset + start, count }],
      writes: thresholds.map((_, threshold) => ({ start: threshold * total + start, count })),
    }));
  },

  // A script may compare with a value that it has revealed.
  forDealer: (job) => ({ ...job, thresholds: [] }),

  needs(job) {
    const { tableRows, maskRows, gateCount, results } = circuitFor(job);
    const count = padded(job.count);
    return {
      tables: { kind: 'chosenBits', count, rows: tableRows },
      masks: { kind: 'randomBits', count, rows: maskRows.size },
      products: { kind: 'chosenBits', count, rows: gateCount },
      flippedTops: { kind: 'chosenBits', count, rows: results.length },
      flips: { kind: 'chosen', count: job.count * results.length },
    };
  },

  messages(job) {
    const { levels, results } = circuitFor(job);
    return [...levels.map((level) => level.opens.length), results.length].map(
      (rows) => (rows * padded(job.count)) / 64,
    );
  },

  deal(job, dealing) {
    const { scratch } = dealing;
    const { id, start, count } = job;
    const circuit = circuitFor(job);
    const r = pad(maskParts(job, job.inputs[0], dealing).high, count, scratch);
    const lambdas = circuit.results.map((_, threshold) => {
      const lambda = pad(flips(id, threshold * job.total! + start, dealing), count, scratch);
      dealing.give('flips', new Row(lambda, 0), { start: threshold * count, count });
      return lambda;
    });
    dealGreater(circuit, r, lambdas, dealing);
  },

  *run(job, work) {
    const { count, width } = job;
    const { base } = publicParts(job, work.inputs[0], work.settings);
    const c = job.thresholds.map((threshold) => {
      const [difference] = lazy.sum(1, [
        [1, base],
        [-1, scalar(BigInt(threshold), 1)],
      ]);
      return pad(difference, count, work.scratch);
    });
    const opened = yield* openGreater(circuitFor(job), c, work);

    opened.forEach((bits, threshold) => {
      const top = lazy.field(new Row(c[threshold], 0), width - 1, 1);
      const flipped = work.outputOpened(lazy.xorAnd([[ONE[0]], [top], [lazy.unpack(bits)]]), threshold);
      const lambda = work.material.share('flips', threshold * count);
      work.output(work.linear([[1, lambda, signs(flipped)]], [flipped]), threshold);
    });
  },

  simulate(operation, _, clear) {
    const { thresholds, width } = operation;
    const total = clear.size / thresholds.length;
    const x = clear.truncated(0, operation, total);
    const out = clear.output();
    thresholds.forEach((threshold, index) => {
      const part = rangeOf(out, index * total, total);
      kernels.combine(part, [
        [1, x],
        [-1, scalar(BigInt(threshold), 2)],
      ]);
      clear.requireWidth(part, width, 'a value that it compares is outside the range');
      kernels.shiftDown(part, part, 63);
      kernels.combine(part, [
        [1, part],
        [1, ONE],
      ]);
    });
    return out;
  },
};
