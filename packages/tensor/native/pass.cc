#include "pass.h"

#include <cstring>

namespace {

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
    else memmove(out, next.words + (at - next.start), 8 * (end - at));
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

}  // namespace

void runPass(const Variant& variant, Pass& pass) {
  // Strips gain nothing where steps only fill memory, and a long copy need not fetch what it overwrites.
  const auto fills = [](const Step& step) { return step.code == Code::JOIN; };
  if (pass.temporaries == 0 && std::all_of(pass.steps.begin(), pass.steps.end(), fills)) {
    for (Step& step : pass.steps) join(variant, step, 0, pass.length);
    return;
  }
  for (Index start = 0; start < pass.length; start += STRIP) {
    if (start) {
      for (const Cursor& cursor : pass.cursors) *cursor.pointer += cursor.stride;
    }
    for (Step& step : pass.steps) runStep(variant, step, start, std::min(STRIP, pass.length - start));
  }
}
