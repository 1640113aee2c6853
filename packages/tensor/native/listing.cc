// Reads and checks the listing of a pass, and finds room for its temporaries.
#include <stdexcept>
#include <string>

#include "pass.h"

namespace {

void require(bool holds, const char* message) {
  if (!holds) throw std::range_error(std::string("pass: ") + message);
}

// A cache line apart, or equal offsets in them would all compete for one cache set.
struct alignas(64) Temporary {
  u64 words[STRIP + 8];
};

class Reader {
 public:
  Reader(Pass& pass, Listing& listing) : pass(pass), listing(listing) {
    // Nothing may move once it is pointed to. A step takes at least eight numbers, and an operand two.
    const Index numbers = listing.end - listing.next;
    pass.steps.reserve(numbers / 8 + 1);
    pass.terms.reserve(numbers / 2);
    pass.segments.reserve(numbers / 2);
    uses.reserve(numbers / 2);
    extents.reserve(numbers / 2);
  }

  void read() {
    while (listing.next < listing.end) readStep();
    requireApart();
    placeTemporaries();
  }

 private:
  struct Name {
    Index buffer, offset;
  };
  struct Use {
    u64** pointer;
    Index temporary;
    bool defines;
  };
  struct Extent {
    const u64 *start, *end;
    bool written;
  };

  Pass& pass;
  Listing& listing;
  std::vector<Use> uses;
  std::vector<Index> lastUses;
  std::vector<Extent> extents;

  Index number(const double*& at, Index least = 0, Index greatest = MAX_SAFE_INTEGER) const {
    require(at < listing.end, "the listing is cut short");
    require(isWhole(*at, least, greatest), "a number is out of range");
    return Index(*at++);
  }

  Name name() {
    const Index buffer = number(listing.next, TEMPORARY, Index(listing.buffers.size()) - 1);
    return {buffer, number(listing.next, WHOLE)};
  }

  u64* memory(Name name, Index count, bool written = false) {
    require(name.buffer >= 0, "an operand must be in memory");
    const Span buffer = listing.buffers[name.buffer];
    require(name.offset == WHOLE ? buffer.count == count : name.offset + count <= buffer.count,
            "a buffer has the wrong length");
    u64* start = buffer.words + std::max<Index>(0, name.offset);
    if (count) extents.push_back({start, start + count, written});
    return start;
  }

  void plane(u64*& pointer, Name name, bool written = false) {
    if (name.buffer != TEMPORARY) {
      pointer = memory(name, pass.length, written);
      return pass.cursors.push_back({&pointer, STRIP});
    }
    const Index known = lastUses.size();
    require(written ? name.offset == known : name.offset >= 0 && name.offset < known, "a temporary is out of order");
    if (written) lastUses.emplace_back();
    lastUses[name.offset] = uses.size();
    uses.push_back({&pointer, name.offset, written});
  }

  void bits(u64*& pointer, Name name) {
    pointer = memory(name, divideUp(pass.length, 64));
    pass.cursors.push_back({&pointer, STRIP / 64});
  }

  bool isOneWord(Name name) const {
    return name.buffer >= 0 && name.offset == WHOLE && listing.buffers[name.buffer].count == 1;
  }

  void operand(Operand& x, Name low, Name high = {ABSENT, 0}) {
    x.repeated = isOneWord(low);
    if (x.repeated) x.ring.low = memory(low, 1);
    else plane(x.ring.low, low);
    if (high.buffer == ABSENT) return;
    if (x.repeated) x.ring.high = memory(high, 1);
    else plane(x.ring.high, high);
  }

  Term& addTerm(Step& step) {
    step.count++;
    return pass.terms.emplace_back();
  }

  void readSegments(Step& step, const double* numbers, Index count) {
    Index covered = 0;
    for (; step.count < count; step.count++) {
      const Index start = number(numbers, covered, pass.length), length = number(numbers, 0, pass.length - start);
      require(step.key || start == covered, "a gap has no key");
      pass.segments.push_back({start, length, memory(name(), length)});
      covered = start + length;
    }
    require(step.key || covered == pass.length, "a gap has no key");
  }

  void readOperands(Step& step, const double* numbers, Index count) {
    switch (step.code) {
      case Code::JOIN:
        for (Index& position : step.numbers) position = number(numbers);
        return readSegments(step, numbers, count);
      case Code::SPREAD:
        for (Index& size : step.numbers) size = number(numbers, 1);
        return pass.segments.push_back({0, 0, memory(name(), step.numbers[1])});
      case Code::SUM:
        while (4 * step.count < count) {
          Term& term = addTerm(step);
          const Index sign = number(numbers, -1, 1);
          require(sign != 0, "the sign must be 1 or -1");
          term.negative = sign < 0;
          const Name names[] = {name(), name(), name(), name()};
          operand(term.a, names[0], names[1]);
          if (names[2].buffer != ABSENT) operand(term.b, names[2], names[3]);
        }
        return;
      case Code::FIELD:
        step.numbers[0] = number(numbers, 0, 64);
        step.numbers[1] = number(numbers, 0, 64 - step.numbers[0]);
        return plane(addTerm(step).a.ring.low, name());
      case Code::XOR_AND:
      case Code::XOR_GATED:
        while (2 * step.count < count) {
          Term& term = addTerm(step);
          operand(term.a, name());
          const Name second = name();
          if (second.buffer == ABSENT) continue;
          step.code == Code::XOR_AND ? operand(term.b, second) : bits(term.b.ring.low, second);
        }
        return;
      case Code::UNPACK:
        return bits(addTerm(step).a.ring.low, name());
      case Code::DOT:
      case Code::FIELD_DOT:
        Term& term = addTerm(step);
        plane(term.a.ring.low, name());
        if (step.code == Code::DOT) {
          const Name high = name();
          require((high.buffer != ABSENT) == (step.out.high != nullptr), "the rings differ in width");
          if (step.out.high) plane(term.a.ring.high, high);
        }
        return plane(term.b.ring.low, name());
    }
  }

  void readStep() {
    Step& step = pass.steps.emplace_back();
    step.code = Code(number(listing.next, 0, Index(Code::FIELD_DOT)));
    const Index key = number(listing.next, ABSENT, Index(listing.keys.size()) - 1);
    const Index numberCount = number(listing.next), operandCount = number(listing.next);
    require(numberCount + 2 * operandCount + 4 <= listing.end - listing.next, "the listing is cut short");
    const double* numbers = listing.next;
    listing.next += numberCount;
    step.key = key == ABSENT ? nullptr : &listing.keys[key];
    step.terms = pass.terms.data() + pass.terms.size();
    step.segments = pass.segments.data() + pass.segments.size();

    const Name low = name(), high = name();
    const bool isWide = high.buffer != ABSENT, adds = step.code >= Code::DOT;
    require(!isWide || step.code == Code::SUM || step.code == Code::DOT, "this result has one limb");
    if (adds) step.out = {memory(low, 1, true), isWide ? memory(high, 1, true) : nullptr};
    const double* const end = listing.next + 2 * operandCount;
    readOperands(step, numbers, operandCount);
    require(listing.next == end, "a step has the wrong number of operands");
    if (adds) return;
    plane(step.out.low, low, true);
    if (isWide) plane(step.out.high, high, true);
  }

  // What is written may coincide with an operand or another result, but not overlap one in any other way.
  void requireApart() {
    std::sort(extents.begin(), extents.end(), [](const Extent& x, const Extent& y) { return x.start < y.start; });
    for (size_t first = 0, next; first < extents.size(); first = next) {
      Extent all = extents[first];
      bool coincide = true;
      for (next = first + 1; next < extents.size() && extents[next].start < all.end; next++) {
        coincide &= extents[next].start == all.start && extents[next].end == all.end;
        all = {all.start, std::max(all.end, extents[next].end), all.written || extents[next].written};
      }
      require(coincide || !all.written, "a result overlaps an operand");
    }
  }

  // A step's operands come before its results in `uses`, so a result may take the room of a last use.
  void placeTemporaries() {
    thread_local std::vector<Temporary> room;
    std::vector<Index> places(lastUses.size()), vacant;
    Index count = 0;
    for (Index i = 0; i < Index(uses.size()); i++) {
      Index& place = places[uses[i].temporary];
      if (uses[i].defines && vacant.empty()) place = count++;
      else if (uses[i].defines) place = vacant.back(), vacant.pop_back();
      // A limb that nothing reads keeps its room, or the step's other limb might be given the same.
      else if (lastUses[uses[i].temporary] == i) vacant.push_back(place);
    }
    pass.temporaries = count;
    if (Index(room.size()) < count) room.resize(count);
    for (const Use& use : uses) *use.pointer = room[places[use.temporary]].words;
  }
};

}  // namespace

void readPass(Pass& pass, Listing& listing) { Reader(pass, listing).read(); }
