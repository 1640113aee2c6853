// What the tables are made of.
import { isDisturbed, type Results } from './results';

/** A command's figures. One that has not been run, or has failed, gives NaN for each. */
export type Lookup = (command: string) => Record<string, number>;

export type Table = string[][];

export type Section = (look: Lookup, peers: Results['peers']) => Table;

export const shown = (value: number, digits: number, unit = ''): string =>
  Number.isFinite(value)
    ? `${Number(value.toPrecision(digits)).toLocaleString('en', { maximumFractionDigits: 4 })}${unit}`
    : '–';
export const seconds = (value: number): string => shown(value, 3);
export const ratio = (a: number, b: number): string => shown(a / b, 3, '×');
/** Marks a row that rests on a disturbed run. */
export const marked = (label: string, ...runs: Record<string, number>[]): string =>
  runs.some(isDisturbed) ? `${label} †` : label;
/** A speed-up means nothing if the machine was disturbed much more in one run than in the other. */
export const speedUp = (key: string, [slow, fast]: Record<string, number>[]): string =>
  Math.abs(slow.stolenPart - fast.stolenPart) > 0.1 ? '–' : ratio(slow[key], fast[key]);
export const megabytes = (bytes: number): string => shown(bytes / 1e6, 3);
export const gigabytes = (bytes: number): string => shown(bytes / 1e9, 3);
export const code = (text: string): string => `\`${text}\``;

export const bench = (job: string, ...flags: string[]): string => ['bench', job, ...flags].join(' ');
