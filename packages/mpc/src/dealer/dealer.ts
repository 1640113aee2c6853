// The dealer. It draws the seeds, then answers batches of requests until the parties send an empty one.
import { randomBytes } from 'node:crypto';
import {
  Arena,
  bytesOf,
  CompactTagError,
  kernels,
  lazy,
  Pass,
  type Backend,
  type Term,
  type Words,
} from '../../../tensor/src';
import { asFailure } from '../failure';
import { reopenVault } from '../primitives/vault';
import type { Settings } from '../settings';
import { limbsOf } from '../share';
import type { Link } from '../transport/link';
import { Dealing, type DealerState } from './dealing';
import { Corrections, keysOf, SEED_BYTES } from './layout';
import { RUN_ID_BYTES } from './preprocessing';
import { deal, decodeRequests, layoutOf, MAX_REQUEST_BYTES, type Request } from './requests';

export interface DealerCosts {
  /** Computing, without sending or waiting. */
  seconds: number;
  bytes: number;
  /** The times so far at each batch of no requests, with which a benchmark marks off its job. */
  laps: { seconds: number; cpuSeconds: number }[];
}

/** Batches that may be on their way while the next is computed. */
const MOST_UNSENT = 2;

function freshState(settings: Settings, backend: Backend): DealerState {
  const seeds = Array.from({ length: settings.parties }, () => randomBytes(SEED_BYTES));
  const keys = seeds.map((seed) => keysOf(seed, settings));
  const key = Array.from({ length: limbsOf(settings) }, () => new BigUint64Array(1));
  const bitKey = new BigUint64Array(1);
  kernels.combine(
    key,
    keys.map(({ ring }): Term => [1, [ring]]),
  );
  new Pass(1).write([bitKey], [lazy.xorAnd(keys.map(({ bits }) => [bits]))]).run();
  return { settings, backend, seeds, ownSeed: randomBytes(SEED_BYTES), key, bitKey, vaults: new Map() };
}

/** Each party's corrections for a batch. */
function answer(requests: readonly Request[], state: DealerState, memory: Arena): Words[] {
  const layouts = requests.map((request) => layoutOf(request, state.settings));
  const answers = state.seeds.map((_, party) =>
    memory.words(layouts.reduce((sum, { words }) => sum + words[party], 0)),
  );
  let rest = answers;
  requests.forEach((request, index) => {
    const scratch = new Arena();
    const corrections = rest.map((words, party) => new Corrections(words, party));
    deal(request, new Dealing(state, layouts[index], corrections, scratch));
    scratch.release();
    rest = rest.map((words, party) => words.subarray(layouts[index].words[party]));
  });
  return answers;
}

/** The next batch, if all parties ask for the same. Else one could learn a mask by asking to be its owner. */
async function agreedRequests(links: readonly Link[]): Promise<Uint8Array> {
  const [first, ...others] = await Promise.all(links.map((link) => link.receiveUpTo(MAX_REQUEST_BYTES)));
  const different = others.findIndex((bytes) => Buffer.compare(bytes, first) !== 0);
  if (different >= 0) {
    throw new CompactTagError(
      'mismatch',
      `the programs differ: party 0 and party ${different + 1} asked the dealer for different operations`,
    );
  }
  return first;
}

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

async function receiveSeed(link: Link): Promise<Uint8Array> {
  const seed = new Uint8Array(SEED_BYTES);
  await link.receive(seed);
  return seed;
}

/** Serves one run over a link to each party, in order. Resolves when all have closed. */
export async function serveDealer(
  links: readonly Link[],
  settings: Settings,
  backend: Backend,
): Promise<DealerCosts> {
  const costs: DealerCosts = { seconds: 0, bytes: 0, laps: [] };
  try {
    const state = freshState(settings, backend);
    const runId = randomBytes(RUN_ID_BYTES);
    await Promise.all(links.map((link, party) => link.send([runId, state.seeds[party]])));

    const unsent: Promise<void>[] = [];
    for (let batch = await agreedRequests(links); batch.length > 0; batch = await agreedRequests(links)) {
      const requests = decodeRequests(batch);
      if (requests.length === 0) costs.laps.push({ seconds: costs.seconds, cpuSeconds: cpuSeconds() });
      else if (requests[0].op === 'oldVault')
        reopenVault(requests[0], await Promise.all(links.map(receiveSeed)), state);
      const [memory, began] = [new Arena(), performance.now()];
      const answers = answer(requests, state, memory).map(bytesOf);
      costs.seconds += (performance.now() - began) / 1000;
      costs.bytes += answers.reduce((sum, bytes) => sum + bytes.length, 0);

      const sent = Promise.all(links.map((link, party) => link.send([answers[party]]))).then(() =>
        memory.release(),
      );
      // A failed link also fails the next receive, which reports it.
      sent.catch(() => undefined);
      if (unsent.push(sent) > MOST_UNSENT) await unsent.shift();
    }
    await Promise.all(unsent);
    await Promise.all(links.map((link) => link.close()));
    return costs;
  } catch (error) {
    for (const link of links) link.abort(asFailure(error));
    throw error;
  }
}
