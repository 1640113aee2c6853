import {
  lazy,
  Pass,
  type Arena,
  type Backend,
  type Lazy,
  type LazyTerm,
  type Plane,
  type Ring,
  type Words,
} from '../../../tensor/src';
import type { Range } from '../graph/tiling';
import type { Settings } from '../settings';
import { limbsOf, type Half } from '../share';
import { expanded, maskPosition, type Corrections, type Layout, type Slot } from './layout';

/** All that the dealer knows in a run. */
export interface DealerState {
  readonly settings: Settings;
  readonly backend: Backend;
  /** By party. */
  readonly seeds: readonly Uint8Array[];
  /** For what no party has a share of until it is dealt. */
  readonly ownSeed: Uint8Array;
  /** Δ, the parties' keys summed as integers. */
  readonly key: Ring;
  readonly bitKey: Words;
  /** The parties' seeds of each checkpoint that this run saves or loads. */
  readonly vaults: Map<number, readonly Uint8Array[]>;
}

/**
 * The dealer's work on one tile: it fills in the corrections that the tile's layout calls for. They are all
 * computed together, in `finish`, and what they are computed from must last until then.
 */
export class Dealing {
  readonly settings: Settings;
  readonly backend: Backend;
  private readonly limbs: number;
  /** By length. */
  private readonly passes = new Map<number, Pass>();

  /** `corrections` are by party. */
  constructor(
    readonly state: DealerState,
    readonly layout: Layout,
    readonly corrections: readonly Corrections[],
    readonly scratch: Arena,
  ) {
    this.settings = state.settings;
    this.backend = state.backend;
    this.limbs = limbsOf(state.settings);
  }

  /** The mask of node `id`, from element `start`. Its bits above the k-th mean nothing. */
  mask(id: number, start: number): Plane {
    const shares = this.state.seeds.map((seed): LazyTerm => [
      1,
      expanded(seed, 'value', maskPosition(id), start, 1),
    ]);
    return lazy.sum(1, shares)[0];
  }

  ownRandomness(id: number, start: number): Plane {
    return lazy.stream(this.state.ownSeed, id, start);
  }

  /** Completes the tags of a `random` need, and gives its value mod 2^k. */
  random(name: string): Plane {
    const slot = this.layout.slots[name];
    const shares = this.state.seeds.map((seed): LazyTerm => [
      1,
      expanded(seed, 'value', slot, 0, this.limbs),
    ]);
    const value = lazy.sum(this.limbs, shares);
    this.completeTags(slot, { start: 0, count: slot.need.count }, value);
    return lazy.field(value[0], 0, this.settings.ring);
  }

  /** Deals `value` mod 2^k as a `chosen` need, or as a part of one. */
  give(name: string, value: Plane, part?: Range): void {
    const slot = this.layout.slots[name];
    const range = part ?? { start: 0, count: slot.need.count };
    const others = this.othersShares(slot, 'value', range.start, this.limbs);
    const low = lazy.sum(1, [[1, [value]], ...others.map((share): LazyTerm => [-1, share])]);
    this.pass(range.count).write([this.corrections[slot.holder!].value(slot, range.start)], low);

    // Only the low limb is corrected. The high one is whatever the seeds give, and the tag covers it.
    const held = expanded(this.state.seeds[slot.holder!], 'value', slot, range.start, this.limbs).with(
      0,
      low[0],
    );
    const shares = [held, ...others].map((share): LazyTerm => [1, share]);
    this.completeTags(slot, range, lazy.sum(this.limbs, shares));
  }

  tell(name: string, words: Plane): void {
    const slot = this.layout.slots[name];
    this.corrections.forEach((corrections, party) => {
      if ((slot.holder ?? party) === party)
        this.pass(slot.need.count).write([corrections.value(slot, 0)], [words]);
    });
  }

  finish(): void {
    for (const pass of this.passes.values()) pass.run();
  }

  private pass(length: number): Pass {
    if (!this.passes.has(length)) this.passes.set(length, new Pass(length));
    return this.passes.get(length)!;
  }

  private othersShares(slot: Slot, half: Half, start: number, limbs: number): Lazy[] {
    const seeds = this.state.seeds.filter((_, party) => party !== slot.holder);
    return seeds.map((seed) => expanded(seed, half, slot, start, limbs));
  }

  private completeTags(slot: Slot, { start, count }: Range, value: Lazy): void {
    const others = this.othersShares(slot, 'tag', start, this.limbs).map((share): LazyTerm => [-1, share]);
    const tag = lazy.sum(this.limbs, [[1, value, this.state.key], ...others]);
    this.pass(count).write(this.corrections[slot.holder!].tag(slot, start, this.limbs), tag);
  }
}
