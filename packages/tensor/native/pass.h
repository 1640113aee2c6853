// A pass: element-wise steps that run strip by strip, with their intermediate values in the first-level cache.
#pragma once

#include <vector>

#include "nest.h"

// src/formula.ts has the same list, and says what each step computes.
enum class Code {
  // In brackets the step's numbers, then its operands.
  JOIN,       // (stream, start, and each segment's start and count) the segments; the key is for the gaps
  SPREAD,     // (run, period) the words
  SUM,        // (the signs) for each term, two limbs of a and two of b
  FIELD,      // (low, count) x
  XOR_AND,    // () for each term, a and b
  XOR_GATED,  // () for each term, the words and the gate
  UNPACK,     // () the bits
  DOT,        // () two limbs of a, and b
  FIELD_DOT,  // () a and b
};

struct Span {
  u64* words;
  Index count;
};

// A step is listed as its code, its key, the counts of its numbers and operands, the numbers, two limbs of the
// result, and the operands. A limb or an operand is a buffer and an offset, or one of these and a number.
constexpr Index ABSENT = -1, TEMPORARY = -2;

// In place of an offset: the buffer has just the length that is needed, or one word that is repeated.
constexpr Index WHOLE = -1;

struct Listing {
  const double *next, *end;
  std::vector<Span> buffers;
  std::vector<RoundKeys> keys;
};

struct Segment {
  Index start, count;
  const u64* words;
};

// Its pointers are those of the current strip.
struct Step {
  Code code;
  Ring out;
  Term* terms;
  const Segment* segments;
  Index count;  // Of terms, or of segments.
  Index numbers[2];
  const RoundKeys* key;
};

// A pointer into memory, which advances by `stride` words with each strip.
struct Cursor {
  u64** pointer;
  Index stride;
};

// Elements in a strip: a multiple of 64, so that packed bits advance by whole words.
constexpr Index STRIP = 512;

struct Pass {
  Index length, temporaries;
  std::vector<Step> steps;
  std::vector<Term> terms;
  std::vector<Segment> segments;
  std::vector<Cursor> cursors;
};

// Throws std::range_error unless every step stays inside its buffers. The pass points into the listing's keys
// and into this thread's temporaries, so it must run before the next is read.
void readPass(Pass& pass, Listing& listing);

void runPass(const Variant& variant, Pass& pass);
