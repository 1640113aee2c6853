// The steps of a pass as numbers, each step after those that it reads. native/pass.h gives the format.
import { Formula, HighLimb, isPlace, lazy, Row, type Lazy, type Place } from './formula';
import type { Words } from './ring';

/** In place of an operand's buffer, and of its offset. */
const [ABSENT, TEMPORARY, WHOLE] = [-1, -2, -1];

/** A search goes no further back than this. What it misses is listed again, which is harmless. */
const RECENT = 256;

function indexIn<T>(list: T[], item: T): number {
  const first = Math.max(0, list.length - RECENT);
  for (let index = list.length - 1; index >= first; index--) if (list[index] === item) return index;
  return list.push(item) - 1;
}

let numbers = new Float64Array(2 ** 12);
let listings = 0;

/** Listings share their numbers, so each is good only until the next is begun. */
export class Listing {
  /** For each step that reads a key stream: its key, and where its stream and then its start are listed. */
  readonly streams: number[] = [];
  end = 0;
  private readonly id = ++listings;
  private temporaries = 0;

  constructor(
    readonly buffers: Words[] = [],
    readonly keys: Uint8Array[] = [],
  ) {}

  get numbers(): Float64Array {
    return numbers;
  }

  /** Computes `x` straight into `out` where that is possible, and else copies it there. */
  write(out: readonly Place[], x: Lazy, count: number): void {
    const low = x[0];
    const isNew = low instanceof Formula && low.pass !== this.id && low.limbs === out.length;
    if (isNew && (out.length === 1 || (x[1] instanceof HighLimb && x[1].of === low))) this.add(low, out);
    else if (out.length > 1 && x.length > 1) out.forEach((limb, i) => this.write([limb], [x[i]], count));
    else if (out.length === 1 && isPlace(low))
      this.write(out, [lazy.join([{ start: 0, count, place: low }])], count);
    else this.write(out, lazy.sum(out.length, [[1, x]]), count);
  }

  add(formula: Formula, out?: readonly Place[]): void {
    const { operands, limbs, key } = formula;
    for (let index = 0; index < operands.length; index++) {
      const operand = operands[index];
      const source = operand instanceof HighLimb ? operand.of : operand;
      if (source instanceof Formula && source.pass !== this.id) this.add(source);
    }
    formula.pass = this.id;
    formula.low = out ? out[0] : this.temporaries++;
    if (limbs > 1) formula.high = out ? out[1] : this.temporaries++;

    this.reserve(8 + formula.numbers.length + 2 * operands.length);
    numbers[this.end++] = formula.code;
    numbers[this.end++] = key ? indexIn(this.keys, key) : ABSENT;
    if (key) this.streams.push(numbers[this.end - 1], this.end + 2);
    numbers[this.end++] = formula.numbers.length;
    numbers[this.end++] = operands.length;
    for (let index = 0; index < formula.numbers.length; index++) numbers[this.end++] = formula.numbers[index];
    this.name(formula.low);
    this.name(limbs > 1 ? formula.high : undefined);
    for (let index = 0; index < operands.length; index++) {
      const operand = operands[index];
      this.name(
        operand instanceof Formula ? operand.low : operand instanceof HighLimb ? operand.of.high : operand,
      );
    }
  }

  private name(operand: Place | number | undefined): void {
    if (operand === undefined || typeof operand === 'number') {
      numbers[this.end++] = operand === undefined ? ABSENT : TEMPORARY;
      numbers[this.end++] = operand ?? 0;
    } else {
      const isRow = operand instanceof Row;
      numbers[this.end++] = indexIn(this.buffers, isRow ? operand.words : operand);
      numbers[this.end++] = isRow ? operand.offset : WHOLE;
    }
  }

  private reserve(count: number): void {
    if (this.end + count <= numbers.length) return;
    const larger = new Float64Array(2 * (this.end + count));
    larger.set(numbers);
    numbers = larger;
  }
}
