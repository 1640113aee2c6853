import { Arena, bytesOf, type Words } from '../../../tensor/src';
import { finishDigest, startDigest } from '../digest';
import type { Costs } from '../engine';
import type { Broadcast } from '../primitives/primitive';
import type { Link } from '../transport/link';

/** A round goes out in frames of about this many words, so that the first travel while the rest are computed. */
const FRAME_WORDS = 2 ** 16;

/** Several broadcasts as one message from each party. */
interface Frame {
  readonly sent: readonly Words[];
  /** By peer. */
  readonly received: readonly Words[];
}

/** Broadcast among the parties, in rounds. Every length is known beforehand from the program. */
export class Channel {
  /** The other parties, in the order of the links and of what is received. */
  readonly others: readonly number[];
  private transcript = startDigest('transcript');
  private queued: { broadcast: Broadcast; inbox: Words[] }[] = [];
  private queuedWords = 0;
  private frames: Frame[] = [];
  private transfers: Promise<unknown>[] = [];
  private filling = new Arena();
  private reading = new Arena();

  constructor(
    readonly party: number,
    private readonly links: readonly Link[],
    private readonly costs: Costs,
  ) {
    this.others = links.map((_, index) => (index < party ? index : index + 1));
  }

  /**
   * Adds to the current round. The parts must stay as they are until it is over. The list returned then
   * holds the other senders' words, until the end of the round after.
   */
  post(broadcast: Broadcast): Words[] {
    const inbox: Words[] = [];
    this.queued.push({ broadcast, inbox });
    this.queuedWords += broadcast.words;
    if (this.queuedWords >= FRAME_WORDS) this.flush();
    return inbox;
  }

  /** `meanwhile` is work to do while the round travels, and while slower parties catch up. */
  async finishRound(meanwhile?: () => Promise<void>): Promise<void> {
    this.flush();
    if (meanwhile) await meanwhile();
    const began = performance.now();
    await Promise.all(this.transfers.splice(0));
    this.costs.networkSeconds += (performance.now() - began) / 1000;
    this.costs.rounds++;

    // Two parties cannot be told different things.
    for (const { sent, received } of this.links.length > 1 ? this.frames : []) {
      for (const words of received.toSpliced(this.party, 0, ...sent)) this.transcript.update(bytesOf(words));
    }
    this.frames = [];
    this.reading.release();
    [this.reading, this.filling] = [this.filling, this.reading];
  }

  /** A whole round in which every party sends these many words. */
  async exchange(...parts: Words[]): Promise<Words[]> {
    const inbox = this.post({ parts, words: parts.reduce((sum, part) => sum + part.length, 0) });
    await this.finishRound();
    return inbox;
  }

  /** A hash of all that was broadcast since the last call, as this party saw it. */
  takeTranscript(): Words {
    const hash = this.transcript;
    this.transcript = startDigest('transcript');
    return finishDigest(hash);
  }

  private flush(): void {
    const queued = this.queued;
    if (queued.length === 0) return;
    [this.queued, this.queuedWords] = [[], 0];
    const began = performance.now();

    const sent = queued.flatMap(({ broadcast }) => broadcast.parts);
    const bytes = sent.map(bytesOf);
    const received = this.others.map((peer, index) => {
      const expected = queued.filter(({ broadcast }) => (broadcast.from ?? peer) === peer);
      const words = this.filling.words(expected.reduce((sum, { broadcast }) => sum + broadcast.words, 0));
      let offset = 0;
      for (const { broadcast, inbox } of expected)
        inbox.push(words.subarray(offset, (offset += broadcast.words)));

      const transfer = Promise.all([
        this.links[index].receive(bytesOf(words)),
        this.links[index].send(bytes),
      ]);
      // A failure is reported when the round is finished.
      transfer.catch(() => undefined);
      this.transfers.push(transfer);
      return words;
    });
    this.frames.push({ sent, received });
    this.costs.sentBytes += this.links.length * bytes.reduce((sum, part) => sum + part.length, 0);
    this.costs.networkSeconds += (performance.now() - began) / 1000;
  }
}
