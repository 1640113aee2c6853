import { bytesOf, lazy, type KeyStream, type Plane, type Words } from '../../../tensor/src';
import { COIN_PART_WORDS, coinPart, commitToCoinPart } from '../dealer/coin-commitments';
import { SEED_BYTES } from '../dealer/layout';
import { DIGEST_WORDS, digest, sameWords } from '../digest';
import { cheating } from '../failure';
import type { Channel } from './channel';

/** A joint coin, expanded into combiners χ. Each call gives new ones. */
export class Coin {
  private streams = 0;

  constructor(
    private readonly key: Uint8Array,
    private readonly securityBits: number,
  ) {}

  fieldCombiners(): KeyStream {
    return { key: this.key, stream: this.streams++, start: 0 };
  }

  ringCombiners(): Plane {
    const words = lazy.stream(this.key, this.streams++, 0);
    return this.securityBits < 64 ? lazy.field(words, 0, this.securityBits) : words;
  }
}

/**
 * Ends the current round with this party's part of coin number `index`, and gives the coin. It checks the
 * round before, which has been received in full. `commitments` has the dealer's hash of each party's part.
 */
export async function finishRoundWithCoin(
  channel: Channel,
  index: number,
  commitments: Words,
  own: { readonly seed: Uint8Array; readonly securityBits: number },
  meanwhile: () => Promise<void>,
): Promise<Coin> {
  const part = coinPart(own.seed, index);
  const received = channel.post({ parts: [part], words: COIN_PART_WORDS });
  await channel.finishRound(meanwhile);

  const parts = received.toSpliced(channel.party, 0, part);
  for (const party of channel.others) {
    const commitment = commitments.subarray(party * DIGEST_WORDS, (party + 1) * DIGEST_WORDS);
    if (!sameWords(commitToCoinPart(party, index, parts[party]), commitment)) {
      cheating(`party ${party} sent a part of a coin that does not match its commitment`);
    }
  }
  return new Coin(bytesOf(digest('coin', ...parts.map(bytesOf))).subarray(0, SEED_BYTES), own.securityBits);
}
