// CompactMatMul. With the result's mask [M], the parties open
//
//     D = [X]·U + E·[B] + [C] + [addend] − [M]                                    from value shares alone,
//
// and, once D is fixed and χ is drawn, keep the residuals
//
//     σ = tag(A)·(Uχ) + E·(tag(B)χ + Δ·Uχ) + (tag(C) + tag(addend) − tag(M) − Δ·D)χ.
//
// The result is the masked value D + [M], whose full tags cost no product: that is OptMAC. Truncating it
// needs no further opening: that is OptMAC with truncation.
import {
  kernels,
  lazy,
  rangeOf,
  rowsOf,
  type Lazy,
  type LazyTerm,
  type Nest,
  type Ring,
} from '../../../tensor/src';
import { fillsOnce, reach, slabs, TILE, type Range } from '../graph/tiling';
import type { Coin } from '../party/coins';
import type { Workspace } from '../party/workspace';
import { limbsOf, type Half } from '../share';
import { compressibleLoop, compression, type Compression } from './compress';
import type { Job, Primitive, Tile } from './primitive';
import { addCrossTerms, dealTriple, elementWiseProduct, productTiles, simulateProduct } from './product';

export interface CompactProduct {
  readonly op: 'compactProduct';
  readonly nest: Nest;
  /** Where the addend begins in the third input, if there is one. */
  readonly addend?: number;
}

/** The terms of D, or of its tag, that are not products. */
function linearTerms(job: Job<CompactProduct>, half: Half, range: Range, work: Workspace): LazyTerm[] {
  const terms: LazyTerm[] = [
    [1, work.material.half(half, 'C', range.start)],
    [-1, work.material.half(half, 'mask', range.start)],
  ];
  if (job.addend === undefined) return terms;
  const start = job.addend + job.start + range.start;
  return [...terms, [1, work.inputs[2].half(half, { start, count: range.count })]];
}

/** `out += a · b`, where `a` gives any run of its operand. */
type Contraction = readonly [out: Ring, a: (range: Range) => Lazy, b: Ring];

/** Runs contractions over one nest, with `a` computed in slabs that stay in the cache. */
function inSlabs(nest: Nest, work: Workspace, ...contractions: Contraction[]): void {
  for (const part of slabs(nest, 'a', TILE)) {
    const range = reach(part, 'a');
    const onSlab = { loops: part.loops, a: part.a - range.start, b: part.b, out: part.out };
    for (const [out, a, b] of contractions) {
      work.scratch.scoped(() => kernels.contract(out, work.load(a(range), range.count), b, onSlab));
    }
  }
}

function residuals(job: Job<CompactProduct>, plan: Compression, D: Ring, coin: Coin, work: Workspace): Ring {
  const { scratch, limbs, key } = work;
  const chi = work.load([coin.ringCombiners()], plan.combiners);
  const [compressed, other] = [work.inputs[plan.operand], work.inputs[1 - plan.operand]];

  const [opened, tag] = [scratch.zeros(plan.operandSize, limbs), scratch.zeros(plan.operandSize, limbs)];
  inSlabs(
    plan.ofOperand,
    work,
    [opened, (range) => [compressed.opened(range)], chi],
    [tag, (range) => compressed.mask('tag', range), chi],
  );
  kernels.combine(tag, [
    [1, tag],
    [1, opened, key],
  ]);

  const sigma = scratch.zeros(plan.residualSize, limbs);
  const rest = (range: Range): Lazy =>
    lazy.sum(limbs, [...linearTerms(job, 'tag', range, work), [-1, rowsOf(D, range.start), key]]);
  inSlabs(
    plan.product,
    work,
    [sigma, (range) => other.mask('tag', range), opened],
    [sigma, (range) => [other.opened(range)], tag],
  );
  inSlabs(plan.ofOutput, work, [sigma, rest, chi]);
  return sigma;
}

/** Tiling may leave a part no loop to compress along, and a product that sums nothing has no work to save. */
const compressedLoop = ({ nest, count }: Job<CompactProduct>): number | undefined =>
  fillsOnce(nest, count) ? undefined : compressibleLoop(nest, count);

/** The residuals that a tile adds to the list, besides its round's one. */
export function residualCount(job: Job<CompactProduct>): number {
  const index = compressedLoop(job);
  return index === undefined ? 0 : job.count / job.nest.loops[index].size;
}

export const compactProduct: Primitive<CompactProduct> = {
  form: 'masked',
  split(operation, size): Tile<CompactProduct>[] {
    const { addend } = operation;
    const tiles = productTiles(operation, size);
    if (addend === undefined) return tiles;
    return tiles.map((tile) => ({
      ...tile,
      reads: [...tile.reads, { start: addend + tile.start, count: tile.count }],
    }));
  },
  needs: ({ count }) => ({ mask: { kind: 'random', count }, C: { kind: 'chosen', count } }),
  messages: ({ count }, settings) => [count * limbsOf(settings)],

  deal(job, dealing) {
    dealing.random('mask');
    dealTriple(job, dealing);
  },

  *run(job, work) {
    const { nest, count } = job;
    const rest = (half: Half): LazyTerm[] => linearTerms(job, half, { start: 0, count }, work);
    const halfOfD = (half: Half): Ring => {
      const sum = work.copy(lazy.sum(work.limbs, rest(half)), count);
      addCrossTerms(sum, half, nest, work);
      return sum;
    };

    const index = compressedLoop(job);
    if (index === undefined) {
      const share = elementWiseProduct(job, rest, work) ?? { value: halfOfD('value'), tag: halfOfD('tag') };
      work.outputMasked((yield* work.open(share, count))[0]);
      return;
    }
    const D = yield* work.openUnchecked(halfOfD('value'));
    work.outputMasked(D[0]);
    work.checker.afterCoin((coin) => {
      work.timed('tagSeconds', () => {
        work.scratch.scoped(() =>
          work.checker.append(residuals(job, compression(nest, count, index), D, coin, work)),
        );
      });
    });
  },

  simulate({ nest, addend }, inputs, clear) {
    const out = simulateProduct(nest, inputs, clear);
    if (addend !== undefined)
      kernels.combine(out, [
        [1, out],
        [1, rangeOf(inputs[2], addend, clear.size)],
      ]);
    return out;
  },
};
