// AVX2 with AES-NI and PCLMULQDQ: Haswell, Zen and later.
#include <immintrin.h>

#include "../generic/prelude.h"

namespace {

constexpr int LANES = 4;
using Vec = u64 __attribute__((vector_size(32)));
using Signed = int64_t __attribute__((vector_size(32)));
using Doubles = double __attribute__((vector_size(32)));
using Halves = uint32_t __attribute__((vector_size(32)));
using M = __m256i;

// One to three lanes.
struct Part {
  Index count;
  INLINE M mask() const { return M(Signed{0, 1, 2, 3} < count); }
};

INLINE Part firstLanes(Index count) { return {count}; }
INLINE Vec load(const u64* from, Whole) { return Vec(_mm256_loadu_si256(reinterpret_cast<const M*>(from))); }
INLINE void store(u64* to, Vec value, Whole) { _mm256_storeu_si256(reinterpret_cast<M*>(to), M(value)); }
INLINE Vec incrementIfBelow(Vec value, Vec x, Vec y) { return value - Vec(x < y); }
INLINE Vec keepLanes(Vec value, Part lanes) { return value & Vec(lanes.mask()); }
INLINE Vec keepLanes(Vec value, u64 bits) { return value & Vec(Signed((Vec{} + bits) << Vec{63, 62, 61, 60}) < 0); }
INLINE Vec xorWhere(Vec sum, Vec x, u64 bits) { return sum ^ keepLanes(x, bits); }
INLINE u64 topBits(Vec value) { return _mm256_movemask_pd(__m256d(value)); }
INLINE Doubles toDoubles(Vec value) { return __builtin_convertvector(Signed(value), Doubles); }

INLINE Vec roundToIntegers(Doubles value) {
  return Vec(__builtin_convertvector(_mm256_round_pd(value, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC), Signed));
}

INLINE Vec load(const u64* from, Part lanes) {
  return Vec(_mm256_maskload_epi64(reinterpret_cast<const long long*>(from), lanes.mask()));
}

INLINE Vec gather(const u64* from, Index stride, Whole) {
  return Vec{from[0], from[stride], from[2 * stride], from[3 * stride]};
}

INLINE Vec gather(const u64* from, Index stride, Part lanes) {
  return Vec{from[0], lanes.count > 1 ? from[stride] : 0, lanes.count > 2 ? from[2 * stride] : 0, 0};
}

INLINE void scatter(u64* to, Index stride, Vec value, Whole) {
  UNROLLED_FOR (int lane = 0; lane < LANES; lane++) to[lane * stride] = value[lane];
}

INLINE void scatter(u64* to, Index stride, Vec value, Part lanes) {
  to[0] = value[0];
  if (lanes.count > 1) to[stride] = value[1];
  if (lanes.count > 2) to[2 * stride] = value[2];
}

// A masked store is slow on AMD.
INLINE void store(u64* to, Vec value, Part lanes) { scatter(to, 1, value, lanes); }

INLINE void transposeLanes(Vec (&rows)[LANES]) {
  const M pairs[] = {_mm256_unpacklo_epi64(M(rows[0]), M(rows[1])), _mm256_unpackhi_epi64(M(rows[0]), M(rows[1])),
                     _mm256_unpacklo_epi64(M(rows[2]), M(rows[3])), _mm256_unpackhi_epi64(M(rows[2]), M(rows[3]))};
  UNROLLED_FOR (int i = 0; i < 2; i++) {
    rows[i] = Vec(_mm256_permute2x128_si256(pairs[i], pairs[i + 2], 0x20));
    rows[i + 2] = Vec(_mm256_permute2x128_si256(pairs[i], pairs[i + 2], 0x31));
  }
}

constexpr u64 LOW_HALF = 0xffffffff;

INLINE Vec multiplyLowHalves(Vec x, Vec y) { return Vec(_mm256_mul_epu32(M(x), M(y))); }
INLINE Vec swapHalves(Vec x) { return Vec(_mm256_shuffle_epi32(M(x), 0xb1)); }

INLINE Vec multiplyFull(Vec x, Vec y, Vec& high) {
  const Vec xTop = swapHalves(x), yTop = swapHalves(y), at0 = multiplyLowHalves(x, y);
  const Vec first = multiplyLowHalves(xTop, y) + (at0 >> 32), at32 = multiplyLowHalves(x, yTop) + (first & LOW_HALF);
  high = multiplyLowHalves(xTop, yTop) + (first >> 32) + (at32 >> 32);
  return Vec(_mm256_blend_epi32(M(at0), M(at32 << 32), 0xaa));
}

using Blocks = __m128i;
INLINE Blocks repeatBlock(__m128i block) { return block; }
INLINE Blocks shuffleBytes(Blocks x, Blocks order) { return _mm_shuffle_epi8(x, order); }
INLINE Blocks aesRound(Blocks x, Blocks key) { return _mm_aesenc_si128(x, key); }
INLINE Blocks aesLastRound(Blocks x, Blocks key) { return _mm_aesenclast_si128(x, key); }

#include "../generic/lanes.h"
#include "../generic/schemes.h"
#include "aes-ni.h"

u128 carrylessDot(const u64* a, const u64* b, Index length) {
  __m128i sum{};
  const auto add = [&](__m128i x, __m128i y) {
    sum ^= _mm_clmulepi64_si128(x, y, 0x00) ^ _mm_clmulepi64_si128(x, y, 0x11);
  };
  forVectors(length, [&](Index i, auto lanes) {
    const M x = M(load(a + i, lanes)), y = M(load(b + i, lanes));
    add(_mm256_castsi256_si128(x), _mm256_castsi256_si128(y));
    add(_mm256_extracti128_si256(x, 1), _mm256_extracti128_si256(y, 1));
  });
  return u128{u64(sum[1])} << 64 | u64(sum[0]);
}

// Each word, and the word with its halves exchanged.
template <bool wide>
struct SwappedLimbs {
  static constexpr int LIMBS = wide ? 4 : 2;
  static constexpr bool IS_WIDE = wide;

  static INLINE void split(Wide x, Vec* limbs) {
    limbs[0] = x.low, limbs[1] = swapHalves(x.low);
    if constexpr (wide) limbs[2] = x.high, limbs[3] = swapHalves(x.high);
  }
};

// Products mod 2^64 in two multiplications: the low halves in full, and both cross terms mod 2^32 at once.
struct NarrowSum {
  Vec low{};
  Halves cross{};

  INLINE void add(const Vec* swappedLimbs, Vec y) {
    low += multiplyLowHalves(swappedLimbs[0], y);
    cross += Halves(swappedLimbs[1]) * Halves(y);
  }

  INLINE Vec total() const { return low + (Vec(cross) << 32) + (Vec(cross) & ~LOW_HALF); }
};

struct NarrowScheme {
  using Output = NarrowSums;
  using A = SwappedLimbs<false>;
  using B = WholeLimbs<1>;
  static constexpr int STEP = 1, ROWS = 2, VECTORS = 2, DEPTH = 128;

  NarrowSum sum;

  INLINE void accumulate(const Vec* a, const Vec* b) { sum.add(a, b[0]); }
  INLINE Wide total() const { return {sum.total(), Vec{}}; }
};

// The low word in thirds of 22 bits, whose products with half a word leave room for 1,024 terms; the high
// word; and, against a wide operand, the low word whole.
template <bool withLow>
struct Thirds {
  static constexpr int LIMBS = withLow ? 5 : 4;
  static constexpr bool IS_WIDE = true;

  static INLINE void split(Wide x, Vec* limbs) {
    UNROLLED_FOR (int i = 0; i < 3; i++) limbs[i] = x.low >> 22 * i & ((1 << 22) - 1);
    limbs[3] = x.high;
    if constexpr (withLow) limbs[4] = x.low;
  }
};

template <bool wideA>
struct WideScheme {
  using Output = WideSums;
  using A = SwappedLimbs<wideA>;
  using B = Thirds<wideA>;
  static constexpr int STEP = 1, ROWS = 1, VECTORS = 1, DEPTH = wideA ? 48 : 64;

  Vec full[2][3] = {};
  NarrowSum high;

  INLINE void accumulate(const Vec* a, const Vec* b) {
    UNROLLED_FOR (int i = 0; i < 6; i++) full[i / 3][i % 3] += multiplyLowHalves(a[i / 3], b[i % 3]);
    high.add(a, b[3]);
    if constexpr (wideA) high.add(a + 2, b[4]);
  }

  INLINE Wide total() const {
    return Wide{full[0][0], high.total()} + shiftedUp<22>(full[0][1]) + shiftedUp<44>(full[0][2]) +
           shiftedUp<32>(full[1][0]) + shiftedUp<54>(full[1][1]) + shiftedUp<76>(full[1][2]);
  }
};

using ProductSum = EagerProductSum;

#include "../generic/kernels.h"

}  // namespace

const Variant avx2Variant = variantNamed("avx2");
