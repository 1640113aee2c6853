// The Beaver product of masked operands X = E + [A] and Y = U + [B]: [XY] = [X]·U + E·[B] + [C].
// As a primitive it computes full tags, as plain SPDZ2k does; CompactMatMul takes only its value shares.
import {
  inMemory,
  kernels,
  lazy,
  lengthOf,
  swapOperands,
  type Lazy,
  type LazyTerm,
  type Nest,
  type Ring,
} from '../../../tensor/src';
import type { Dealing } from '../dealer/dealing';
import {
  fillsOnce,
  onOwnRuns,
  reach,
  slabs,
  stepsIn,
  TILE,
  tileNest,
  type NestTile,
  type Range,
} from '../graph/tiling';
import type { Workspace } from '../party/workspace';
import type { Half, LazyShare } from '../share';
import type { Clear } from '../simulator/clear';
import { broadcasterOf } from './broadcast';
import type { Job, Primitive, Tile } from './primitive';

export interface Product {
  readonly op: 'product';
  readonly nest: Nest;
}

/** Elements of an output, or of an operand's mask, that a matrix product works on at a time. */
const GEMM_TILE = 2 ** 20;

const stepsOf = ({ loops }: Nest): number => loops.reduce((steps, loop) => steps * loop.size, 1);

/** Whether each element of both operands and the output is used often, so that packing pays. */
const isComputeBound = (nest: Nest): boolean =>
  stepsOf(nest) >= 4 * Math.max(stepsIn(nest, 'a'), stepsIn(nest, 'b'), stepsIn(nest, 'out'));

export function productTiles<Op extends { readonly nest: Nest }>(operation: Op, size: number): Tile<Op>[] {
  const tiles: NestTile[] = tileNest(operation.nest, size, isComputeBound(operation.nest) ? GEMM_TILE : TILE);
  return tiles.map(({ start, count, nest }) => ({
    start,
    count,
    operation: { ...operation, nest },
    reads: [reach(nest, 'a'), reach(nest, 'b')],
  }));
}

/** Orders the operands so that `b` is the larger. */
function inOrderOfSize<T>(nest: Nest, [first, second]: readonly T[]): { small: T; large: T; whole: Nest } {
  if (reach(nest, 'a').count <= reach(nest, 'b').count) return { small: first, large: second, whole: nest };
  return { small: second, large: first, whole: swapOperands(nest) };
}

/** Cuts the larger operand into slabs: its mask is never expanded whole. */
function bySlabs<T>(nest: Nest, operands: readonly T[]): { small: T; large: T; whole: Nest; parts: Nest[] } {
  const { small, large, whole } = inOrderOfSize(nest, operands);
  const { start } = reach(whole, 'a');
  const parts = slabs({ ...whole, a: whole.a - start }, 'b', isComputeBound(nest) ? GEMM_TILE : TILE);
  return { small, large, whole, parts };
}

const onSlab = (part: Nest): Nest => ({ ...part, b: onOwnRuns(part).b });

/** Deals [C], with C = A·B mod 2^k. */
export function dealTriple({ nest, count, inputs }: Job<{ readonly nest: Nest }>, dealing: Dealing): void {
  const { small, large, whole, parts } = bySlabs(nest, inputs);
  const C = dealing.scratch.zeros(count, 1);
  const maskIn = (id: number, { start, count }: Range): Ring =>
    inMemory([dealing.mask(id, start)], count, dealing.scratch);
  const A = maskIn(small, reach(whole, 'a'));
  for (const part of parts) {
    dealing.scratch.scoped(() =>
      dealing.backend.contract(C, A, maskIn(large, reach(part, 'b')), onSlab(part)),
    );
  }
  dealing.give('C', C[0]);
}

/** Adds [X]·U + E·[B] to `out`, on value shares or on tags: two products of k by k+s bits. */
export function addCrossTerms(out: Ring, half: Half, nest: Nest, work: Workspace): void {
  const { small, large, whole, parts } = bySlabs(nest, work.inputs);
  const { backend, scratch } = work;
  const multiply = (): void => {
    const run = reach(whole, 'a');
    const [X, E] = [small.half(half, run), [small.opened(run)]].map((x) => work.load(x, run.count));
    for (const part of parts) {
      scratch.scoped(() => {
        const slab = reach(part, 'b');
        const [U, B] = [[large.opened(slab)], large.mask(half, slab)].map((y) => work.load(y, slab.count));
        backend.contract(out, X, U, onSlab(part), {
          a: small.name(half, run),
          b: large.name('opened', slab),
        });
        backend.contract(out, E, B, onSlab(part), {
          a: small.name('opened', run),
          b: large.name(`${half} mask`, slab),
        });
      });
    }
  };
  if (fillsOnce(nest, lengthOf(out))) scratch.scoped(multiply);
  else work.timed(half === 'value' ? 'outputSeconds' : 'tagSeconds', () => scratch.scoped(multiply));
}

/** `rest` plus both halves of [X]·U + E·[B], if the product sums nothing and so needs no pass of its own. */
export function elementWiseProduct(
  { nest, count }: Job<{ readonly nest: Nest }>,
  rest: (half: Half) => LazyTerm[],
  work: Workspace,
): LazyShare | undefined {
  const { small, large, whole } = inOrderOfSize(nest, work.inputs);
  const [spreadX, spreadY] = [broadcasterOf(whole, 'a', count, work), broadcasterOf(whole, 'b', count, work)];
  if (!spreadX || !spreadY) return undefined;
  const [x, y] = [reach(whole, 'a'), reach(whole, 'b')];
  const [E, U] = [spreadX([small.opened(x)]), spreadY([large.opened(y)])];
  const sum = (half: Half): Lazy =>
    lazy.sum(work.limbs, [
      [1, spreadX(small.half(half, x)), U],
      [1, spreadY(large.mask(half, y)), E],
      ...rest(half),
    ]);
  return { value: sum('value'), tag: sum('tag') };
}

export function simulateProduct(nest: Nest, [x, y]: readonly Ring[], clear: Clear): Ring {
  const out = clear.output();
  kernels.combine(out, []);
  kernels.contract(out, x, y, nest);
  return out;
}

export const product: Primitive<Product> = {
  form: 'share',
  split: productTiles,
  needs: ({ count }) => ({ C: { kind: 'chosen', count } }),
  deal: dealTriple,

  run(job, work) {
    const C = work.material.share('C');
    const whole = elementWiseProduct(job, (half) => [[1, C[half]]], work);
    const out = work.output(whole ?? C);
    if (whole) return;
    addCrossTerms(out.value, 'value', job.nest, work);
    addCrossTerms(out.tag, 'tag', job.nest, work);
  },

  simulate: ({ nest }, inputs, clear) => simulateProduct(nest, inputs, clear),
};
