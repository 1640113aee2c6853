import { checkParty, hasCheckpoint, rangeBits, type Engine } from '../../mpc/src';
import { refuse, type NdArray } from '../../tensor/src';
import { parseArguments } from './arguments';
import { checkRange, readArray, type TensorData } from './arrays';
import { checkFolder, load, save, type Stateful } from './checkpoint';
import type { TensorOptions } from './ops/create';
import { adopt } from './runtime';
import { SharedTensor } from './tensor';
import { fixed } from './values';

/** One party's part in a run. Every party runs the same script, and makes the same calls in the same order. */
export interface Session {
  /** This party's number, from 0. */
  readonly party: number;
  readonly parties: number;

  /** Shares what `load` returns. It runs at party `owner` alone; the others learn the shape and nothing else. */
  input(
    owner: number,
    load: () => TensorData | Promise<TensorData>,
    options?: TensorOptions,
  ): Promise<SharedTensor>;

  /**
   * Writes this party's file of a new checkpoint into `folder`. Entries are modules, optimizers, schedules,
   * tensors, or public JSON. Secret tensors stay secret.
   */
  save(folder: string, entries: Readonly<Record<string, unknown>>): Promise<void>;

  /** Loads the newest checkpoint that all parties have into `targets`, and gives its tensors and JSON entries. */
  load<Rest = Record<string, unknown>>(
    folder: string,
    targets?: Readonly<Record<string, Stateful>>,
  ): Promise<Rest>;

  /** Whether `load` would find a checkpoint. All parties get the same answer. */
  hasCheckpoint(folder: string): Promise<boolean>;
}

const engines = new WeakMap<Session, Engine>();

export const engineOf = (session: Session): Engine =>
  engines.get(session) ?? refuse('expected the session that the script was given');

export function checkOwner(what: string, engine: Engine, owner: number, load: unknown): void {
  checkParty(what, owner, engine.settings);
  if (typeof load !== 'function') {
    refuse(`${what}: pass a function that returns the data, so that it runs at the owner alone`);
  }
}

/** A copy of an owner's data, which is fit to be shared. */
export function readInput(what: string, { settings }: Engine, source: unknown): NdArray {
  const array = readArray(what, source);
  checkRange(what, array, rangeBits(settings), settings.precision);
  return array;
}

/** Shares data that has passed `readInput`. */
export async function share(
  engine: Engine,
  owner: number,
  load: () => NdArray | Promise<NdArray>,
): Promise<SharedTensor> {
  const secret = await engine.input(owner, load, engine.settings.precision);
  adopt(engine, secret);
  return new SharedTensor({ ...fixed(secret), untyped: true });
}

export function createSession(engine: Engine): Session {
  const session: Session = {
    party: engine.party,
    parties: engine.settings.parties,
    async input(owner, load, options) {
      const { requiresGrad } = parseArguments('input', [options], { requiresGrad: false });
      checkOwner('input', engine, owner, load);
      const tensor = await share(engine, owner, async () => readInput('input', engine, await load()));
      return tensor.requiresGrad_(requiresGrad);
    },
    save: (folder, entries) => save(engine, folder, entries),
    load: <Rest>(folder: string, targets = {}) => load(engine, folder, targets) as Promise<Rest>,
    async hasCheckpoint(folder) {
      checkFolder('hasCheckpoint', folder);
      return hasCheckpoint(engine, folder);
    },
  };
  engines.set(session, engine);
  return Object.freeze(session);
}
