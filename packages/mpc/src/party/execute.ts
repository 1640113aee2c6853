// Runs a schedule at one party.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Words } from '../../../tensor/src';
import { layoutOf, standalone } from '../dealer/requests';
import { Supply, totalWords, type Delivery, type Order } from '../dealer/supply';
import { DIGEST_WORDS } from '../digest';
import type { Schedule } from '../graph/schedule';
import { primitiveOf } from '../primitives/operations';
import type { Rounds } from '../primitives/primitive';
import type { Settings } from '../settings';
import type { Channel } from './channel';
import { finishRoundWithCoin } from './coins';
import type { Member } from './member';
import type { PartyOptions } from './party';
import { activityOf, type Activity } from './profile';
import { Workspace } from './workspace';

/** Sockets move only between turns of the event loop, so computing pauses this often. */
const MILLISECONDS_BETWEEN_TURNS = 1;

/** All that a schedule asks of the dealer, in order: a coin for each round, then each task's material. */
export function ordersOf(stages: Schedule, firstCoin: number, settings: Settings): Order[] {
  const orders = stages
    .flat()
    .flatMap(({ job, layout }): Order[] =>
      layout ? [{ request: primitiveOf(job).forDealer?.(job) ?? job, layout }] : [],
    );
  if (stages.length === 1) return orders;
  const request = standalone(
    { op: 'coins', parties: settings.parties } as const,
    0,
    firstCoin,
    stages.length - 1,
  );
  return [{ request, layout: layoutOf(request, settings) }, ...orders];
}

interface Running {
  readonly activity: Activity;
  readonly work: Workspace;
  readonly rounds: Rounds;
  readonly inbox: Words[];
}

export class Executor {
  private coins = 0;
  private lastTurn = 0;

  constructor(
    private readonly own: Member,
    private readonly channel: Channel,
    private readonly options: Pick<PartyOptions, 'preprocessing' | 'staging' | 'rehearsal'>,
  ) {}

  /** Runs the schedule, using it up so that finished tasks can be collected, and checks all that it opened. */
  async run(stages: Schedule, ownInput?: Float64Array): Promise<void> {
    const { own, channel } = this;
    const [roundCount, firstCoin] = [stages.length - 1, this.coins];
    const supply = this.supply(ordersOf(stages, firstCoin, own.settings));
    this.coins += roundCount;
    if (this.options.rehearsal) return supply.drain();
    const commitments = roundCount > 0 ? await this.deliver(supply) : undefined;
    const coinWords = own.settings.parties * DIGEST_WORDS;
    const coinSource = { seed: own.seed, securityBits: own.settings.ring };

    let running: Running[] = [];
    const awaitingCoin: Workspace[] = [];
    // Nothing but the check needs residuals, so they are computed a round late, in time otherwise spent waiting.
    let due: (() => void)[] = [];
    const leaveResiduals = async (): Promise<void> => {
      for (const step of due.splice(0)) {
        step();
        await this.breathe();
      }
    };
    const advance = ({ activity, work, rounds, inbox }: Running): void => {
      const step = own.profile.charge(activity, () => rounds.next(inbox));
      if (step.done) awaitingCoin.push(work);
      else running.push({ activity, work, rounds, inbox: channel.post(step.value) });
    };

    for (let round = 0; round <= roundCount; round++) {
      const resumed = running.reverse();
      running = [];
      for (let task = resumed.pop(); task; task = resumed.pop()) {
        advance(task);
        await this.breathe();
      }

      const starting = stages[round].reverse();
      for (let task = starting.pop(); task; task = starting.pop()) {
        const work = new Workspace(own, task, task.layout && (await this.deliver(supply)), ownInput);
        const { job } = task;
        const activity = activityOf(job);
        const rounds = own.profile.charge(activity, () => primitiveOf(job).run(job, work));
        if (rounds) advance({ activity, work, rounds, inbox: [] });
        else work.retire();
        await this.breathe();
      }

      if (!commitments) return;
      if (round === 0) {
        await channel.finishRound();
        continue;
      }
      const committed = commitments.words.subarray((round - 1) * coinWords, round * coinWords);
      const coin = await finishRoundWithCoin(
        channel,
        firstCoin + round - 1,
        committed,
        coinSource,
        leaveResiduals,
      );
      const checked = awaitingCoin.splice(0);
      due = [...own.checker.useCoin(coin), () => checked.forEach((work) => work.retire())];
    }
    await leaveResiduals();
    if (running.length > 0) throw new Error('a task took more rounds than it declared');
    commitments!.release();
    await own.checker.check();
  }

  private supply(orders: readonly Order[]): Supply {
    this.own.costs.dealerBytes += 8 * orders.reduce((sum, { layout }) => sum + totalWords(layout), 0);
    return new Supply(orders, this.options.preprocessing, this.own.party, this.options.staging);
  }

  private async deliver(supply: Supply): Promise<Delivery> {
    const began = performance.now();
    const delivery = await supply.next();
    this.own.costs.dealerWaitSeconds += (performance.now() - began) / 1000;
    return delivery;
  }

  private async breathe(): Promise<void> {
    const began = performance.now();
    if (began - this.lastTurn < MILLISECONDS_BETWEEN_TURNS) return;
    await nextTurn();
    this.lastTurn = performance.now();
    this.own.costs.networkSeconds += (this.lastTurn - began) / 1000;
  }
}
