// Shares a large product out among threads.
#include <atomic>
#include <vector>

#include "contract.h"
#include "crew.h"

namespace {

// Waking a thread takes about as long as a tenth of this many steps.
constexpr Index STEPS_PER_THREAD = Index{1} << 21;

// One loop in parts of `size` steps. In two phases, the even parts run first, and then the odd ones.
struct Cut {
  Index loop, size, phases;
  double cost;
};

// Whether the parts that a loop has been cut into can overlap their neighbours in the output, but no others.
bool onlyNeighboursMeet(const Loops& part, Index index) {
  Index reach = 0;
  for (Index i = index + 1; i < part.count; i++) reach += (part.items[i].size - 1) * std::abs(part.items[i].out);
  return (part.items[index].size + 1) * std::abs(part.items[index].out) > reach;
}

// Loops whose steps write apart can be cut anywhere. The next takes two phases: it is the rows of a col2im.
Cut cheapestCut(Loops& loops, Index threads) {
  const Index apart = sortByOutput(loops);
  Cut best{-1, 0, 1, Roles(loops).cost()};
  for (Index i = 0; i <= apart && i < loops.count; i++) {
    const Index phases = i < apart ? 1 : 2;
    Loops part = loops;
    Index& size = part.items[i].size;
    size = divideUp(size, phases * threads);
    if (size > 4 * PANEL) size = roundUp(size, PANEL);
    const double cost = phases * Roles(part).cost();
    if (cost < best.cost && (i < apart || onlyNeighboursMeet(part, i))) best = {i, size, phases, cost};
  }
  return best;
}

void runPhase(const Nest& nest, const Cut& cut, Index phase, Index threads, const PartRunner& run) {
  const Loop whole = nest.loops.items[cut.loop];
  threads = std::min(threads, divideUp(whole.size, cut.phases * cut.size));
  const Workspace* workspaces = workspacesFor(threads);
  std::atomic<Index> next{phase * cut.size};
  thread_local Crew crew;
  crew.run(threads, [&](size_t member) {
    for (Index start; (start = next.fetch_add(cut.phases * cut.size)) < whole.size;) {
      Nest part = nest;
      part.at = advance(nest.at, whole, start);
      part.loops.items[cut.loop].size = std::min(cut.size, whole.size - start);
      run(part, workspaces + member);
    }
  });
}

}  // namespace

const Workspace* workspacesFor(Index threads) {
  thread_local std::vector<Workspace> workspaces;
  if (Index(workspaces.size()) < threads) workspaces.resize(threads);
  return workspaces.data();
}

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

void runInThreads(Nest& nest, Index threads, const PartRunner& run) {
  threads = std::min(threads, nest.loops.steps() / STEPS_PER_THREAD);
  if (threads <= 1) return run(nest, nullptr);
  const Cut cut = cheapestCut(nest.loops, threads);
  if (cut.loop < 0) return run(nest, nullptr);
  for (Index phase = 0; phase < cut.phases; phase++) runPhase(nest, cut, phase, threads, run);
}
