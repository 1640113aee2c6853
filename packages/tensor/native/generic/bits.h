// Packed bits and GF(2^64). No branch or address depends on a bit.

// The bits from `i` to the end of its word.
INLINE u64 bitsFrom(const u64* bits, Index i) { return bits[size_t(i) / 64] >> (size_t(i) % 64); }

template <bool gated>
FLATTEN void xorTerms(u64* out, Index length, const Term* terms, Index count) {
  forGroups<2 * GROUP>(length, [&](auto group) {
    constexpr int SIZE = decltype(group)::SIZE;
    Vec sum[SIZE] = {}, a[SIZE], b[SIZE];
    for (const Term* term = terms; term < terms + count; term++) {
      const u64* mask = term->b.ring.low;
      group.read(a, term->a.ring.low, term->a.repeated);
      if (!mask) {
        UNROLLED_FOR (int v = 0; v < SIZE; v++) sum[v] ^= a[v];
      } else if (gated) {
        const u64 bits = bitsFrom(mask, group.start);
        UNROLLED_FOR (int v = 0; v < SIZE; v++) sum[v] = xorWhere(sum[v], a[v], bits >> v * LANES);
      } else {
        group.read(b, mask, term->b.repeated);
        UNROLLED_FOR (int v = 0; v < SIZE; v++) sum[v] ^= a[v] & b[v];
      }
    }
    UNROLLED_FOR (int v = 0; v < SIZE; v++) store(out + group.start + v * LANES, sum[v], group.lanes);
  });
}

void digitRows(u64* out, const u64* x, Index length, int low, int count) {
  const Index words = (length + 63) / 64;
  for (Index word = 0; word < words; word++) {
    const Index used = smaller(64, length - 64 * word);
    u64 rows[16];
    rows[0] = ~u64{0} >> (64 - used);
    for (int bit = 0; bit < count; bit++) {
      u64 plane = 0;
      if (low + bit < 64) {
        forVectors(used, [&](Index i, auto lanes) {
          plane |= topBits(load(x + 64 * word + i, lanes) << (63 - low - bit)) << i;
        });
      }
      for (int digit = 0; digit < 1 << bit; digit++) {
        rows[digit | 1 << bit] = rows[digit] & plane;
        rows[digit] &= ~plane;
      }
    }
    for (int digit = 0; digit < 1 << count; digit++) out[digit * words + word] = rows[digit];
  }
}

void unpackBits(u64* out, const u64* bits, Index length) {
  forVectors(length, [&](Index i, auto lanes) { store(out + i, keepLanes(splat(1), bitsFrom(bits, i)), lanes); });
}

u64 fieldDot(const u64* a, const u64* b, Index length) {
  const auto timesTail = [](u128 x) { return x ^ x << 1 ^ x << 3 ^ x << 4; };  // x^64 = x^4 + x^3 + x + 1
  const u128 sum = carrylessDot(a, b, length), folded = timesTail(sum >> 64);
  return u64(sum ^ folded ^ timesTail(folded >> 64));
}
