import { Row, type KeyStream, type Words } from '../../../tensor/src';
import type { Layout, Position } from './layout';

export const standIn = (): Words => new BigUint64Array(0);

const originOf = ({ slots }: Layout): Position => Object.values(slots)[0];

/** A seed from the position at which a tile's preprocessing begins. */
export function fromOrigin(key: Uint8Array, layout: Layout): KeyStream {
  const { stream, start } = originOf(layout);
  return { key, stream, start };
}

/**
 * Work on rows of `count` bits, which is recorded once and then run for every tile that has the same rows and
 * the same holders. All packed bits lie in one buffer of `words`.
 */
export abstract class BitRows {
  words = 0;
  protected readonly memory = standIn();
  /** With positions that count from the origin. */
  protected readonly layout: Layout;

  constructor(
    readonly count: number,
    layout: Layout,
  ) {
    const origin = originOf(layout);
    const slots = Object.entries(layout.slots).map(
      ([name, slot]) =>
        [name, { ...slot, stream: slot.stream - origin.stream, start: slot.start - origin.start }] as const,
    );
    this.layout = { ...layout, slots: Object.fromEntries(slots) };
  }

  /** Room for rows that follow each other. */
  rows(rows: number): Row[] {
    const [first, length] = [this.words, this.count / 64];
    this.words += rows * length;
    return Array.from({ length: rows }, (_, index) => new Row(this.memory, first + index * length));
  }

  /** Where rows that follow each other lie in a run's buffer. */
  within(memory: Words, rows: readonly Row[]): Words {
    return memory.subarray(rows[0].offset, rows[0].offset + (rows.length * this.count) / 64);
  }
}
