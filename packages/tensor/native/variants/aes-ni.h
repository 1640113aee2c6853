// AES-128-CTR on AES instructions. The variant defines Blocks, a vector of words with two to a block,
// and the operations on it.

template <int constant>
INLINE __m128i nextKey(__m128i key) {
  const __m128i substituted = _mm_shuffle_epi32(_mm_aeskeygenassist_si128(key, constant), 0xff);
  key ^= _mm_slli_si128(key, 4);
  return key ^ _mm_slli_si128(key, 8) ^ substituted;
}

template <int... constants>
INLINE RoundKeys scheduleWith(__m128i key) {
  const __m128i keys[] = {key, (key = nextKey<constants>(key))...};
  return __builtin_bit_cast(RoundKeys, keys);
}

INLINE __m128i loadBlock(const uint8_t* bytes) { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes)); }

RoundKeys scheduleKeys(const uint8_t* key) { return scheduleWith<1, 2, 4, 8, 16, 32, 64, 128, 27, 54>(loadBlock(key)); }

void expand(u64* out, Index length, const RoundKeys& schedule, u64 stream, u64 start) {
  // Enough independent vectors to hide the latency of a round.
  constexpr Index IN_FLIGHT = 8, WORDS = sizeof(Blocks) / 8, BATCH = IN_FLIGHT * WORDS;
  Blocks keys[11], counters, increment;
  UNROLLED_FOR (int round = 0; round <= 10; round++) keys[round] = repeatBlock(loadBlock(schedule.bytes[round]));
  UNROLLED_FOR (Index i = 0; i < WORDS; i++) {
    counters[i] = i % 2 ? start / 2 + i / 2 : stream;
    increment[i] = i % 2 ? WORDS / 2 : 0;
  }
  const Blocks bigEndian = repeatBlock(_mm_set_epi64x(0x08090a0b0c0d0e0f, 0x0001020304050607));

  for (Index first = -Index(start % 2); first < length; first += BATCH) {
    Blocks state[IN_FLIGHT];
    UNROLLED_FOR (Blocks& blocks : state) {
      blocks = shuffleBytes(counters, bigEndian) ^ keys[0];
      counters += increment;
    }
    UNROLLED_FOR (int round = 1; round < 10; round++) {
      UNROLLED_FOR (Blocks& blocks : state) blocks = aesRound(blocks, keys[round]);
    }
    u64 edge[BATCH];
    const Index skipped = first < 0, end = smaller(BATCH, length - first);
    u64* to = end - skipped == BATCH ? out + first : edge;
    UNROLLED_FOR (Index i = 0; i < IN_FLIGHT; i++) {
      const Blocks blocks = aesLastRound(state[i], keys[10]);
      __builtin_memcpy(to + i * WORDS, &blocks, sizeof blocks);
    }
    if (to == edge) __builtin_memcpy(out + (first + skipped), edge + skipped, 8 * (end - skipped));
  }
}
