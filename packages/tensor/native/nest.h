// Loop nests, for the code that plans a contraction. Not for files built for one instruction set.
#pragma once

#include <algorithm>
#include <cstdlib>

#include "variant.h"

constexpr Index MAX_LOOPS = 64, MAX_SAFE_INTEGER = (Index{1} << 53) - 1;
constexpr Loop ONCE{1, 0, 0, 0};

// Outermost first.
struct Loops {
  Index count = 0;
  Loop items[MAX_LOOPS];

  void push(const Loop& loop) { items[count++] = loop; }
  Loop pop() { return count ? items[--count] : ONCE; }
  Loop remove(Loop* loop) {
    std::rotate(loop, loop + 1, end());
    return pop();
  }
  Loop* begin() { return items; }
  Loop* end() { return items + count; }
  const Loop* begin() const { return items; }
  const Loop* end() const { return items + count; }

  Index steps() const {
    Index product = 1;
    for (const Loop& loop : *this) product *= loop.size;
    return product;
  }

  // Puts loops of greater weight outside, then joins those that continue each other. Ties keep their order.
  template <class Weight>
  void arrange(const Weight& weight) {
    for (Index i = 1; i < count; i++) {
      for (Index j = i; j > 0 && weight(items[j - 1]) < weight(items[j]); j--) std::swap(items[j - 1], items[j]);
    }
    Index kept = 0;
    for (Loop loop : *this) {
      if (loop.size == 1) continue;
      if (kept && continues(items[kept - 1], loop)) loop.size *= items[--kept].size;
      items[kept++] = loop;
    }
    count = kept;
  }

 private:
  static bool continues(const Loop& outer, const Loop& inner) {
    return outer.a == inner.size * inner.a && outer.b == inner.size * inner.b && outer.out == inner.size * inner.out;
  }
};

struct Nest {
  bool empty = false;
  Position at;
  Loops loops;
};

inline bool isWhole(double value, Index least, Index greatest) {
  return value >= least && value <= greatest && value == static_cast<Index>(value);
}

inline Index divideUp(Index x, Index by) { return (x + by - 1) / by; }
inline Index roundUp(Index x, Index to) { return divideUp(x, to) * to; }

// How far a step moves through memory.
inline Index distance(const Loop& loop) { return std::abs(loop.a) + std::abs(loop.b) + std::abs(loop.out); }

inline Ring advance(Ring ring, Index by) {
  return {ring.low ? ring.low + by : nullptr, ring.high ? ring.high + by : nullptr};
}

inline Position advance(const Position& at, const Loop& by, Index steps = 1) {
  return {advance(at.out, by.out * steps), advance(at.a, by.a * steps), advance(at.b, by.b * steps)};
}

// Calls `visit` at each step of the loops.
template <class Visit>
void walk(const Position& at, const Loop* loop, const Loop* end, const Visit& visit) {
  if (loop == end) return visit(at);
  for (Index i = 0; i < loop->size; i++) walk(advance(at, *loop, i), loop + 1, end, visit);
}
