import type { Operation } from '../primitives/operations';
import { primitiveOf } from '../primitives/operations';
import type { Job } from '../primitives/primitive';
import { newVault, type NewVault, type OldVault } from '../primitives/vault';
import type { Settings } from '../settings';
import { coinCommitments, type CoinCommitments } from './coin-commitments';
import type { Dealing } from './dealing';
import { layOut, type Layout, type Needs } from './layout';

/** What a party asks of the dealer: operations, shapes and positions. Never data, a share or an opened value. */
export type Request = Job<Operation | CoinCommitments | NewVault | OldVault>;

/** A request that is not a tile of any node. */
export const standalone = <Op>(operation: Op, id: number, start = 0, count = 0): Job<Op> => ({
  ...operation,
  id,
  tile: 0,
  start,
  count,
  inputs: [],
});

interface Dealt {
  needs?(request: Request): Needs;
  deal?(request: Request, dealing: Dealing): void;
}

function dealt(request: Request): Dealt {
  if (request.op === 'coins') return coinCommitments;
  if (request.op === 'newVault') return newVault;
  return request.op === 'oldVault' ? {} : primitiveOf(request);
}

export const layoutOf = (request: Request, settings: Settings): Layout =>
  layOut(dealt(request).needs?.(request) ?? {}, request, settings);

export function deal(request: Request, dealing: Dealing): void {
  dealt(request).deal?.(request, dealing);
  dealing.finish();
}

export const MAX_REQUEST_BYTES = 2 ** 24;

export const encodeRequests = (requests: readonly Request[]): Uint8Array =>
  Buffer.from(JSON.stringify(requests));

/** Only for bytes that all parties sent alike: one of them is honest, so they are well formed. */
export const decodeRequests = (bytes: Uint8Array): Request[] =>
  JSON.parse(new TextDecoder().decode(bytes)) as Request[];
