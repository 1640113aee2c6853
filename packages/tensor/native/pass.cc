#include "pass.h"

#include <cstring>

namespace {

// Copies elements `at` to `end` of the pass from a segment, and asks for its next strip.
void copyAhead(u64* out, const Segment& segment, Index at, Index end) {
  memmove(out, segment.words + (at - segment.start), 8 * (end - at));
  const Index next = end - segment.start;
  for (Index i = next; i < std::min(segment.count, next + STRIP); i += 8) __builtin_prefetch(segment.words + i, 0, 2);
}

void join(const Variant& variant, Step& step, Index start, Index length) {
  for (Index at = start; at < start + length;) {
    if (step.count && step.segments->start + step.segments->count <= at) {
      step.segments++, step.count--;
      continue;
    }
    const Segment next = step.count ? *step.segments : Segment{start + length, 0, nullptr};
    const bool inGap = at < next.start;
    const Index end = std::min(start + length, inGap ? next.start : next.start + next.count);
    u64* out = step.out.low + (at - start);
    if (inGap) variant.expand(out, end - at, *step.key, step.numbers[0], step.numbers[1] + at);
    else copyAhead(out, next, at, end);
    at = end;
  }
}

void runStep(const Variant& variant, Step& step, Index start, Index length) {
  const auto [x, y] = step.numbers;
  u64* const out = step.out.low;
  const Term* terms = step.terms;
  switch (step.code) {
    case Code::JOIN:
      return join(variant, step, start, length);
    case Code::SPREAD:
      return variant.spread(out, length, step.segments->words, start, x, y);
    case Code::SUM:
      return variant.combine(step.out, length, terms, step.count);
    case Code::FIELD:
      return variant.field(out, terms->a.ring.low, length, x, y);
    case Code::XOR_AND:
      return variant.xorAnd(out, length, terms, step.count);
    case Code::XOR_GATED:
      return variant.xorGated(out, length, terms, step.count);
    case Code::UNPACK:
      return variant.unpackBits(out, terms->a.ring.low, length);
    case Code::DOT:
      return variant.multiplyAdd[step.out.high ? MIXED : NARROW]({step.out, terms->b.ring, terms->a.ring},
                                                                 {ONCE, {ONCE, ONCE}, {length, 1, 1, 0}});
    case Code::FIELD_DOT:
      *out ^= variant.fieldDot(terms->a.ring.low, terms->b.ring.low, length);
  }
}

// Fetches the next strip from memory, a part before each step, so that waiting for it overlaps the arithmetic.
class Prefetcher {
 public:
  explicit Prefetcher(const Pass& pass) {
    if (pass.length <= STRIP) return;
    for (const Cursor& cursor : pass.cursors) {
      if (cursor.stride == STRIP) planes.push_back(*cursor.pointer);
    }
    std::sort(planes.begin(), planes.end());
    planes.erase(std::unique(planes.begin(), planes.end()), planes.end());
    linesForStep = divideUp(planes.size() * LINES, pass.steps.size());
  }

  void fetch(Index strip, Index step) const {
    const size_t end = std::min(planes.size() * LINES, (step + 1) * linesForStep);
    for (size_t line = step * linesForStep; line < end; line++) {
      __builtin_prefetch(planes[line / LINES] + strip + line % LINES * 8, 0, 2);
    }
  }

 private:
  static constexpr size_t LINES = STRIP / 8;
  std::vector<const u64*> planes;
  size_t linesForStep = 0;
};

}  // namespace

void runPass(const Variant& variant, Pass& pass) {
  if (pass.steps.empty()) return;
  const Prefetcher ahead(pass);
  for (Index start = 0; start < pass.length; start += STRIP) {
    const bool isLast = start + STRIP >= pass.length;
    for (size_t i = 0; i < pass.steps.size(); i++) {
      if (!isLast) ahead.fetch(start + STRIP, i);
      runStep(variant, pass.steps[i], start, std::min(STRIP, pass.length - start));
    }
    for (const Cursor& cursor : pass.cursors) *cursor.pointer += isLast ? 0 : cursor.stride;
  }
}
