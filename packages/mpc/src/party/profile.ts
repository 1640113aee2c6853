import type { Costs } from '../engine';
import type { Operation } from '../primitives/operations';

export type Activity = Exclude<
  Extract<keyof Costs, `${string}Seconds`>,
  'networkSeconds' | 'dealerWaitSeconds'
>;

const ACTIVITIES: Record<Operation['op'], Activity> = {
  constant: 'linearSeconds',
  words: 'linearSeconds',
  combine: 'linearSeconds',
  move: 'linearSeconds',
  scale: 'linearSeconds',
  take: 'linearSeconds',
  put: 'linearSeconds',
  scan: 'linearSeconds',
  vaultMask: 'linearSeconds',
  input: 'openSeconds',
  mask: 'openSeconds',
  product: 'openSeconds',
  compactProduct: 'openSeconds',
  reveal: 'openSeconds',
  truncate: 'truncateSeconds',
  compare: 'compareSeconds',
  select: 'compareSeconds',
  oneHot: 'compareSeconds',
};

export const activityOf = ({ op }: Operation): Activity => ACTIVITIES[op];

/** Adds a party's computing to its costs. Each moment counts once, for the innermost activity. */
export class Profile {
  private current?: Activity;
  private since = 0;

  constructor(private readonly costs: Costs) {}

  charge<T>(activity: Activity | undefined, work: () => T): T {
    const outer = this.switchTo(activity);
    const result = work();
    this.switchTo(outer);
    return result;
  }

  /** `work`, to be charged to the present activity whenever it runs. */
  later<A>(work: (argument: A) => void): (argument: A) => void {
    const activity = this.current;
    return (argument) => this.charge(activity, () => work(argument));
  }

  private switchTo(activity?: Activity): Activity | undefined {
    const [previous, now] = [this.current, performance.now()];
    if (previous) this.costs[previous] += (now - this.since) / 1000;
    [this.current, this.since] = [activity, now];
    return previous;
  }
}
