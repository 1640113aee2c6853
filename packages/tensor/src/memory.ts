// Working memory. Fresh pages cost more than most kernels do, so buffers are recycled through one pool.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { allocateWords, kernels } from './kernels';
import type { Ring, Words } from './ring';

const WORDS_PER_MIB = 2 ** 17;
/** Every 64 MiB allocated sets off the collector, so slabs grow large. Pages that nobody touches cost nothing. */
const [FIRST_SLAB, LARGEST_SLAB] = [16 * WORDS_PER_MIB, 1024 * WORDS_PER_MIB];
/** Blocks up to this size are cut from slabs, and stay in the pool for good. */
const LARGEST_CUT = 2 * WORDS_PER_MIB;
const MOST_IDLE_IN_LARGE_BLOCKS = 512 * WORDS_PER_MIB;
/** Between collections, loans may grow by twice the peak of other use, within these bounds, or by a tenth. */
const [LEAST_GARBAGE, MOST_GARBAGE] = [8 * WORDS_PER_MIB, 160 * WORDS_PER_MIB];
/** Three cache lines between blocks, or equal offsets in them would all compete for one cache set. */
const STAGGER = 24;

/** A power of two, or for a large block the next eighth of one. */
function blockSize(count: number): number {
  if (count <= LARGEST_CUT) return count <= 8 ? 8 : 1 << (32 - Math.clz32(count - 1));
  const eighth = 2 ** Math.ceil(Math.log2(count)) / 8;
  return Math.ceil(count / eighth) * eighth;
}

let collector: (() => void) | undefined;

function collectGarbage(): void {
  if (!collector) {
    setFlagsFromString('--expose-gc');
    collector = runInNewContext('gc') as () => void;
  }
  collector();
}

interface Loan {
  readonly owner: WeakRef<object>;
  /** None once they have been given back. */
  readonly blocks: Words[];
}

const wordsIn = (blocks: readonly Words[]): number => blocks.reduce((sum, block) => sum + block.length, 0);

class Pool {
  /** By the leading zeros of their size. */
  private readonly idle = Array.from({ length: 32 }, (): Words[] => []);
  /** Oldest first. */
  private readonly idleLarge: Words[] = [];
  private slab: Words = new BigUint64Array(0);
  private nextSlab = FIRST_SLAB;
  private loans: Loan[] = [];
  private lent = 0;
  private lentAtCollection = 0;
  /** Words in use that are not lent. */
  private working = 0;
  private peakWorking = 0;

  take(count: number): Words {
    const size = blockSize(count);
    const block = this.reuse(size) ?? (this.reclaim() ? this.reuse(size) : undefined) ?? this.grow(size);
    this.working += block.length;
    this.peakWorking = Math.max(this.peakWorking, this.working);
    return block;
  }

  give(block: Words): void {
    this.working -= block.length;
    this.shelve(block);
  }

  private shelve(block: Words): void {
    if (block.length > LARGEST_CUT) {
      this.idleLarge.push(block);
      while (wordsIn(this.idleLarge) > MOST_IDLE_IN_LARGE_BLOCKS) this.idleLarge.shift();
      return;
    }
    this.idle[Math.clz32(block.length)].push(block);
  }

  lend(owner: object, blocks: Words[]): void {
    this.loans.push({ owner: new WeakRef(owner), blocks });
    this.lent += wordsIn(blocks);
    this.working -= wordsIn(blocks);
  }

  /** Ends the loan of these blocks, and empties their list. */
  recall(blocks: Words[]): void {
    this.lent -= wordsIn(blocks);
    this.lentAtCollection = Math.min(this.lentAtCollection, this.lent);
    for (const block of blocks.splice(0)) this.shelve(block);
  }

  private reuse(size: number): Words | undefined {
    if (size <= LARGEST_CUT) return this.idle[Math.clz32(size)].pop();
    const index = this.idleLarge.findLastIndex(
      (block) => block.length >= size && block.length <= 1.25 * size,
    );
    return index < 0 ? undefined : this.idleLarge.splice(index, 1)[0];
  }

  private grow(size: number): Words {
    if (size > LARGEST_CUT) return allocateWords(size);
    if (this.slab.length < size) {
      this.slab = allocateWords(this.nextSlab);
      this.nextSlab = Math.min(LARGEST_SLAB, 8 * this.nextSlab);
    }
    const block = this.slab.subarray(0, size);
    this.slab = this.slab.subarray(size < 512 ? size : size + STAGGER);
    return block;
  }

  /** The collector does not see that lent blocks are running out, so it is started from here, if that is due. */
  private reclaim(): boolean {
    const allowed = Math.max(
      LEAST_GARBAGE,
      Math.min(MOST_GARBAGE, 2 * this.peakWorking),
      this.lentAtCollection / 10,
    );
    if (this.lent < this.lentAtCollection + allowed) return false;
    collectGarbage();
    this.loans = this.loans.filter(({ owner, blocks }) => {
      if (!owner.deref()) this.recall(blocks);
      return blocks.length > 0;
    });
    this.lentAtCollection = this.lent;
    return true;
  }
}

const pool = new Pool();

/** Buffers that are released together. They come with old contents, and must not be used once released. */
export class Arena {
  private blocks: Words[] = [];
  private lent?: Words[];

  words(count: number): Words {
    const block = pool.take(count);
    this.blocks.push(block);
    return block.length === count ? block : block.subarray(0, count);
  }

  ring(count: number, limbs: number): Ring {
    return limbs === 1 ? [this.words(count)] : [this.words(count), this.words(count)];
  }

  zeros(count: number, limbs: number): Ring {
    const ring = this.ring(count, limbs);
    kernels.combine(ring, []);
    return ring;
  }

  /** Releases what `work` allocates as soon as it returns, while that is still in the cache for the next user. */
  scoped<T>(work: () => T): T {
    const mark = this.blocks.length;
    const result = work();
    this.releaseFrom(mark);
    return result;
  }

  release(): void {
    this.releaseFrom(0);
    if (this.lent) pool.recall(this.lent);
  }

  /**
   * Releases the buffers some time after `owner` has become unreachable, unless `release` comes first. Whoever
   * uses them must hold `owner`.
   */
  releaseAfter(owner: object): void {
    pool.lend(owner, (this.lent = this.blocks));
    this.blocks = [];
  }

  private releaseFrom(mark: number): void {
    while (this.blocks.length > mark) pool.give(this.blocks.pop()!);
  }
}
