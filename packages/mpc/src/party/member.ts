import type { Backend, Lazy, LazyTerm, Ring, Words } from '../../../tensor/src';
import type { Costs } from '../engine';
import type { Settings } from '../settings';
import type { Half } from '../share';
import type { Checker } from './checker';
import type { Profile } from './profile';

/** What stays the same for one party throughout a run. */
export interface Member {
  readonly party: number;
  readonly settings: Settings;
  readonly limbs: number;
  readonly seed: Uint8Array;
  /** Δ_i. */
  readonly key: Ring;
  readonly bitKey: Words;
  /** Tells this party's buffers from those of any other party or run that uses the same backend. */
  readonly name: string;
  readonly backend: Backend;
  readonly checker: Checker;
  readonly costs: Costs;
  readonly profile: Profile;
}

/** To add a public c, party 0 adds c to its value share, and every party adds Δ_i·c to its tag. */
export function publicTerms({ party, key }: Member, half: Half, c: Lazy): LazyTerm[] {
  if (half === 'tag') return [[1, c, key]];
  return party === 0 ? [[1, c]] : [];
}
