// Reads and checks the arguments of a call from JavaScript. No message holds an element of a buffer.
#pragma once

#include <napi.h>

#include <string>

#include "nest.h"

// A typed array of 8-byte elements, or a ring of two.
struct Buffer {
  Ring ring;
  Index length;
};

// Whether a kernel may write the very buffer that it reads.
enum class InPlace { no, yes };

// Each method takes the next argument. A ring is two arguments, the second undefined mod 2^64.
class Arguments {
 public:
  Arguments(const Napi::CallbackInfo& info, const char* kernel) : info(info), kernel(kernel) {}

  const Variant& variant() const { return *static_cast<const Variant*>(info.Data()); }
  bool more() const { return position < info.Length(); }

  void require(bool holds, const char* message) const {
    if (!holds) throw Napi::RangeError::New(info.Env(), std::string(kernel) + ": " + message);
  }

  template <class Element>
  Element* array(napi_typedarray_type expected, const char* name, Index& length) {
    return arrayIn<Element>(info[position++], expected, name, length);
  }

  template <class Element>
  Element* arrayIn(napi_value value, napi_typedarray_type expected, const char* name, Index& length) const {
    static u64 nothing;  // An empty array may have no address, but null means "absent" to the kernels.
    napi_typedarray_type type;
    size_t count;
    void* data;
    if (napi_get_typedarray_info(info.Env(), value, &type, &count, &data, nullptr, nullptr) != napi_ok ||
        type != expected) {
      throw Napi::TypeError::New(info.Env(), std::string(kernel) + ": expected " + name);
    }
    length = count;
    return static_cast<Element*>(count ? data : &nothing);
  }

  const uint8_t* keyIn(napi_value value) const {
    Index bytes;
    const uint8_t* key = arrayIn<uint8_t>(value, napi_uint8_array, "a Uint8Array", bytes);
    require(bytes == 16, "the key must have 16 bytes");
    return key;
  }

  const uint8_t* key() { return keyIn(info[position++]); }

  template <class Visit>
  void forList(const Visit& visit) {
    const Napi::Array list = info[position++].As<Napi::Array>();
    for (uint32_t i = 0, count = list.Length(); i < count; i++) visit(list.Get(i));
  }

  Buffer words() { return plane(napi_biguint64_array, "a BigUint64Array"); }
  Buffer doubles() { return plane(napi_float64_array, "a Float64Array"); }
  Buffer optionalWords() { return skipUndefined() ? Buffer{} : words(); }

  Buffer ring() {
    const Buffer low = words(), high = optionalWords();
    require(!high.ring.low || high.length == low.length, "the limbs of a ring differ in length");
    return {{low.ring.low, high.ring.low}, low.length};
  }

  Buffer optionalRing() {
    if (!skipUndefined()) return ring();
    position++;
    return {};
  }

  Buffer outputRing() {
    const Buffer out = ring();
    const Index bytes = 8 * out.length;
    require(!overlap(out.ring.low, bytes, out.ring.high, bytes), "the limbs of the output overlap");
    return out;
  }

  Index integer(const char* name, Index least, Index greatest) {
    double value;
    if (napi_get_value_double(info.Env(), info[position++], &value) != napi_ok || !isWhole(value, least, greatest)) {
      const std::string range = std::to_string(least) + " to " + std::to_string(greatest);
      require(false, (std::string(name) + " must be a whole number from " + range).c_str());
    }
    return static_cast<Index>(value);
  }

  Around around() {
    return {integer("outer", 0, MAX_SAFE_INTEGER), integer("size", 0, MAX_SAFE_INTEGER),
            integer("inner", 0, MAX_SAFE_INTEGER)};
  }

  void requireLength(const Buffer& buffer, Index x, Index y = 1, Index z = 1) const {
    // Rounding cannot make a product that is past 2^53 equal to a length.
    require(double(x) * double(y) * double(z) == double(buffer.length), "a buffer has the wrong length");
  }

  void requireApart(const Buffer& out, const void* data, Index bytes) const {
    for (const u64* limb : {out.ring.low, out.ring.high}) {
      require(!overlap(limb, 8 * out.length, data, bytes), "the output overlaps an operand");
    }
  }

  void requireApart(const Buffer& out, const Buffer& x, InPlace inPlace = InPlace::no) const {
    for (const u64* limb : {x.ring.low, x.ring.high}) {
      const bool same = x.length == out.length && (limb == out.ring.low || limb == out.ring.high);
      if (!(same && inPlace == InPlace::yes)) requireApart(out, limb, 8 * x.length);
    }
  }

  // Checks an operand of an element-wise kernel, which may be absent, one element, or the output itself.
  Operand operand(const Buffer& out, const Buffer& x) const {
    require(!x.ring.low || x.length == out.length || x.length == 1, "an operand has the wrong length");
    requireApart(out, x, InPlace::yes);
    return {x.ring, x.length == 1};
  }

  // A nest arrives as a count of loops and an array: the offsets in a, b and out, then four numbers a loop.
  // Checks that it stays inside the buffers, and that what it writes is apart from what it reads.
  Nest nest(const Buffer& out, const Buffer& a, const Buffer& b) {
    const Index count = integer("the number of loops", 0, MAX_LOOPS);
    Index length;
    const double* numbers = array<double>(napi_float64_array, "a Float64Array", length);
    require(length >= 3 + 4 * count, "the nest is cut short");
    const auto next = [&](Index least = -MAX_SAFE_INTEGER) {
      const double value = *numbers++;
      require(isWhole(value, least, MAX_SAFE_INTEGER), "a nest holds whole numbers, and no negative size");
      return static_cast<Index>(value);
    };

    const Loop start{1, next(), next(), next()};
    Nest nest;
    double steps = 1;
    for (Index i = 0; i < count; i++) {
      const Loop loop{next(0), next(), next(), next()};
      nest.empty |= loop.size == 0;
      steps *= loop.size;
      if (loop.size > 1) nest.loops.push(loop);
    }
    if (nest.empty) return nest;
    require(steps <= MAX_SAFE_INTEGER, "the nest has too many steps");

    const Buffer written = span(out, nest.loops, start, &Loop::out);
    requireApart(written, span(a, nest.loops, start, &Loop::a));
    if (b.ring.low) requireApart(written, span(b, nest.loops, start, &Loop::b));
    nest.at = advance({out.ring, a.ring, b.ring}, start);
    return nest;
  }

 private:
  const Napi::CallbackInfo& info;
  const char* kernel;
  size_t position = 0;

  static bool overlap(const void* x, Index xBytes, const void* y, Index yBytes) {
    const auto p = reinterpret_cast<uintptr_t>(x), q = reinterpret_cast<uintptr_t>(y);
    return x && y && xBytes && yBytes && p < q + yBytes && q < p + xBytes;
  }

  bool skipUndefined() {
    const bool absent = info[position].IsUndefined();
    position += absent;
    return absent;
  }

  Buffer plane(napi_typedarray_type type, const char* name) {
    Buffer buffer{};
    buffer.ring.low = array<u64>(type, name, buffer.length);
    return buffer;
  }

  Buffer span(const Buffer& buffer, const Loops& loops, const Loop& start, Index Loop::*stride) const {
    __int128 first = start.*stride, last = first;
    for (const Loop& loop : loops) (loop.*stride < 0 ? first : last) += __int128{loop.size - 1} * (loop.*stride);
    require(first >= 0 && last < buffer.length, "the nest leaves a buffer");
    return {advance(buffer.ring, Index(first)), Index(last - first + 1)};
  }
};
