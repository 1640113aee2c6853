import { lazy, Pass, type Plane, type Routine, type Words } from '../../../tensor/src';
import { BitRows, fromOrigin, standIn } from './bit-rows';
import type { Dealing } from './dealing';
import { Corrections, expanded, type Layout, type Slot } from './layout';
import type { Half } from '../share';

/** The dealer's work on secret bits. */
export class BitDealing extends BitRows {
  private readonly key = standIn();
  private readonly seeds: Uint8Array[];
  private readonly corrections: Corrections[];
  private readonly passes = { value: new Pass(this.count / 64), tag: new Pass(this.count) };
  private routines?: Routine[];

  constructor(count: number, layout: Layout) {
    super(count, layout);
    this.seeds = layout.words.map(() => new Uint8Array(0));
    this.corrections = layout.words.map((_, party) => new Corrections(standIn(), party));
  }

  /** Completes the tags of one row of a `randomBits` need, and gives its bits. */
  random(name: string, row: number): Plane {
    const slot = this.layout.slots[name];
    return this.tagged(slot, row, lazy.xorAnd(this.shares(this.seeds, 'value', slot, row)));
  }

  /** Deals one row of a `chosenBits` need. */
  give(name: string, row: number, bits: Plane): void {
    const slot = this.layout.slots[name];
    const others = this.shares(this.seeds.toSpliced(slot.holder!, 1), 'value', slot, row);
    const correction = this.corrections[slot.holder!].value(slot, (row * this.count) / 64);
    this.passes.value.write([correction], [lazy.xorAnd([[this.tagged(slot, row, bits)], ...others])]);
  }

  /** Fills in a tile's corrections. `memory` holds the rows that were not computed here. */
  run(memory: Words, { state, layout, corrections }: Dealing): void {
    const wordsOf = (all: readonly Corrections[]): Words[] => all.map(({ words }) => words);
    this.routines ??= [this.passes.value, this.passes.tag].map((pass) =>
      pass.compile([this.memory, this.key, ...wordsOf(this.corrections)], this.seeds),
    );
    const seeds = state.seeds.map((seed) => fromOrigin(seed, layout));
    for (const routine of this.routines) routine([memory, state.bitKey, ...wordsOf(corrections)], seeds);
  }

  private shares(seeds: readonly Uint8Array[], half: Half, slot: Slot, row: number): [Plane][] {
    const start = (row * this.count) / (half === 'tag' ? 1 : 64);
    return seeds.map((seed) => [expanded(seed, half, slot, start, 1)[0]]);
  }

  private tagged(slot: Slot, row: number, bits: Plane): Plane {
    const [stored] = this.rows(1);
    this.passes.value.write([stored], [bits]);
    const others = this.shares(this.seeds.toSpliced(slot.holder!, 1), 'tag', slot, row);
    const tag = lazy.xorGated([[this.key, stored], ...others]);
    this.passes.tag.write(this.corrections[slot.holder!].tag(slot, row * this.count, 1), [tag]);
    return stored;
  }
}
