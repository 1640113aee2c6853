import type { NdArray, Shape, Words } from '../../tensor/src';
import type { Secret } from './graph/secret';
import type { Settings } from './settings';

/** What one party has spent so far. A simulation predicts the counts and leaves the times at zero. */
export interface Costs {
  /** Payload sent to the other parties. */
  sentBytes: number;
  /** Corrections from the dealer to all parties together. */
  dealerBytes: number;
  rounds: number;
  /** Tags of matrix products and convolutions, with their compression and residuals. */
  tagSeconds: number;
  /** Value shares of matrix products and convolutions. */
  outputSeconds: number;
  /** Comparisons, selections and look-ups, with their residuals. */
  compareSeconds: number;
  /** Openings with their residuals, element-wise products, and the terms of other products that are not products. */
  openSeconds: number;
  truncateSeconds: number;
  /** Local linear maps: sums, copies, public factors. */
  linearSeconds: number;
  /** Sending to, and waiting for, the other parties. */
  networkSeconds: number;
  /** Waiting for preprocessing. */
  dealerWaitSeconds: number;
}

/** Secrets in a form that outlives the run's key. One party's is of no use without all the others'. */
export interface Sealed {
  /** This party's own, and secret. The rest is the same at all parties. */
  readonly seed: Uint8Array;
  readonly commitments: readonly string[];
  readonly tensors: readonly { readonly shape: Shape; readonly masked: Words }[];
}

/**
 * Runs recorded operations: one party of the protocol, or the simulator. Every party makes the same
 * calls in the same order. Calls may overlap, and run one at a time. When one resolves, all that was
 * opened for it has been checked. After a failed run, every call rejects.
 */
export interface Engine {
  readonly party: number;
  readonly settings: Settings;
  /** A simulation acts as party 0, but runs every party's `load` and receives every result. */
  readonly simulated: boolean;
  /** A rehearsal only collects preprocessing. It reveals NaN, and a job must write no result. */
  readonly rehearsal: boolean;
  readonly costs: Readonly<Costs>;

  /**
   * Shares `round(data · 2^bits)`. `load` runs at the owner alone; the others learn the shape.
   * NaN, and integers past ±2^(k−2−f), are refused before anything is sent.
   */
  input(owner: number, load: () => NdArray | Promise<NdArray>, bits: number): Promise<Secret>;

  /** Hands public bytes, at most `limit` of them, from the owner to everyone. All get the same bytes. */
  publish(owner: number, load: () => Uint8Array | Promise<Uint8Array>, limit: number): Promise<Uint8Array>;

  /** Computes these values and keeps them, so that they no longer hold on to their history. */
  evaluate(values: readonly Secret[]): Promise<void>;

  /** Gives `value / 2^bits` to every party, or to party `to` alone, and `undefined` to the others. */
  reveal(value: Secret, bits: number, to?: number): Promise<Float64Array | undefined>;

  /** For checkpoints. A simulation has none. */
  seal(values: readonly Secret[]): Promise<Sealed>;
  unseal(sealed: Sealed): Promise<Secret[]>;

  /** Confirms that every party has reached the end of the same program, and closes the links. */
  close(): Promise<void>;

  /** Ends the run for good, and tells the other members that it has ended. */
  abort(cause: unknown): void;
}

export const noCosts = (): Costs => ({
  sentBytes: 0,
  dealerBytes: 0,
  rounds: 0,
  tagSeconds: 0,
  outputSeconds: 0,
  compareSeconds: 0,
  openSeconds: 0,
  truncateSeconds: 0,
  linearSeconds: 0,
  networkSeconds: 0,
  dealerWaitSeconds: 0,
});
