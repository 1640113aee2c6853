import type { Lazy, Plane } from '../../../tensor/src';
import type { Half, LazyShare } from '../share';
import { expanded, type Corrections, type Layout } from './layout';

export interface Recipient {
  readonly party: number;
  readonly seed: Uint8Array;
  readonly limbs: number;
}

/** One party's preprocessing for one tile. Each share is given from its element `start`. */
export class Material {
  constructor(
    readonly layout: Layout,
    readonly corrections: Corrections,
    private readonly own: Recipient,
  ) {}

  share(name: string, start = 0): LazyShare {
    return { value: this.half('value', name, start), tag: this.half('tag', name, start) };
  }

  half(half: Half, name: string, start = 0): Lazy {
    const { limbs } = this.own;
    const slot = this.layout.slots[name];
    const isHolder = slot.holder === this.own.party;
    if (isHolder && half === 'tag') return this.corrections.tag(slot, start, limbs);
    const own = expanded(this.own.seed, half, slot, start, limbs);
    return isHolder && slot.valueWords > 0 ? own.with(0, this.corrections.value(slot, start)) : own;
  }

  /** The tag share of the tile's own mask, if this party cannot expand it. */
  maskCorrection(): Lazy | undefined {
    return this.layout.slots.mask.holder === this.own.party ? this.half('tag', 'mask') : undefined;
  }

  told(name: string): Plane {
    return this.corrections.value(this.layout.slots[name], 0);
  }
}
