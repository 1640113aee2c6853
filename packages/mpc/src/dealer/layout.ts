// Where preprocessing lies. Every party expands its shares from its own seed, by position. For each dealt
// tensor one party, its holder, receives the words that make the shares add up, in place of expanding them.
import { kernels, lazy, Row, type Lazy, type Words } from '../../../tensor/src';
import type { Place } from '../primitives/primitive';
import type { Settings } from '../settings';
import { limbsOf, type Half } from '../share';

export type Need =
  /** `random` shares are uniform on all k+s bits; `chosen` ones hold the dealer's value mod 2^k. */
  | { readonly kind: 'random' | 'chosen'; readonly count: number }
  /** Rows of `count` bits, a multiple of 64. */
  | { readonly kind: 'randomBits' | 'chosenBits'; readonly count: number; readonly rows: number }
  /** Words in the clear, for one party or for all. */
  | { readonly kind: 'told'; readonly count: number; readonly to?: number };

/** The need named `mask` comes first. It is the mask of the node's own value, which later nodes use too. */
export type Needs = Readonly<Record<string, Need>>;

export const SEED_BYTES = 16;

/** Streams of one need: two limbs of a value, and two of a tag. */
const PLANES = 4;
const MOST_NEEDS = 8;
/** Words between the tiles of a stream. No need of one tile is as long. */
const TILE_SPACING = 2 ** 32;

export interface Position {
  readonly stream: number;
  readonly start: number;
}

/** Node ids begin at 1. The streams of id 0 hold the keys and the coins. */
export const KEYS: Position = { stream: 0, start: 0 };
export const COINS: Position = { stream: 1, start: 0 };

export const maskPosition = (id: number, start = 0): Position => ({
  stream: id * MOST_NEEDS * PLANES,
  start,
});

/** A checkpoint draws an id of its own, and has no use for the streams of a mask. */
export const vaultPosition = maskPosition;

/** The stream of one limb of a value share or of a tag share. */
export const streamOf = (at: Position, half: Half, limb: number): number =>
  at.stream + (half === 'tag' ? PLANES / 2 : 0) + limb;

/** What a seed gives for a value share or a tag share, from element `offset` of a position. */
export function expanded(seed: Uint8Array, half: Half, at: Position, offset: number, limbs: number): Lazy {
  const low = lazy.stream(seed, streamOf(at, half, 0), at.start + offset);
  return limbs === 1 ? [low] : [low, lazy.stream(seed, streamOf(at, half, 1), at.start + offset)];
}

/** A party's MAC keys: Δ_i of s bits for the ring, and an element of GF(2^64) for bits. */
export function keysOf(seed: Uint8Array, { ring }: Settings): { ring: Words; bits: Words } {
  const keys = { ring: new BigUint64Array(1), bits: new BigUint64Array(1) };
  kernels.expand(keys.ring, seed, KEYS.stream, 0);
  kernels.field(keys.ring, keys.ring, 0, ring);
  kernels.expand(keys.bits, seed, KEYS.stream, 1);
  return keys;
}

/** A need with its place in the streams, and in the message to its holder: tag limbs first, then the value. */
export interface Slot extends Position {
  readonly need: Need;
  /** `undefined` if every party receives it. */
  readonly holder?: number;
  /** Where it begins in each party's corrections for the tile. */
  readonly offsets: readonly number[];
  readonly tagWords: number;
  readonly valueWords: number;
}

export interface Layout {
  readonly slots: Readonly<Record<string, Slot>>;
  /** The words that each party receives. */
  readonly words: readonly number[];
}

function correctionWords(need: Need, limbs: number): [tag: number, value: number] {
  switch (need.kind) {
    case 'random':
      return [need.count * limbs, 0];
    case 'chosen':
      return [need.count * limbs, need.count];
    case 'randomBits':
      return [need.count * need.rows, 0];
    case 'chosenBits':
      return [need.count * need.rows, (need.count * need.rows) / 64];
    case 'told':
      return [0, need.count];
  }
}

export function layOut(needs: Needs, { id, tile, start }: Place, settings: Settings): Layout {
  const slots: Record<string, Slot> = {};
  const words = new Array<number>(settings.parties).fill(0);
  Object.entries(needs).forEach(([name, need], index) => {
    const [tagWords, valueWords] = correctionWords(need, limbsOf(settings));
    if (index + 1 >= MOST_NEEDS || tagWords >= TILE_SPACING)
      throw new RangeError('preprocessing would overlap');
    const holder = need.kind === 'told' ? need.to : (id + tile + index) % settings.parties;
    const position =
      name === 'mask'
        ? maskPosition(id, start)
        : { stream: (id * MOST_NEEDS + index + 1) * PLANES, start: tile * TILE_SPACING };
    slots[name] = {
      stream: position.stream,
      start: position.start,
      need,
      holder,
      offsets: [...words],
      tagWords,
      valueWords,
    };
    for (let party = 0; party < settings.parties; party++) {
      if (holder === undefined || holder === party) words[party] += tagWords + valueWords;
    }
  });
  return { slots, words };
}

/** Finds each slot's part of one party's corrections for a tile. */
export class Corrections {
  constructor(
    readonly words: Words,
    private readonly party: number,
  ) {}

  tag(slot: Slot, offset: number, limbs: number): Row[] {
    const low = new Row(this.words, slot.offsets[this.party] + offset);
    return limbs === 1 ? [low] : [low, new Row(this.words, low.offset + slot.tagWords / 2)];
  }

  value(slot: Slot, offset: number): Row {
    return new Row(this.words, slot.offsets[this.party] + slot.tagWords + offset);
  }
}
