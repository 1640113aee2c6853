import {
  Arena,
  inMemory,
  kernels,
  lazy,
  lengthOf,
  limbsIn,
  Pass,
  type Backend,
  type Bits,
  type Lazy,
  type LazyTerm,
  type Plane,
  type Ring,
  type Term,
  type Words,
} from '../../../tensor/src';
import { Corrections } from '../dealer/layout';
import { Material } from '../dealer/material';
import type { Delivery } from '../dealer/supply';
import type { Task } from '../graph/plan';
import type { Rounds } from '../primitives/primitive';
import type { Settings } from '../settings';
import type { Half, LazyShare, Share, ShareTerm } from '../share';
import type { Checker } from './checker';
import { publicTerms, type Member } from './member';
import { Operand } from './operand';

/** What a primitive's party half works with, for one tile. All of it lasts until the tile's last coin. */
export class Workspace {
  readonly party: number;
  readonly settings: Settings;
  readonly limbs: number;
  readonly seed: Uint8Array;
  readonly key: Ring;
  readonly bitKey: Words;
  readonly backend: Backend;
  readonly checker: Checker;
  readonly scratch = new Arena();
  readonly inputs: readonly Operand[];
  readonly material: Material;

  /** `data` is this party's own input, if the task shares one. */
  constructor(
    private readonly own: Member,
    private readonly task: Task,
    private readonly delivery?: Delivery,
    private readonly data?: Float64Array,
  ) {
    ({ party: this.party, settings: this.settings, limbs: this.limbs } = own);
    ({ seed: this.seed, key: this.key, bitKey: this.bitKey } = own);
    ({ backend: this.backend, checker: this.checker } = own);
    this.inputs = task.inputs.map((stored) => new Operand(stored, own));
    this.material = new Material(task.layout!, new Corrections(delivery?.words as Words, own.party), own);
  }

  ownInput(): Float64Array {
    return this.data!;
  }

  /** `count` elements of `x` as plain arrays, for a kernel that is not element-wise. They are read-only. */
  load(x: Lazy, count: number): Ring {
    return inMemory(x, count, this.scratch);
  }

  /** A copy of `x` that may be changed. */
  copy(x: Lazy, count: number): Ring {
    const ring = this.scratch.ring(count, x.length);
    new Pass(count).write(ring, x).run();
    return ring;
  }

  /** Room for a run of the result. */
  outputRoom(index = 0): Share {
    const piece = this.task.outputs[index];
    const half = (): Ring => piece.memory.ring(piece.count, this.limbs);
    return (piece.share = { value: half(), tag: half() });
  }

  output({ value, tag }: LazyShare, index = 0): Share {
    const room = this.outputRoom(index);
    new Pass(lengthOf(room.value)).write(room.value, value).write(room.tag, tag).run();
    return room;
  }

  outputOpened(words: Plane, index = 0, pass = new Pass(this.task.outputs[index].count)): Words {
    const piece = this.task.outputs[index];
    piece.opened = piece.memory.words(piece.count);
    pass.write([piece.opened], [words]).run();
    return piece.opened;
  }

  /** Makes the result `opened + [mask]`. */
  outputMasked(opened: Plane): void {
    const [piece, tag] = [this.task.outputs[0], this.material.maskCorrection()];
    const pass = new Pass(piece.count);
    if (tag) pass.write((piece.maskTag = piece.memory.ring(piece.count, this.limbs)), tag);
    this.outputOpened(opened, 0, pass);
  }

  publicTerms(half: Half, c: Lazy): LazyTerm[] {
    return publicTerms(this.own, half, c);
  }

  /** `Σ terms + plus`, for a public `plus`. */
  linear(terms: readonly ShareTerm[], plus?: Lazy): LazyShare {
    const sum = (half: Half): Lazy => {
      const halves = terms.map((term): LazyTerm => [term[0], term[1][half], term[2]]);
      return lazy.sum(this.limbs, plus ? halves.concat(this.publicTerms(half, plus)) : halves);
    };
    return { value: sum('value'), tag: sum('tag') };
  }

  /** Opens all k+s bits of a masked value, in place. The caller must leave a residual for it. */
  *openUnchecked(value: Ring): Rounds<Ring> {
    const count = lengthOf(value);
    const received = yield { parts: value, words: count * this.limbs };
    const shares = received.map((words): Term => [1, limbsIn(words, this.limbs)]);
    kernels.combine(value, [[1, value], ...shares]);
    return value;
  }

  /** Opens a masked value, and leaves its residual for the check, which reads the result again. */
  *open({ value, tag }: LazyShare, count: number): Rounds<Ring> {
    const opened = yield* this.openUnchecked(this.copy(value, count));
    const differences = lazy.sum(this.limbs, [
      [1, tag],
      [-1, opened, this.key],
    ]);
    this.checker.addOpening(count, differences);
    return opened;
  }

  /** Opens masked bits, in place. The caller must leave a residual for them. */
  *openBitsUnchecked(bits: Bits): Rounds {
    const received = yield { parts: [bits], words: bits.length };
    new Pass(bits.length).write([bits], [lazy.xorAnd([bits, ...received].map((share) => [share]))]).run();
  }

  timed(what: 'tagSeconds' | 'outputSeconds', work: () => void): void {
    this.own.profile.charge(what, work);
  }

  /** Frees the task's temporaries and preprocessing, and the pieces that have no reader left. */
  retire(): void {
    this.scratch.release();
    this.delivery?.release();
    for (const piece of this.task.outputs) {
      if (!piece.freeIfSpent() && piece.keeper) piece.memory.releaseAfter(piece);
    }
    for (const { pieces } of this.task.inputs) {
      for (const piece of pieces) {
        piece.readers--;
        piece.freeIfSpent();
      }
    }
  }
}
