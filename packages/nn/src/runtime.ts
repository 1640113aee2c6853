// From a tensor to the engine that can compute it.
import { checkParty, type Engine, type Graph, type Secret } from '../../mpc/src';
import { refuse, type NdArray } from '../../tensor/src';
import { checkInteger, parseArguments } from './arguments';
import { restoreMasks } from './autograd/masks';
import type { SharedTensor } from './tensor';
import { isClear, type Value } from './values';

interface Runtime {
  readonly engine: Engine;
  /** Running statistics that have changed since the last evaluation. */
  readonly deferred: Set<SharedTensor>;
}

const runtimes = new WeakMap<Graph, Runtime>();

/** Notes which engine a secret came from. */
export function adopt(engine: Engine, { graph }: Secret): void {
  if (!runtimes.has(graph)) runtimes.set(graph, { engine, deferred: new Set() });
}

const runtimeOf = (graph: Graph): Runtime =>
  runtimes.get(graph) ?? refuse('this tensor belongs to no session');

/** Has a tensor computed along with whatever is computed next, so that its history does not pile up. */
export function defer(tensor: SharedTensor): void {
  if (!isClear(tensor.value)) runtimeOf(tensor.value.secret.graph).deferred.add(tensor);
}

function evaluateSecrets(secrets: readonly Secret[]): Promise<void> {
  const { graph } = secrets[0];
  if (secrets.some((secret) => secret.graph !== graph)) refuse('these tensors belong to different sessions');
  const { engine, deferred } = runtimeOf(graph);
  const others = [...deferred].flatMap((tensor) => tensor.value.secret ?? []);
  deferred.clear();
  return engine.evaluate([...secrets, ...others]);
}

/** Computes these tensors together and keeps them, so that they let go of their history. */
export async function evaluate(tensors: readonly SharedTensor[]): Promise<void> {
  const secrets = tensors.flatMap((tensor) => tensor.value.secret ?? []);
  if (secrets.length > 0) await evaluateSecrets(secrets);
}

/** The party that `{ to }` names. A slip here would show a secret to everyone, so `undefined` is no party. */
export function recipientOf(what: string, options: unknown): number | undefined {
  if (options === undefined) return undefined;
  const { to } = parseArguments(what, [options], { to: undefined });
  if (to === undefined && !Object.hasOwn(options as object, 'to')) return undefined;
  return checkInteger(what, 'to', to, 0);
}

export async function reveal(value: Value, to?: number): Promise<NdArray | undefined> {
  const shape = [...value.shape];
  if (isClear(value)) return { shape, data: value.data.slice() };
  const { engine, deferred } = runtimeOf(value.secret.graph);
  if (to !== undefined) checkParty('reveal', to, engine.settings);
  // Both calls are made before any await, so that overlapping reveals keep one order at every party.
  const [, data] = await Promise.all([
    deferred.size > 0 ? evaluateSecrets([value.secret]) : undefined,
    engine.reveal(value.secret, value.bits, to),
  ]);
  return data && { shape, data: restoreMasks(value, data) };
}
