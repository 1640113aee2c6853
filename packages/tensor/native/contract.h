// Runs loop nests: contract.cc chooses between the packed GEMM and direct loops, and threads.cc shares out the work.
#pragma once

#include <functional>
#include <memory>

#include "nest.h"

constexpr Index MAX_THREADS = 256;
constexpr Index HUGE_PAGE = Index{1} << 21;

void contract(const Variant& variant, Nest& nest, Index threads);
void contractFloat(const Variant& variant, Nest& nest);
void move(const Variant& variant, Nest& nest, bool accumulate);

// The loops of a nest by their part in a matrix product: `a` and `b` have lines of their own.
struct Roles {
  explicit Roles(const Loops& loops);
  bool suitGemm() const;
  double cost() const;

  Loops batch, a, b, sum;
};

// One thread's room for packed panels.
class Workspace {
 public:
  Workspace();
  u64* words() const { return memory.get(); }

 private:
  std::unique_ptr<u64, void (*)(void*)> memory;
};

// The calling thread owns its helpers' workspaces too, so that their pages stay mapped between calls.
const Workspace* workspacesFor(Index threads);

// Sorts the loops by their stride in the output, and counts the outer ones whose steps write apart from
// each other, whatever the inner loops do. In col2im those are the image and the channel.
Index sortByOutput(Loops& loops);

// Calls `run` on parts of the nest, from up to `threads` threads. Where it is not cut, there is no workspace.
using PartRunner = std::function<void(Nest& part, const Workspace* workspace)>;
void runInThreads(Nest& nest, Index threads, const PartRunner& run);

void runGemm(const Gemm& gemm, const Position& at, Roles roles, const Workspace& workspace);

// Reorders the loops for speed, so the order of steps must not matter.
void runDirect(BlockKernel kernel, Index lanes, const Position& at, Loops& loops);

// Runs the kernel along `lanes` at each step of the loops, in their order.
void runBlocks(BlockKernel kernel, const Position& at, Loops& loops, Loop lanes, Loop outerSum = ONCE,
               Loop innerSum = ONCE);

void adviseHugePages(void* alignedStart, Index bytes);
