import { lazy, Pass, type Plane, type Routine, type Row, type Words } from '../../../tensor/src';
import { BitRows, fromOrigin, standIn } from '../dealer/bit-rows';
import { Corrections, type Layout } from '../dealer/layout';
import { Material } from '../dealer/material';
import type { Rounds } from '../primitives/primitive';
import type { BitShare } from '../share';
import type { Workspace } from './workspace';

/** Secret bits AND public ones. */
type BitTerm = readonly [share: BitShare, gate?: Row];

/**
 * A party's arithmetic on secret bits, and their opening. The bits are computed round by round. Their tags are
 * 64 times as large and only the check reads them, so they are computed there, and never stored.
 */
export class BitShares extends BitRows {
  private readonly key = standIn();
  private readonly residual = standIn();
  private readonly seed = new Uint8Array(0);
  private readonly coin = new Uint8Array(0);
  private readonly material: Material;
  private readonly values = new Pass(this.count / 64);
  private readonly tags = new Pass(this.count);
  private readonly rounds: { readonly compute: Routine; readonly message: readonly Row[] }[] = [];
  private opened = 0;
  private check?: Routine;

  constructor(
    count: number,
    layout: Layout,
    private readonly party: number,
  ) {
    super(count, layout);
    this.material = new Material(this.layout, new Corrections(standIn(), party), {
      party,
      seed: this.seed,
      limbs: 1,
    });
  }

  /** One row of the dealer's bits. */
  dealt(name: string, row: number): BitShare {
    const start = row * this.count;
    return {
      value: this.material.half('value', name, start / 64)[0],
      tag: this.material.half('tag', name, start)[0],
    };
  }

  /** XOR of the terms and of the public bits `plus`. */
  xor(terms: readonly BitTerm[], plus?: Row): BitShare {
    const values = terms.map(([{ value }, gate]): [Plane, Row?] => [value, gate]);
    const tags = terms.map(([{ tag }, gate]): [Plane, Row?] => [tag, gate]);
    if (plus && this.party === 0) values.push([plus]);
    if (plus) tags.push([this.key, plus]);
    const [value] = this.rows(1);
    this.values.write([value], [lazy.xorAnd(values)]);
    return { value, tag: lazy.xorGated(tags) };
  }

  /** Opens `v = x ⊕ mask` for each pair, in one round, and adds `χ · (tag ⊕ Δ_i·v)` to the residual. */
  open(pairs: readonly (readonly [x: BitShare, mask: BitShare])[]): Row[] {
    const message = this.rows(pairs.length);
    pairs.forEach(([x, mask], index) => {
      this.values.write([message[index]], [lazy.xorAnd([[x.value], [mask.value]])]);
      const difference = lazy.xorGated([[x.tag], [mask.tag], [this.key, message[index]]]);
      this.tags.addFieldDot(this.residual, difference, lazy.stream(this.coin, 0, this.opened++ * this.count));
    });
    const compute = this.values.compile([this.memory, this.material.corrections.words], [this.seed]);
    this.rounds.push({ compute, message });
    return message;
  }

  /**
   * Runs a tile's rounds. `memory` holds the public rows, and gets the opened ones. One coin checks them all:
   * the one after the last round, which nobody knows until every opening is fixed.
   */
  *run(memory: Words, work: Workspace): Rounds {
    const { layout, corrections } = work.material;
    const seed = fromOrigin(work.seed, layout);
    for (const { compute, message } of this.rounds) {
      compute([memory, corrections.words], [seed]);
      yield* work.openBitsUnchecked(this.within(memory, message));
    }
    const check = (this.check ??= this.tags.compile(
      [this.memory, this.material.corrections.words, this.key, this.residual],
      [this.seed, this.coin],
    ));
    work.checker.addBitOpenings((residual, chi) =>
      check([memory, corrections.words, work.bitKey, residual], [seed, chi]),
    );
  }
}
