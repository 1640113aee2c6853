// What the code for any CPU shares with the code for one instruction set. There is no function body
// here: the linker keeps one copy of an inline function, and it might keep the one that needs AVX-512.
#pragma once

#include <stddef.h>
#include <stdint.h>

#if !defined(__SIZEOF_INT128__) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "compacttag needs a 64-bit little-endian CPU"
#endif

using u64 = uint64_t;
using u128 = unsigned __int128;
using Index = ptrdiff_t;

// Ring elements, a plane for each limb; `high` is null mod 2^64. Doubles travel as the bits of `low`.
struct Ring {
  u64* low;
  u64* high;
};

// An operand of an element-wise kernel; `low` is null if it is absent.
struct Operand {
  Ring ring;
  bool repeated;
};

struct Term {
  Operand a, b;
  bool negative;
};

struct Around {
  Index outer, size, inner;
};

struct Loop {
  Index size, a, b, out;
};

struct Position {
  Ring out, a, b;
};

// The innermost loops of a nest. Vectors run along `lanes`; `sums` move nothing in the output.
struct Block {
  Loop repeat, sums[2], lanes;
};

using BlockKernel = void (*)(const Position& at, const Block& block);

// The widths of a product. Its planner orders the operands so that `a` is never the wider one.
enum Product { NARROW, WIDENING, MIXED, WIDE, FLOATING, PRODUCTS };

// A GEMM cuts each operand into panels of PANEL lines (rows or columns). A panel holds PANEL_HEADER words,
// then for each step of the sum, for each limb, a word for each line. Two panels give a tile of the output.
constexpr Index PANEL = 8, PANEL_HEADER = 2 * PANEL;

// The most steps in a panel: every kernel's accumulators hold this many products.
constexpr Index MAX_DEPTH = 256;

// Where lines, or steps of the sum, lie in a buffer.
struct Offsets {
  const Index* at;
  Index count;
};

// Fills a panel for each PANEL lines, `panelWords` apart. Offsets go on to a whole panel, by repeating the last.
using Pack = void (*)(u64* panels, Index panelWords, Ring source, Offsets lines, Offsets steps);

using Multiply = void (*)(Ring out, Offsets rows, Offsets columns, const u64* rowPanel, const u64* columnPanel,
                          Index depth);

// One operand's part in a GEMM. `multiplyAsRows` adds a tile to the output, with vectors along the other's lines.
struct Factor {
  Index limbs;
  Pack pack;
  Multiply multiplyAsRows;
};

struct Gemm {
  Factor a, b;
  Index depth;  // At most MAX_DEPTH.
};

// The key schedule of AES-128.
struct RoundKeys {
  uint8_t bytes[11][16];
};

// The kernels for one instruction set. They trust their arguments; kernel-types.ts and formula.ts say what they do.
struct Variant {
  const char* name;
  Index lanes;
  Gemm gemm[PRODUCTS];
  BlockKernel multiplyAdd[PRODUCTS];
  BlockKernel add, copy;
  void (*transpose)(u64* out, const u64* a, Loop alongA, Loop alongOut);
  void (*combine)(Ring out, Index length, const Term* terms, Index count);
  void (*take)(Ring out, Ring x, const int32_t* indices, Index count, Around around);
  void (*put)(Ring out, Ring x, const int32_t* indices, Index count, Around around);
  void (*scan)(Ring out, Ring x, Around around);
  void (*rotate)(Ring out, Ring x, const u64* amounts, Index rows, Index period, Index width);
  void (*field)(u64* out, const u64* x, Index length, int low, int count);
  void (*shiftDown)(Ring out, Ring x, Index length, int shift);
  void (*encode)(Ring out, const u64* doubles, Index length, double scale);
  void (*decode)(u64* doubles, Ring x, Index length, double scale, int width);
  void (*extremes)(const u64* doubles, Index length, double* least, double* greatest);
  void (*spread)(u64* out, Index length, const u64* x, Index start, Index run, Index period);
  RoundKeys (*scheduleKeys)(const uint8_t* key);
  void (*expand)(u64* out, Index length, const RoundKeys& keys, u64 stream, u64 start);
  void (*xorGated)(u64* out, Index length, const Term* terms, Index count);
  void (*xorAnd)(u64* out, Index length, const Term* terms, Index count);
  void (*digitRows)(u64* out, const u64* x, Index length, int low, int count);
  void (*unpackBits)(u64* out, const u64* bits, Index length);
  u64 (*fieldDot)(const u64* a, const u64* b, Index length);
};

extern const Variant portableVariant, avx2Variant, avx512Variant;
