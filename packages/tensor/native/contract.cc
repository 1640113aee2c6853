#include "contract.h"

#include <system_error>
#include <thread>
#include <vector>

namespace {

// Starting a thread takes about as long as a tenth of this many steps.
constexpr Index STEPS_PER_THREAD = Index{1} << 21;

// The calling thread owns its helpers' workspaces too, so that their pages stay mapped between calls.
const Workspace* workspacesFor(Index threads) {
  thread_local std::vector<Workspace> workspaces;
  if (Index(workspaces.size()) < threads) workspaces.resize(threads);
  return workspaces.data();
}

// Sorts the loops by their stride in the output, and counts the outer ones whose steps write apart from
// each other, whatever the inner loops do. In col2im those are the image and the channel.
Index sortByOutput(Loops& loops) {
  loops.arrange([](const Loop& loop) { return std::abs(loop.out); });
  Index apart = loops.count, reach = 0;
  for (Index i = loops.count - 1; i >= 0; i--) {
    const Loop& loop = loops.items[i];
    if (std::abs(loop.out) <= reach) apart = i;
    reach += (loop.size - 1) * std::abs(loop.out);
  }
  return apart;
}

// Parts that may run at once. The next phase begins when all of them are done.
using Phase = std::vector<Nest>;

// Whether bands of `size` steps of loop `index` can overlap their neighbours in the output, but no others.
bool onlyNeighboursMeet(const Loops& sorted, Index index, Index size) {
  Index reach = 0;
  for (Index i = index + 1; i < sorted.count; i++) reach += (sorted.items[i].size - 1) * std::abs(sorted.items[i].out);
  return (size + 1) * std::abs(sorted.items[index].out) > reach;
}

// Cuts the nest into phases of at most `count` parts that write different elements. A col2im with few channels is
// cut into bands of rows, of which the even ones go first.
std::vector<Phase> share(Nest nest, Index count) {
  const Index apart = sortByOutput(nest.loops);
  Index best = -1, bestSize = 0;
  double leastCost = Roles(nest.loops).cost();
  for (Index i = 0; i <= apart && i < nest.loops.count; i++) {
    const Index phases = i < apart ? 1 : 2;
    Loops part = nest.loops;
    Index& size = part.items[i].size;
    size = divideUp(size, phases * count);
    if (size > 4 * PANEL) size = roundUp(size, PANEL);
    const double cost = phases * Roles(part).cost();
    if (cost < leastCost && (i < apart || onlyNeighboursMeet(part, i, size))) best = i, bestSize = size, leastCost = cost;
  }
  if (best < 0) return {{nest}};

  std::vector<Phase> phases(best < apart ? 1 : 2);
  const Loop cut = nest.loops.items[best];
  for (Index start = 0; start < cut.size; start += bestSize) {
    Nest& part = phases[start / bestSize % phases.size()].emplace_back(nest);
    part.at = advance(nest.at, cut, start);
    part.loops.items[best].size = std::min(bestSize, cut.size - start);
  }
  return phases;
}

template <class Run>
void runAtOnce(Phase& parts, const Run& run) {
  if (parts.empty()) return;
  const Workspace* workspaces = workspacesFor(parts.size());
  std::vector<std::thread> helpers;
  helpers.reserve(parts.size());
  for (size_t i = 1; i < parts.size(); i++) {
    try {
      helpers.emplace_back(run, std::ref(parts[i]), workspaces + i);
    } catch (const std::system_error&) {
      run(parts[i], workspaces + i);  // The system has no thread to spare.
    }
  }
  run(parts[0], workspaces);
  for (std::thread& helper : helpers) helper.join();
}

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
  const auto run = [&](Nest& part, const Workspace* workspace) {
    const Roles roles(part.loops);
    if (!roles.suitGemm()) return runDirect(variant.multiplyAdd[product], variant.lanes, part.at, part.loops);
    runGemm(variant.gemm[product], part.at, roles, workspace ? *workspace : *workspacesFor(1));
  };
  threads = std::min(threads, nest.loops.steps() / STEPS_PER_THREAD);
  if (threads <= 1) return run(nest, nullptr);
  for (Phase& phase : share(nest, threads)) runAtOnce(phase, run);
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
