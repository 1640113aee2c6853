// The shape of a comparison: which digits are looked up, and which AND gates merge them into r > c.

const DIGIT_BITS = 3;

/** Secret bits are numbered signals. A span of digits that includes the lowest has no use for `equal`. */
interface Span {
  readonly greater: number;
  readonly equal?: number;
}

/** A digit of r, with the dealer's rows `r_j > v` from `firstRow`, and the digits of c that meet it. */
export interface Digit {
  readonly low: number;
  readonly bits: number;
  readonly firstRow: number;
  readonly lookups: (Span & { readonly threshold: number })[];
}

/** `out = plus ⊕ (x ∧ y)`. */
export interface Gate {
  readonly x: number;
  readonly y: number;
  readonly plus?: number;
  readonly out: number;
}

/** One round: the signals that are masked and opened for the first time, then the gates. */
export interface Level {
  readonly opens: number[];
  readonly gates: Gate[];
}

export interface Circuit {
  readonly width: number;
  readonly digits: readonly Digit[];
  readonly tableRows: number;
  readonly levels: readonly Level[];
  /** The row of the dealer's masks that hides each opened signal. */
  readonly maskRows: ReadonlyMap<number, number>;
  readonly gateCount: number;
  /** The signal r_low > c_low for each threshold. */
  readonly results: readonly number[];
}

/**
 * For each threshold and digit, the first threshold that has the same bits up to there. The low digits of
 * c − t depend on no other bits of t, so such thresholds share gates. The dealer learns no more than this of them.
 */
export type Kinship = readonly (readonly number[])[];

export function kinshipOf(thresholds: readonly number[], width: number): Kinship {
  const digits = Math.ceil((width - 1) / DIGIT_BITS);
  const periods = Array.from(
    { length: digits },
    (_, digit) => 2 ** Math.min(width - 1, DIGIT_BITS * (digit + 1)),
  );
  const alike = (t: number, u: number, period: number): boolean =>
    (BigInt(t) - BigInt(u)) % BigInt(period) === 0n;
  return thresholds.map((t) =>
    periods.map((period) => thresholds.findIndex((u) => u === t || alike(t, u, period))),
  );
}

function build(width: number, kinship: Kinship): Circuit {
  const digits: Digit[] = [];
  let tableRows = 0;
  for (let low = 0; low < width - 1; low += DIGIT_BITS) {
    const bits = Math.min(DIGIT_BITS, width - 1 - low);
    digits.push({ low, bits, firstRow: tableRows, lookups: [] });
    tableRows += 2 ** bits - 1;
  }

  const levels: Level[] = [];
  const maskRows = new Map<number, number>();
  const spans = new Map<string, Span>();
  let signals = 0;

  const and = (depth: number, x: number, y: number, plus?: number): number => {
    const level = (levels[depth] ??= { opens: [], gates: [] });
    for (const signal of [x, y].filter((signal) => !maskRows.has(signal))) {
      maskRows.set(signal, maskRows.size);
      level.opens.push(signal);
    }
    level.gates.push({ x, y, plus, out: signals });
    return signals++;
  };

  const span = (first: number, end: number, threshold: number): Span => {
    const key = `${first} ${end} ${kinship[threshold][end - 1]}`;
    let result = spans.get(key);
    if (result) return result;
    if (end - first === 1) {
      result = { greater: signals++, equal: first > 0 ? signals++ : undefined };
      digits[first].lookups.push({ ...result, threshold });
    } else {
      const depth = Math.ceil(Math.log2(end - first)) - 1;
      const [low, high] = [
        span(first, first + 2 ** depth, threshold),
        span(first + 2 ** depth, end, threshold),
      ];
      result = {
        greater: and(depth, high.equal!, low.greater, high.greater),
        equal: low.equal === undefined ? undefined : and(depth, high.equal!, low.equal),
      };
    }
    spans.set(key, result);
    return result;
  };

  const results = kinship.map((_, threshold) => span(0, digits.length, threshold).greater);
  const gateCount = levels.reduce((count, level) => count + level.gates.length, 0);
  return { width, digits, tableRows, levels, maskRows, gateCount, results };
}

const MOST_CACHED = 256;
const circuits = new Map<string, Circuit>();

export function circuitFor({ width, kinship }: { width: number; kinship: Kinship }): Circuit {
  const key = `${width} ${kinship.join()}`;
  if (!circuits.has(key)) {
    if (circuits.size === MOST_CACHED) circuits.clear();
    circuits.set(key, build(width, kinship));
  }
  return circuits.get(key)!;
}
