// The part of a comparison that works on bits: r_low > c_low, for the dealer's r and a public c. The dealer's
// tables let each digit of c select "greater" and "equal" with no message, and a tree of AND gates merges them.
import { kernels, lazy, type Arena, type Plane, type Row, type Words } from '../../../tensor/src';
import { BitDealing } from '../dealer/bit-dealing';
import type { BitRows } from '../dealer/bit-rows';
import type { Dealing } from '../dealer/dealing';
import type { Layout } from '../dealer/layout';
import { BitShares } from '../party/bit-shares';
import type { Workspace } from '../party/workspace';
import type { BitShare } from '../share';
import type { Circuit } from './circuit';
import type { Rounds } from './primitive';

/** Rows that tell which elements of some public words have each value of a digit. */
class Digits {
  private readonly digits: { source: number; low: number; bits: number; rows: Row[] }[] = [];

  constructor(private readonly room: BitRows) {}

  is(source: number, low: number, bits: number): Row[] {
    const rows = this.room.rows(2 ** bits);
    this.digits.push({ source, low, bits, rows });
    return rows;
  }

  /** The memory for one tile, with these rows filled in. */
  memoryFor(sources: readonly Words[], scratch: Arena): Words {
    const memory = scratch.words(this.room.words);
    for (const { source, low, bits, rows } of this.digits) {
      kernels.digitRows(this.room.within(memory, rows), sources[source], low, bits);
    }
    return memory;
  }
}

function recordDealer(circuit: Circuit, count: number, layout: Layout): { bits: BitDealing; digits: Digits } {
  const bits = new BitDealing(count, layout);
  const digits = new Digits(bits);
  for (const digit of circuit.digits) {
    const is = digits.is(0, digit.low, digit.bits);
    let above: Plane = is.at(-1)!;
    for (let v = is.length - 2; v >= 0; v--) {
      bits.give('tables', digit.firstRow + v, above);
      above = lazy.xorAnd([[above], [is[v]]]);
    }
  }

  const masks: Plane[] = [];
  for (const [signal, row] of circuit.maskRows) masks[signal] = bits.random('masks', row);
  circuit.levels
    .flatMap((level) => level.gates)
    .forEach(({ x, y }, row) => bits.give('products', row, lazy.xorAnd([[masks[x], masks[y]]])));

  const top = digits.is(0, circuit.width - 1, 1)[1];
  circuit.results.forEach((_, threshold) => {
    bits.give('flippedTops', threshold, lazy.xorAnd([[top], [digits.is(1 + threshold, 0, 1)[1]]]));
  });
  return { bits, digits };
}

function lookUpDigits(circuit: Circuit, digits: Digits, bits: BitShares): BitShare[] {
  const signals: BitShare[] = [];
  for (const digit of circuit.digits) {
    const above = Array.from({ length: 2 ** digit.bits - 1 }, (_, v) =>
      bits.dealt('tables', digit.firstRow + v),
    );
    for (const { greater, equal, threshold } of digit.lookups) {
      const is = digits.is(threshold, digit.low, digit.bits);
      signals[greater] = bits.xor(above.map((row, v) => [row, is[v]]));
      if (equal === undefined) continue;
      // r = c is (r > c) ⊕ (r > c − 1), and r > −1 always.
      signals[equal] = bits.xor(
        [[signals[greater]], ...above.map((row, v) => [row, is[v + 1]] as const)],
        is[0],
      );
    }
  }
  return signals;
}

/** With u = x ⊕ p and v = y ⊕ q opened, [x ∧ y] = v·[x] ⊕ u·[q] ⊕ [p ∧ q]. */
function mergeDigits(circuit: Circuit, signals: BitShare[], bits: BitShares): void {
  const masks: BitShare[] = [];
  const opened: Row[] = [];
  let productRow = 0;
  for (const { opens, gates } of circuit.levels) {
    for (const signal of opens) masks[signal] = bits.dealt('masks', circuit.maskRows.get(signal)!);
    const values = bits.open(opens.map((signal) => [signals[signal], masks[signal]]));
    opens.forEach((signal, index) => (opened[signal] = values[index]));

    for (const { x, y, plus, out } of gates) {
      const terms = [
        [signals[x], opened[y]],
        [masks[y], opened[x]],
        [bits.dealt('products', productRow++)],
      ] as const;
      signals[out] = bits.xor(plus === undefined ? terms : [...terms, [signals[plus]]]);
    }
  }
}

function recordParty(
  circuit: Circuit,
  count: number,
  layout: Layout,
  party: number,
): { bits: BitShares; digits: Digits; results: Row[] } {
  const bits = new BitShares(count, layout, party);
  const digits = new Digits(bits);
  const signals = lookUpDigits(circuit, digits, bits);
  mergeDigits(circuit, signals, bits);
  const results = bits.open(
    circuit.results.map((signal, threshold) => [signals[signal], bits.dealt('flippedTops', threshold)]),
  );
  return { bits, digits, results };
}

const MOST_RECORDINGS = 64;

/** Records once for all tiles of a circuit whose corrections lie alike. */
function remembered<T>(
  record: (circuit: Circuit, count: number, layout: Layout, party: number) => T,
): (circuit: Circuit, layout: Layout, party?: number) => T {
  const byCircuit = new WeakMap<Circuit, Map<string, T>>();
  return (circuit, layout, party = 0) => {
    const { need } = layout.slots.tables;
    const places = Object.values(layout.slots).map(({ holder, offsets }) => `${holder}@${offsets.join()}`);
    const key = `${need.count} ${party} ${places.join(' ')}`;
    const known = byCircuit.get(circuit) ?? new Map<string, T>();
    if (!known.has(key)) {
      if (known.size === MOST_RECORDINGS) known.clear();
      byCircuit.set(circuit, known.set(key, record(circuit, need.count, layout, party)));
    }
    return known.get(key)!;
  };
}

const [dealerFor, partyFor] = [remembered(recordDealer), remembered(recordParty)];

/** Deals the tables of `r`, the gates' masks and products, and `r_top ⊕ λ` for each threshold's λ. */
export function dealGreater(circuit: Circuit, r: Words, flips: readonly Words[], dealing: Dealing): void {
  const { bits, digits } = dealerFor(circuit, dealing.layout);
  bits.run(digits.memoryFor([r, ...flips], dealing.scratch), dealing);
}

/** Opens `(r_low > c_low) ⊕ r_top ⊕ λ` for each threshold's `c`, as packed bits. */
export function* openGreater(circuit: Circuit, c: readonly Words[], work: Workspace): Rounds<Words[]> {
  const { bits, digits, results } = partyFor(circuit, work.material.layout, work.party);
  const memory = digits.memoryFor(c, work.scratch);
  yield* bits.run(memory, work);
  return results.map((row) => bits.within(memory, [row]));
}
