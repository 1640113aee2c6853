// The batch check. Each opening leaves a residual, whose shares sum to zero only if it was opened honestly.
import { randomFillSync } from 'node:crypto';
import {
  Arena,
  bytesOf,
  kernels,
  lazy,
  lengthOf,
  limbsIn,
  Pass,
  rangeOf,
  type KeyStream,
  type Lazy,
  type Ring,
  type Term,
  type Words,
} from '../../../tensor/src';
import { DIGEST_WORDS, digest, sameWords } from '../digest';
import { cheating } from '../failure';
import type { Channel } from './channel';
import type { Coin } from './coins';
import type { Profile } from './profile';

const NONCE_WORDS = 4;

/** The words that a party sends in the last rounds of a check: its commitment, then the opening of it. */
export const checkWords = (coins: number, residuals: number, limbs: number): number[] => [
  2 * DIGEST_WORDS,
  NONCE_WORDS + coins + residuals * limbs,
];

export class Checker {
  private readonly waiting: ((coin: Coin) => void)[] = [];
  /** Those that have their coin, and have not run. */
  private unfolded = 0;
  /**
   * One entry for each coin, and CompactMatMul's vectors. They must stay apart: over a ring, a cheater who
   * has seen the earlier χ can steer a running sum back to zero.
   */
  private list: Ring[] = [];
  /** One for each coin too. In a field a sum cannot be steered, but each round would be one more try. */
  private bitList: Words[] = [];
  private coinResidual: Ring = [];
  private readonly memory = new Arena();
  private checks = 0;

  constructor(
    private readonly channel: Channel,
    private readonly runId: Uint8Array,
    private readonly limbs: number,
    private readonly profile: Profile,
  ) {}

  /** Runs `fold` once the coin for the round just received is known. */
  afterCoin(fold: (coin: Coin) => void): void {
    this.waiting.push(this.profile.later(fold));
  }

  /** Takes `tag − Δ_i·v` for `count` opened ring elements `v`. It is computed after the next round. */
  addOpening(count: number, differences: Lazy): void {
    this.afterCoin((coin) =>
      new Pass(count).addDot(this.coinResidual, differences, coin.ringCombiners()).run(),
    );
  }

  /** Takes a way to add `Σ χ · (tag ⊕ Δ_i·v)` for opened bits `v`. It is called after the next round. */
  addBitOpenings(add: (residual: Words, chi: KeyStream) => void): void {
    this.afterCoin((coin) => add(this.bitList.at(-1)!, coin.fieldCombiners()));
  }

  /** Adds entries that must each sum to zero. */
  append(residuals: Ring): void {
    const copy = this.memory.ring(lengthOf(residuals), this.limbs);
    kernels.combine(copy, [[1, residuals]]);
    this.list.push(copy);
  }

  /** Gives the work that computes this coin's residuals. All of it must be done before the next coin is used. */
  useCoin(coin: Coin): (() => void)[] {
    if (this.unfolded > 0) throw new Error('an opening has left no residual');
    this.coinResidual = this.memory.zeros(1, this.limbs);
    this.list.push(this.coinResidual);
    this.bitList.push(...this.memory.zeros(1, 1));
    this.unfolded = this.waiting.length;
    return this.waiting.splice(0).map((fold) => () => {
      fold(coin);
      this.unfolded--;
    });
  }

  /** Resolves only if all parties saw the same broadcasts, and all that was opened since the last check is right. */
  async check(): Promise<void> {
    if (this.waiting.length + this.unfolded > 0) throw new Error('an opening has left no residual');
    const { channel } = this;
    const own = this.opening();
    const transcript = channel.takeTranscript();
    const commitments = (await channel.exchange(transcript, this.commit(channel.party, own))).map((words) =>
      words.slice(),
    );
    if (commitments.some((words) => !sameWords(words.subarray(0, DIGEST_WORDS), transcript))) {
      cheating('the parties did not all receive the same messages');
    }

    const openings = await channel.exchange(own);
    channel.others.forEach((party, index) => {
      if (!sameWords(this.commit(party, openings[index]), commitments[index].subarray(DIGEST_WORDS))) {
        cheating(`party ${party} opened its residuals to something else than it had committed to`);
      }
    });
    if (!this.sumsToZero([own, ...openings])) cheating('an opened value does not match its tag');

    // A party that the cheater fooled in this very check does not answer, and so stops the others too.
    if (channel.others.length > 1) await channel.exchange();
    this.checks++;
    [this.list, this.bitList] = [[], []];
    this.memory.release();
  }

  /** A nonce, the residuals of the bits, and the list, limb by limb. */
  private opening(): Words {
    const count = this.list.reduce((sum, entry) => sum + lengthOf(entry), 0);
    const words = this.memory.words(checkWords(this.bitList.length, count, this.limbs)[1]);
    randomFillSync(bytesOf(words.subarray(0, NONCE_WORDS)));
    this.bitList.forEach((residual, coin) => words.set(residual, NONCE_WORDS + coin));

    const list = this.listIn(words);
    let offset = 0;
    for (const entry of this.list) {
      kernels.combine(rangeOf(list, offset, lengthOf(entry)), [[1, entry]]);
      offset += lengthOf(entry);
    }
    return words;
  }

  private listIn(opening: Words): Ring {
    return limbsIn(opening.subarray(NONCE_WORDS + this.bitList.length), this.limbs);
  }

  private commit(party: number, opening: Words): Words {
    return digest(`check ${this.checks} of party ${party}`, this.runId, bytesOf(opening));
  }

  private sumsToZero(openings: readonly Words[]): boolean {
    const lists = openings.map((opening) => this.listIn(opening));
    const [sum, bits] = [
      this.memory.ring(lengthOf(lists[0]), this.limbs),
      this.memory.words(this.bitList.length),
    ];
    kernels.combine(
      sum,
      lists.map((list): Term => [1, list]),
    );
    const shares = openings.map(
      (opening) => [opening.subarray(NONCE_WORDS, NONCE_WORDS + bits.length)] as const,
    );
    new Pass(bits.length).write([bits], [lazy.xorAnd(shares)]).run();
    return [bits, ...sum].every((words) => sameWords(words, this.memory.zeros(words.length, 1)[0]));
  }
}
