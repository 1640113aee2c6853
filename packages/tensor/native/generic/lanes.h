// The files of this folder are written once, for vectors of any width. A variant includes them inside an
// unnamed namespace, so that no function built for its instruction set is visible to the linker, after
// defining LANES, the vector types Vec, Signed and Doubles, and the primitives that they use.

// Calls `visit(i, lanes)` for each vector of `length` elements; only the last may be partial.
template <class Visit>
INLINE void forVectors(Index length, const Visit& visit) {
  Index i = 0;
  for (; i + LANES <= length; i += LANES) visit(i, Whole{});
  if constexpr (LANES > 1) {
    if (i < length) visit(i, firstLanes(length - i));
  }
}

INLINE Index smaller(Index x, Index y) { return x < y ? x : y; }
INLINE Vec splat(u64 word) { return Vec{} + word; }
INLINE Vec keepLanes(Vec value, Whole) { return value; }
INLINE Doubles asDoubles(Vec bits) { return __builtin_bit_cast(Doubles, bits); }
INLINE Vec bitsOf(Doubles doubles) { return __builtin_bit_cast(Vec, doubles); }
INLINE Vec shiftSigned(Vec x, int shift) { return Vec(Signed(x) >> shift); }
INLINE Ring operator+(Ring ring, Index by) { return {ring.low + by, ring.high ? ring.high + by : nullptr}; }

// Keeps the compiler from loading a vector again at each use.
INLINE Vec inRegister(Vec value) {
#ifdef __AVX2__
  asm("" : "+v"(value));
#endif
  return value;
}

// Elements mod 2^128.
struct Wide {
  Vec low, high;
};

INLINE Wide operator+(Wide x, Wide y) {
  const Vec low = x.low + y.low;
  return {low, incrementIfBelow(x.high + y.high, low, y.low)};
}

INLINE Wide operator-(Wide x, Wide y) { return {x.low - y.low, x.high - incrementIfBelow(y.high, x.low, y.low)}; }

INLINE Wide multiplyWide(Vec x, Vec y) {
  Wide product;
  product.low = multiplyFull(x, y, product.high);
  return product;
}

template <class Lanes>
INLINE Wide keepLanes(Wide x, Lanes lanes) {
  return {keepLanes(x.low, lanes), keepLanes(x.high, lanes)};
}

INLINE u128 elementOf(Ring ring, Index i) { return u128{ring.high ? ring.high[i] : 0} << 64 | ring.low[i]; }

INLINE void setElement(Ring ring, Index i, u128 value) {
  ring.low[i] = u64(value);
  if (ring.high) ring.high[i] = u64(value >> 64);
}

template <class Lanes>
INLINE Wide load(Ring ring, Index i, Lanes lanes) {
  return {load(ring.low + i, lanes), ring.high ? load(ring.high + i, lanes) : Vec{}};
}

template <class Lanes>
INLINE void store(Ring ring, Index i, Wide value, Lanes lanes) {
  store(ring.low + i, value.low, lanes);
  if (ring.high) store(ring.high + i, value.high, lanes);
}

// Kernels that take a list of terms work on a group of vectors at once, to spread the cost of reading it.
constexpr int GROUP = LANES == 4 ? 2 : 4;

template <int size, class Lanes>
struct Group {
  static constexpr int SIZE = size;
  Index start;
  Lanes lanes;

  INLINE void read(Vec (&vectors)[size], const u64* words, bool repeated) const {
    if (repeated) {
      UNROLLED_FOR (Vec& vector : vectors) vector = splat(*words);
    } else {
      words += start;
      asm("" : "+r"(words));  // Or the compiler keeps an offset for each vector, and runs out of registers.
      UNROLLED_FOR (int v = 0; v < size; v++) vectors[v] = load(words + v * LANES, lanes);
    }
  }
};

template <int size = GROUP, class Visit>
INLINE void forGroups(Index length, const Visit& visit) {
  Index i = 0;
  for (; i + size * LANES <= length; i += size * LANES) visit(Group<size, Whole>{i, {}});
  forVectors(length - i, [&](Index j, auto lanes) { visit(Group<1, decltype(lanes)>{i + j, lanes}); });
}
