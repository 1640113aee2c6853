// AVX-512 with IFMA, VAES and VPCLMULQDQ: Ice Lake, Zen 4 and later.
#include <immintrin.h>

#include "../generic/prelude.h"

namespace {

constexpr int LANES = 8;
using Vec = u64 __attribute__((vector_size(64)));
using Signed = int64_t __attribute__((vector_size(64)));
using Doubles = double __attribute__((vector_size(64)));
using M = __m512i;

INLINE __mmask8 firstLanes(Index count) { return (1u << count) - 1; }
INLINE Vec load(const u64* from, Whole) { return Vec(_mm512_loadu_si512(from)); }
INLINE Vec load(const u64* from, __mmask8 lanes) { return Vec(_mm512_maskz_loadu_epi64(lanes, from)); }
INLINE void store(u64* to, Vec value, Whole) { _mm512_storeu_si512(to, M(value)); }
INLINE void store(u64* to, Vec value, __mmask8 lanes) { _mm512_mask_storeu_epi64(to, lanes, M(value)); }
INLINE Vec keepLanes(Vec value, u64 bits) { return Vec(_mm512_maskz_mov_epi64(bits, M(value))); }
INLINE Vec xorWhere(Vec sum, Vec x, u64 bits) { return Vec(_mm512_mask_xor_epi64(M(sum), bits, M(sum), M(x))); }
INLINE u64 topBits(Vec value) { return _mm512_movepi64_mask(M(value)); }
INLINE Vec roundToIntegers(Doubles value) { return Vec(_mm512_cvtpd_epi64(value)); }
INLINE Doubles toDoubles(Vec value) { return _mm512_cvtepi64_pd(M(value)); }
INLINE M multiplesOf(Index stride) { return M(Signed{0, 1, 2, 3, 4, 5, 6, 7} * stride); }

INLINE Vec gather(const u64* from, Index stride, __mmask8 lanes) {
  if (stride != 2) return Vec(_mm512_mask_i64gather_epi64(M{}, lanes, multiplesOf(stride), from, 8));
  const unsigned even = _pdep_u32(lanes, 0x5555);
  return Vec(_mm512_permutex2var_epi64(M(load(from, even)), multiplesOf(2), M(load(from + 8, even >> 8))));
}

INLINE void scatter(u64* to, Index stride, Vec value, __mmask8 lanes) {
  if (stride != 2) return _mm512_mask_i64scatter_epi64(to, lanes, multiplesOf(stride), M(value), 8);
  const unsigned even = _pdep_u32(lanes, 0x5555);
  store(to, Vec(_mm512_permutexvar_epi64(M{0, 0, 1, 1, 2, 2, 3, 3}, M(value))), even);
  store(to + 8, Vec(_mm512_permutexvar_epi64(M{4, 4, 5, 5, 6, 6, 7, 7}, M(value))), even >> 8);
}

INLINE Vec gather(const u64* from, Index stride, Whole) { return gather(from, stride, 0xff); }
INLINE void scatter(u64* to, Index stride, Vec value, Whole) { scatter(to, stride, value, 0xff); }

INLINE Vec incrementIfBelow(Vec value, Vec x, Vec y) {
  return Vec(_mm512_mask_sub_epi64(M(value), _mm512_cmplt_epu64_mask(M(x), M(y)), M(value), _mm512_set1_epi64(-1)));
}

// Three rounds of taking the even and the odd words of each pair of vectors.
INLINE void transposeLanes(Vec (&rows)[LANES]) {
  UNROLLED_FOR (int round = 0; round < 3; round++) {
    Vec next[LANES];
    UNROLLED_FOR (int i = 0; i < LANES; i++) {
      next[i] = Vec(_mm512_permutex2var_epi64(M(rows[i % 4 * 2]), multiplesOf(2) + i / 4, M(rows[i % 4 * 2 + 1])));
    }
    UNROLLED_FOR (int i = 0; i < LANES; i++) rows[i] = next[i];
  }
}

// Add the low or the high 52 bits of the product of the low 52 bits of x and y.
INLINE Vec addLow(Vec sum, Vec x, Vec y) { return Vec(_mm512_madd52lo_epu64(M(sum), M(x), M(y))); }
INLINE Vec addHigh(Vec sum, Vec x, Vec y) { return Vec(_mm512_madd52hi_epu64(M(sum), M(x), M(y))); }

INLINE Vec multiplyFull(Vec x, Vec y, Vec& high) {
  const Vec xTop = x >> 52, yTop = y >> 52;
  const Vec at52 = addLow(addLow(addHigh(Vec{}, x, y), x, yTop), xTop, y);
  const Vec at104 = addLow(addHigh(addHigh(Vec{}, x, yTop), xTop, y), xTop, yTop);
  high = (at52 >> 12) + (at104 << 40);
  return x * y;
}

using Blocks = Vec;
INLINE Blocks repeatBlock(__m128i block) { return Blocks(_mm512_broadcast_i32x4(block)); }
INLINE Blocks shuffleBytes(Blocks x, Blocks order) { return Blocks(_mm512_shuffle_epi8(M(x), M(order))); }
INLINE Blocks aesRound(Blocks x, Blocks key) { return Blocks(_mm512_aesenc_epi128(M(x), M(key))); }
INLINE Blocks aesLastRound(Blocks x, Blocks key) { return Blocks(_mm512_aesenclast_epi128(M(x), M(key))); }

#include "../generic/lanes.h"
#include "../generic/schemes.h"
#include "aes-ni.h"

u128 carrylessDot(const u64* a, const u64* b, Index length) {
  M sum{};
  forVectors(length, [&](Index i, auto lanes) {
    const M x = M(load(a + i, lanes)), y = M(load(b + i, lanes));
    sum ^= _mm512_clmulepi64_epi128(x, y, 0x00) ^ _mm512_clmulepi64_epi128(x, y, 0x11);
  });
  return u128{u64(sum[1] ^ sum[3] ^ sum[5] ^ sum[7])} << 64 | u64(sum[0] ^ sum[2] ^ sum[4] ^ sum[6]);
}

// Limbs of 51 bits, so that the sum of two still fits the multiplier.
template <bool wide>
struct Limbs51 {
  static constexpr int LIMBS = wide ? 3 : 2;
  static constexpr bool IS_WIDE = wide;

  static INLINE void split(Wide x, Vec* limbs) {
    constexpr u64 mask = (u64{1} << 51) - 1;
    limbs[0] = x.low & mask;
    limbs[1] = (x.low >> 51 | x.high << 13) & mask;
    if constexpr (wide) limbs[2] = x.high >> 38;
  }
};

// Nine multiplications for two products. An accumulator is named for its weight, as a power of two.
template <bool wideA>
struct WideScheme {
  using Output = WideSums;
  using A = Limbs51<wideA>;
  using B = Limbs51<true>;
  static constexpr int STEP = 2, ROWS = 4, VECTORS = 1, DEPTH = 256;

  Vec at0{}, at51{}, at52{}, at102{}, at103{};

  INLINE void accumulate(const Vec* a, const Vec* b) {
    const Vec *nextA = a + A::LIMBS, *nextB = b + B::LIMBS;
    const Vec x0 = a[0] + nextB[0], x1 = a[1] + nextB[1], x2 = wideA ? a[2] + nextB[2] : nextB[2];
    const Vec y0 = nextA[0] + b[0], y1 = nextA[1] + b[1], y2 = wideA ? nextA[2] + b[2] : b[2];
    at0 = addLow(at0, x0, y0);
    at52 = addHigh(at52, x0, y0);
    at51 = addLow(addLow(at51, x0, y1), x1, y0);
    at103 = addHigh(addHigh(at103, x0, y1), x1, y0);
    at102 = addLow(addLow(addLow(at102, x0, y2), x2, y0), x1, y1);
  }

  INLINE Wide total() const { return Wide{at0, (at102 + 2 * at103) << 38} + shiftedUp<51>(at51 + 2 * at52); }
};

using NarrowScheme = PairedNarrowScheme;

// Six multiplications and no carries: 52 and 12 bits of x, by the halves of y.
struct ProductSum {
  Vec at0{}, at32{}, at52[2] = {}, at84[2] = {};
  int room = 4096;  // Terms of 52 bits that a word holds. Those of weight 52 have at most 44.

  INLINE void add(Wide& sum, Vec x, Vec y) {
    const Vec xTop = x >> 52, yLow = y & 0xffffffff, yTop = y >> 32;
    at0 = addLow(at0, x, yLow);
    at32 = addLow(at32, x, yTop);
    at52[0] = addHigh(at52[0], x, yLow), at52[1] = addLow(at52[1], xTop, yLow);
    at84[0] = addHigh(at84[0], x, yTop), at84[1] = addLow(at84[1], xTop, yTop);
    if (__builtin_expect(--room == 0, false)) sum = plus(sum), *this = ProductSum{};
  }

  INLINE Wide plus(Wide sum) const {
    return sum + Wide{at0, (at84[0] + at84[1]) << 20} + shiftedUp<32>(at32) + shiftedUp<52>(at52[0] + at52[1]);
  }
};

#include "../generic/kernels.h"

}  // namespace

const Variant avx512Variant = variantNamed("avx512");
