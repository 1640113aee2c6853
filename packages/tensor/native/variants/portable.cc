// Plain C++ for any CPU: a vector is one word.
#include "../generic/prelude.h"

namespace {

constexpr int LANES = 1;
using Vec = u64;
using Signed = int64_t;
using Doubles = double;

INLINE Whole firstLanes(Index) { return {}; }
INLINE Vec load(const u64* from, Whole) { return *from; }
INLINE void store(u64* to, Vec value, Whole) { *to = value; }
INLINE Vec incrementIfBelow(Vec value, Vec x, Vec y) { return value + (x < y); }
INLINE Vec gather(const u64* from, Index, Whole) { return *from; }
INLINE void scatter(u64* to, Index, Vec value, Whole) { *to = value; }
INLINE void transposeLanes(Vec (&)[LANES]) {}
INLINE Vec keepLanes(Vec value, u64 bits) { return value & -(bits & 1); }
INLINE Vec xorWhere(Vec sum, Vec x, u64 bits) { return sum ^ keepLanes(x, bits); }
INLINE u64 topBits(Vec value) { return value >> 63; }
INLINE Vec roundToIntegers(Doubles value) { return Signed(__builtin_rint(value)); }
INLINE Doubles toDoubles(Vec value) { return Signed(value); }

INLINE Vec multiplyFull(Vec x, Vec y, Vec& high) {
  const u128 product = u128{x} * y;
  high = product >> 64;
  return product;
}

// Integer products of every fifth bit: at most 13 ones meet in a place, so carries stay in the gaps.
u128 carrylessDot(const u64* a, const u64* b, Index length) {
  constexpr u64 fifths = 0x1084210842108421;
  u128 sums[5] = {}, sum = 0;
  for (Index i = 0; i < length; i++) {
    UNROLLED_FOR (int j = 0; j < 5; j++) {
      UNROLLED_FOR (int k = 0; k < 5; k++) sums[(j + k) % 5] ^= u128{a[i] & fifths << j} * (b[i] & fifths << k);
    }
  }
  for (int j = 0; j < 5; j++) sum |= sums[j] & (u128{fifths} << 65 | fifths) << j;
  return sum;
}

#include "../generic/lanes.h"
#include "../generic/schemes.h"
#include "bitsliced-aes.h"

template <bool wideA>
struct WideScheme {
  using Output = WideSums;
  using A = WholeLimbs<1 + wideA>;
  using B = WholeLimbs<2>;
  static constexpr int STEP = 1, ROWS = 2, VECTORS = 1, DEPTH = 96;

  u128 full = 0;
  u64 cross = 0;

  INLINE void accumulate(const Vec* a, const Vec* b) {
    full += u128{a[0]} * b[0];
    cross += a[0] * b[1] + (wideA ? a[1] * b[0] : 0);
  }

  INLINE Wide total() const { return {u64(full), u64(full >> 64) + cross}; }
};

using ProductSum = EagerProductSum;
using NarrowScheme = PairedNarrowScheme;

#include "../generic/kernels.h"

}  // namespace

const Variant portableVariant = variantNamed("portable");
