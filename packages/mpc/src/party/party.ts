import type { Hash } from 'node:crypto';
import {
  bytesOf,
  CompactTagError,
  kernels,
  type Backend,
  type NdArray,
  type Shape,
  type Words,
} from '../../../tensor/src';
import { keysOf } from '../dealer/layout';
import type { Preprocessing } from '../dealer/preprocessing';
import { encodeRequests, standalone } from '../dealer/requests';
import type { Staging } from '../dealer/supply';
import { DIGEST_WORDS, startDigest } from '../digest';
import { noCosts, type Engine, type Sealed } from '../engine';
import { asFailure, closed } from '../failure';
import {
  checkGraph,
  checkInput,
  checkParty,
  checkPublished,
  inputNode,
  resultNodes,
  revealNode,
  scheduleOf,
} from '../graph/calls';
import { add, subtract } from '../graph/linear';
import { Graph } from '../graph/node';
import type { Piece } from '../graph/piece';
import { Secret } from '../graph/secret';
import { newVaultSeed, showCommitment } from '../primitives/vault';
import type { Settings } from '../settings';
import { limbsOf } from '../share';
import type { Link } from '../transport/link';
import { agree, announceBytes, announceShape } from './agreement';
import { Channel } from './channel';
import { Checker } from './checker';
import { Executor } from './execute';
import { Profile } from './profile';

export interface PartyOptions {
  readonly party: number;
  readonly settings: Settings;
  /** A link to each other party, in ascending order. */
  readonly peers: readonly Link[];
  readonly preprocessing: Preprocessing;
  readonly backend: Backend;
  readonly staging?: Staging;
  /** Fetch the program's preprocessing, and do nothing with it. */
  readonly rehearsal?: boolean;
}

/** Starts a callback now. Its failure is reported when its call has its turn. */
function started<T>(load: () => T | Promise<T>): Promise<T> {
  const result = (async () => load())();
  result.catch(() => undefined);
  return result;
}

/** One party of the protocol. Each call is planned at once, in the order of the program, and then waits its turn. */
export class Party implements Engine {
  readonly party: number;
  readonly settings: Settings;
  readonly simulated = false;
  readonly rehearsal: boolean;
  readonly costs = noCosts();
  private readonly graph: Graph;
  private readonly channel: Channel;
  private readonly checker: Checker;
  private readonly executor: Executor;
  private lastCall: Promise<unknown> = Promise.resolve();
  private ended?: CompactTagError;

  constructor(private readonly options: PartyOptions) {
    const { party, settings, peers, preprocessing, backend } = options;
    const { seed, runId } = preprocessing;
    const [keys, limbs] = [keysOf(seed, settings), limbsOf(settings)];
    [this.party, this.settings, this.rehearsal] = [party, settings, options.rehearsal ?? false];
    this.graph = new Graph(settings);
    this.channel = new Channel(party, peers, this.costs);
    const profile = new Profile(this.costs);
    this.checker = new Checker(this.channel, runId, limbs, profile);
    const name = `${Buffer.from(runId).toString('hex')} ${party}`;
    const { checker, costs } = this;
    const own = {
      party,
      settings,
      limbs,
      seed,
      key: [keys.ring],
      bitKey: keys.bits,
      name,
      backend,
      checker,
      costs,
      profile,
    };
    this.executor = new Executor(own, this.channel, options);
  }

  async input(owner: number, load: () => NdArray | Promise<NdArray>, bits: number): Promise<Secret> {
    checkParty('input', owner, this.settings);
    const id = this.graph.freshId();
    const loading = owner === this.party ? started(load) : undefined;
    return this.inTurn(async () => {
      const own = await loading;
      if (loading) checkInput(own!, bits, this.settings);
      await agree(this.channel, 'an input', this.program(`input ${id} ${owner} ${bits}`));
      const value = inputNode(this.graph, owner, bits, await announceShape(this.channel, owner, own?.shape));
      const stages = scheduleOf([value.node], startDigest('unused'), id);
      await (value.size > 0 ? this.executor.run(stages, own?.data) : this.checker.check());
      return value;
    });
  }

  async publish(
    owner: number,
    load: () => Uint8Array | Promise<Uint8Array>,
    limit: number,
  ): Promise<Uint8Array> {
    checkParty('publish', owner, this.settings);
    const loading = owner === this.party ? started(load) : undefined;
    return this.inTurn(async () => {
      const own = await loading;
      if (own) checkPublished(own, limit);
      await agree(this.channel, 'a public message', this.program(`publish ${owner} ${limit}`));
      const bytes = await announceBytes(this.channel, owner, limit, own);
      await this.checker.check();
      return bytes;
    });
  }

  async evaluate(values: readonly Secret[]): Promise<void> {
    checkGraph(this.graph, values);
    const program = this.program('evaluate');
    const stages = scheduleOf(resultNodes(values), program);
    return this.inTurn(async () => {
      await agree(this.channel, 'a computation', program);
      await this.executor.run(stages);
    });
  }

  async reveal(value: Secret, bits: number, to?: number): Promise<Float64Array | undefined> {
    if (to !== undefined) checkParty('reveal', to, this.settings);
    checkGraph(this.graph, [value]);
    const program = this.program(`reveal ${bits} ${value.shape.join()}`);
    const result = revealNode(value, to);
    const [computing, opening] = [scheduleOf(result.inputs, program), scheduleOf([result], program)];
    return this.inTurn(async () => {
      await agree(this.channel, 'a reveal', program);
      // Two runs, each with its check: nothing is unmasked until all that led to it has been verified.
      await this.executor.run(computing);
      await this.executor.run(opening);
      if ((to ?? this.party) !== this.party) return undefined;
      const data = new Float64Array(result.size);
      if (this.rehearsal) return data.fill(NaN);
      for (const { start, count, opened } of result.stored!.pieces) {
        kernels.decode(data.subarray(start, start + count), [opened!], bits, this.settings.ring);
      }
      return data;
    });
  }

  async seal(values: readonly Secret[]): Promise<Sealed> {
    checkGraph(this.graph, values);
    const { preprocessing, settings } = this.options;
    const [program, vault] = [this.program('save'), this.graph.freshId()];
    const results = values.map((value, index) =>
      revealNode(subtract(value, this.vaultMask(vault, index, value.shape))),
    );
    const stages = scheduleOf(results, program);
    return this.inTurn(async () => {
      await agree(this.channel, 'saving a checkpoint', program);
      const told = new BigUint64Array(settings.parties * DIGEST_WORDS);
      const request = standalone({ op: 'newVault', parties: settings.parties } as const, vault);
      await preprocessing.fetch(encodeRequests([request]), bytesOf(told));
      await this.executor.run(stages);

      const joined = (pieces: readonly Piece[], size: number): Words => {
        const words = new BigUint64Array(size);
        if (!this.rehearsal) for (const { start, opened } of pieces) words.set(opened!, start);
        return words;
      };
      return {
        seed: newVaultSeed(preprocessing.seed, vault),
        commitments: Array.from({ length: settings.parties }, (_, party) =>
          showCommitment(told.subarray(party * DIGEST_WORDS, (party + 1) * DIGEST_WORDS)),
        ),
        tensors: results.map(({ stored, size }, index) => ({
          shape: values[index].shape,
          masked: joined(stored!.pieces, size),
        })),
      };
    });
  }

  async unseal({ seed, commitments, tensors }: Sealed): Promise<Secret[]> {
    const [program, vault] = [this.program('load'), this.graph.freshId()];
    const values = tensors.map(({ shape, masked }, index) =>
      add(
        Secret.of(this.graph, { op: 'words', words: masked }, [], shape),
        this.vaultMask(vault, index, shape),
      ),
    );
    const stages = scheduleOf(resultNodes(values), program);
    return this.inTurn(async () => {
      await agree(this.channel, 'loading a checkpoint', program);
      const request = encodeRequests([standalone({ op: 'oldVault', commitments } as const, vault)]);
      await this.options.preprocessing.fetch(request, new Uint8Array(0), seed);
      await this.executor.run(stages);
      return values;
    });
  }

  close(): Promise<void> {
    return this.inTurn(async () => {
      await agree(this.channel, 'the end of its program', this.program('close'));
      this.ended = closed();
      await Promise.all([
        this.options.preprocessing.close(),
        ...this.options.peers.map((link) => link.close()),
      ]);
    });
  }

  abort(cause: unknown): void {
    if (this.ended) return;
    const failure = asFailure(cause);
    this.ended = new CompactTagError(failure.kind, `the run has already ended: ${failure.message}`, {
      cause,
    });
    this.options.preprocessing.abort(failure);
    for (const link of this.options.peers) link.abort(failure);
  }

  /** Any failure ends the run for good: a failed or interrupted check can give the key away. */
  private inTurn<T>(call: () => Promise<T>): Promise<T> {
    const result = this.lastCall.then(() => (this.ended ? Promise.reject(this.ended) : call()));
    this.lastCall = result.catch((cause: unknown) => this.abort(cause));
    return result;
  }

  private program(call: string): Hash {
    const { parties, ring, precision, protocol } = this.settings;
    return startDigest(`program ${parties} ${ring} ${precision} ${protocol} ${call}`);
  }

  private vaultMask(vault: number, tensor: number, shape: Shape): Secret {
    return Secret.of(this.graph, { op: 'vaultMask', vault, tensor }, [], shape);
  }
}
