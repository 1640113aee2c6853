#include "contract.h"

namespace {

// Drops limbs that cannot reach the output, and puts the narrower operand first.
Product orderOperands(Nest& nest) {
  auto& [out, a, b] = nest.at;
  if (!out.high) {
    a.high = b.high = nullptr;
    return NARROW;
  }
  if (a.high && !b.high) {
    std::swap(a, b);
    for (Loop& loop : nest.loops) std::swap(loop.a, loop.b);
  }
  return a.high ? WIDE : b.high ? MIXED : WIDENING;
}

// Returns false if the copy is not a transposition of blocks large enough to gain.
bool transpose(const Variant& variant, const Position& at, Loops& loops) {
  if (loops.count < 2 || (at.out.high && !at.a.high)) return false;
  const Loop alongOut = loops.end()[-1];
  Loop* found = std::find_if(loops.begin(), loops.end(), [](const Loop& loop) { return loop.a == 1; });
  if (alongOut.out != 1 || std::abs(alongOut.a) <= 2 || found == loops.end()) return false;
  if (std::min(alongOut.size, found->size) < 4) return false;

  loops.pop();
  const Loop alongA = loops.remove(found);
  walk(at, loops.begin(), loops.end(), [&](const Position& block) {
    variant.transpose(block.out.low, block.a.low, alongA, alongOut);
    if (block.out.high) variant.transpose(block.out.high, block.a.high, alongA, alongOut);
  });
  return true;
}

}  // namespace

void contract(const Variant& variant, Nest& nest, Index threads) {
  if (nest.empty) return;
  const Product product = orderOperands(nest);
  runInThreads(nest, threads, [&](Nest& part, const Workspace* workspace) {
    const Roles roles(part.loops);
    if (!roles.suitGemm()) return runDirect(variant.multiplyAdd[product], variant.lanes, part.at, part.loops);
    runGemm(variant.gemm[product], part.at, roles, workspace ? *workspace : *workspacesFor(1));
  });
}

// Parties must agree on every bit of a public tensor, so the order of additions may depend on neither the
// CPU nor the threads. The GEMM's order is the same in each variant; that of direct loops is not.
void contractFloat(const Variant& variant, Nest& nest) {
  if (nest.empty) return;
  const Roles roles(nest.loops);
  if (roles.suitGemm()) runGemm(variant.gemm[FLOATING], nest.at, roles, *workspacesFor(1));
  else runDirect(portableVariant.multiplyAdd[FLOATING], portableVariant.lanes, nest.at, nest.loops);
}

void move(const Variant& variant, Nest& nest, bool accumulate) {
  if (nest.empty) return;
  if (!nest.at.out.high) nest.at.a.high = nullptr;
  if (accumulate) return runDirect(variant.add, variant.lanes, nest.at, nest.loops);

  Loops sorted = nest.loops;
  const Index apart = sortByOutput(sorted);
  if (apart == sorted.count) {
    if (!transpose(variant, nest.at, sorted)) runDirect(variant.copy, variant.lanes, nest.at, sorted);
    return;
  }
  // An element may be written twice, and then the last step counts.
  const Loop lanes = nest.loops.end()[-1].out ? nest.loops.pop() : ONCE;
  runBlocks(variant.copy, nest.at, nest.loops, lanes);
}
