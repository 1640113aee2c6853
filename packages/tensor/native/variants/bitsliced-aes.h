// AES-128-CTR without tables, whose addresses would leak the key. A slice holds the same bit of 128 blocks.

// Every 64-bit CPU of note has vectors of this size; for another, the compiler uses two words.
using Slice = u64 __attribute__((vector_size(16)));

// A byte of each block, as a polynomial over GF(2).
struct Bytes {
  Slice bit[8];
};

INLINE Bytes operator^(Bytes x, const Bytes& y) {
  UNROLLED_FOR (int i = 0; i < 8; i++) x.bit[i] ^= y.bit[i];
  return x;
}

INLINE Bytes repeatByte(unsigned byte) {
  Bytes x;
  UNROLLED_FOR (int i = 0; i < 8; i++) x.bit[i] = Slice{} - u64(byte >> i & 1);
  return x;
}

// Modulo x^8 + x^4 + x^3 + x + 1.
INLINE Bytes reduce(Slice (&terms)[15]) {
  UNROLLED_FOR (int i = 6; i >= 0; i--) {
    terms[i] ^= terms[i + 8];
    terms[i + 1] ^= terms[i + 8];
    terms[i + 3] ^= terms[i + 8];
    terms[i + 4] ^= terms[i + 8];
  }
  return {{terms[0], terms[1], terms[2], terms[3], terms[4], terms[5], terms[6], terms[7]}};
}

Bytes operator*(const Bytes& x, const Bytes& y) {
  Slice terms[15] = {};
  UNROLLED_FOR (int i = 0; i < 64; i++) terms[i / 8 + i % 8] ^= x.bit[i / 8] & y.bit[i % 8];
  return reduce(terms);
}

INLINE Bytes square(const Bytes& x) {
  Slice terms[15] = {};
  UNROLLED_FOR (int i = 0; i < 8; i++) terms[2 * i] = x.bit[i];
  return reduce(terms);
}

INLINE Bytes twice(const Bytes& x) {
  Slice terms[15] = {};
  UNROLLED_FOR (int i = 0; i < 8; i++) terms[i + 1] = x.bit[i];
  return reduce(terms);
}

// The S-box: the inverse, which is x^254, then the affine map.
Bytes substitute(const Bytes& x) {
  const Bytes x2 = square(x), x3 = x2 * x, x12 = square(square(x3)), x14 = x12 * x2, x15 = x12 * x3;
  const Bytes inverse = square(square(square(square(x15)))) * x14;
  Bytes y = repeatByte(0x63);
  UNROLLED_FOR (int i = 0; i < 40; i++) y.bit[i % 8] ^= inverse.bit[(i % 8 + 8 - i / 8) % 8];
  return y;
}

RoundKeys scheduleKeys(const uint8_t* key) {
  Bytes keys[11][16];
  for (int i = 0; i < 16; i++) keys[0][i] = repeatByte(key[i]);
  Bytes constant = repeatByte(1);
  for (int round = 1; round <= 10; round++, constant = twice(constant)) {
    const Bytes* last = keys[round - 1];
    Bytes* next = keys[round];
    for (int i = 0; i < 4; i++) next[i] = last[i] ^ substitute(last[12 + (i + 1) % 4]);
    next[0] = next[0] ^ constant;
    for (int i = 4; i < 16; i++) next[i] = last[i] ^ next[i - 4];
  }
  RoundKeys schedule{};
  for (int i = 0; i < 11 * 16; i++) {
    for (int bit = 0; bit < 8; bit++) schedule.bytes[i / 16][i % 16] |= (keys[i / 16][i % 16].bit[bit][0] & 1) << bit;
  }
  return schedule;
}

void encrypt(Bytes (&state)[16], const Bytes (&keys)[11][16]) {
  for (int i = 0; i < 16; i++) state[i] = state[i] ^ keys[0][i];
  for (int round = 1; round <= 10; round++) {
    Bytes shifted[16];
    for (int i = 0; i < 16; i++) shifted[i] = substitute(state[5 * i % 16]);
    for (int top = 0; top < 16; top += 4) {
      const Bytes* column = shifted + top;
      const Bytes all = column[0] ^ column[1] ^ column[2] ^ column[3];
      for (int row = 0; row < 4; row++) {
        const Bytes mixed = round == 10 ? column[row] : column[row] ^ all ^ twice(column[row] ^ column[(row + 1) % 4]);
        state[top + row] = mixed ^ keys[round][top + row];
      }
    }
  }
}

// Exchanges bit j of word i with bit i of word j, in each half of the slices.
void transposeBits(Slice* words) {
  u64 mask = 0xffffffff;
  for (int step = 32; step; step /= 2, mask ^= mask << step) {
    for (int i = 0; i < 64; i = (i + step + 1) & ~step) {
      const Slice differing = (words[i] >> step ^ words[i + step]) & mask;
      words[i] ^= differing << step;
      words[i + step] ^= differing;
    }
  }
}

void expand(u64* out, Index length, const RoundKeys& schedule, u64 stream, u64 start) {
  Bytes keys[11][16], state[16];
  for (int i = 0; i < 11 * 16; i++) keys[i / 16][i % 16] = repeatByte(schedule.bytes[i / 16][i % 16]);
  for (Index first = -Index(start % 2); first < length; first += 256) {
    Slice halves[2][64];
    for (int block = 0; block < 128; block++) {
      halves[0][block % 64][block / 64] = __builtin_bswap64(stream);
      halves[1][block % 64][block / 64] = __builtin_bswap64((start + first) / 2 + block);
    }
    for (Slice* half : halves) transposeBits(half);
    __builtin_memcpy(state, halves, sizeof state);
    encrypt(state, keys);
    __builtin_memcpy(halves, state, sizeof state);
    for (Slice* half : halves) transposeBits(half);
    for (Index i = first < 0; i < 256 && first + i < length; i++) out[first + i] = halves[i % 2][i / 2 % 64][i / 128];
  }
}
