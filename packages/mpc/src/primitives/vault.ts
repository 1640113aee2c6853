// The mask B of a checkpoint: the sum of one stream from each party's seed for that checkpoint. Stored
// values are P = W − B, so the dealer can deal [B] again under a later run's key without ever seeing P.
import { bytesOf, CompactTagError, kernels, lazy, type LazyTerm, type Words } from '../../../tensor/src';
import type { DealerState, Dealing } from '../dealer/dealing';
import { SEED_BYTES, vaultPosition, type Needs } from '../dealer/layout';
import { DIGEST_WORDS, digest } from '../digest';
import { elementTiles, type Job, type Primitive } from './primitive';

/** `[B]` for one tensor. */
export interface VaultMask {
  readonly op: 'vaultMask';
  readonly vault: number;
  readonly tensor: number;
}

/** Asks for new seeds, and for the commitments to them. Its id names the vault. */
export interface NewVault {
  readonly op: 'newVault';
  readonly parties: number;
}

/** Comes with each party's stored seed, sent apart from the request since it is secret. */
export interface OldVault {
  readonly op: 'oldVault';
  readonly commitments: readonly string[];
}

/** A new seed needs no message: the party and the dealer both expand it from the party's seed for the run. */
export function newVaultSeed(runSeed: Uint8Array, vault: number): Uint8Array {
  const words = new BigUint64Array(SEED_BYTES / 8);
  kernels.expand(words, runSeed, vaultPosition(vault).stream, 0);
  return bytesOf(words);
}

const commit = (party: number, seed: Uint8Array): Words => digest(`checkpoint seed of party ${party}`, seed);

export const showCommitment = (words: Words): string => Buffer.from(bytesOf(words)).toString('hex');

export const seedMatches = (party: number, seed: Uint8Array, commitments: readonly string[]): boolean =>
  showCommitment(commit(party, seed)) === commitments[party];

export const newVault = {
  needs: ({ parties }: Job<NewVault>): Needs => ({
    commitments: { kind: 'told', count: parties * DIGEST_WORDS },
  }),

  deal({ id, parties }: Job<NewVault>, dealing: Dealing): void {
    const seeds = dealing.state.seeds.map((seed) => newVaultSeed(seed, id));
    dealing.state.vaults.set(id, seeds);
    const commitments = dealing.scratch.words(parties * DIGEST_WORDS);
    seeds.forEach((seed, party) => commitments.set(commit(party, seed), party * DIGEST_WORDS));
    dealing.tell('commitments', commitments);
  },
};

/** The commitments come from every party's file alike, so an honest party vouches for them. */
export function reopenVault(
  { id, commitments }: Job<OldVault>,
  seeds: Uint8Array[],
  state: DealerState,
): void {
  const party = seeds.findIndex((seed, party) => !seedMatches(party, seed, commitments));
  if (party >= 0) {
    throw new CompactTagError(
      'storage',
      `party ${party} presented a seed that does not belong to this checkpoint`,
    );
  }
  state.vaults.set(id, seeds);
}

export const vaultMask: Primitive<VaultMask> = {
  form: 'share',
  split: (_, size) => elementTiles(size, []),
  needs: ({ count }) => ({ B: { kind: 'chosen', count } }),

  deal({ vault, tensor, start }, dealing) {
    const seeds = dealing.state.vaults.get(vault)!;
    const streams = seeds.map((seed): LazyTerm => [1, [lazy.stream(seed, tensor, start)]]);
    dealing.give('B', lazy.sum(1, streams)[0]);
  },

  run(_, work) {
    work.output(work.material.share('B'));
  },

  simulate() {
    throw new Error('a simulation has no checkpoints');
  },
};
