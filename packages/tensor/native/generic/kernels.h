// Every kernel. The variant has defined AES, `carrylessDot`, ProductSum, NarrowScheme and WideScheme by now.
#include "bits.h"
#include "blocks.h"
#include "elementwise.h"
#include "panels.h"
#include "rows.h"

constexpr Variant variantNamed(const char* name) {
  Variant variant{};
  variant.name = name;
  variant.lanes = LANES;
  variant.gemm[NARROW] = gemmOf<NarrowScheme>();
  variant.gemm[WIDENING] = variant.gemm[MIXED] = gemmOf<WideScheme<false>>();
  variant.gemm[WIDE] = gemmOf<WideScheme<true>>();
  variant.gemm[FLOATING] = gemmOf<FloatScheme>();
  variant.multiplyAdd[NARROW] = addBlock<Multiplied<NARROW>>;
  variant.multiplyAdd[WIDENING] = addBlock<Multiplied<WIDENING>>;
  variant.multiplyAdd[MIXED] = addBlock<Multiplied<MIXED>>;
  variant.multiplyAdd[WIDE] = addBlock<Multiplied<WIDE>>;
  if (LANES == 1) variant.multiplyAdd[FLOATING] = addBlock<Multiplied<FLOATING>>;  // See contractFloat.
  variant.add = addMoved;
  variant.copy = copyBlock;
  variant.transpose = transpose;
  variant.combine = combine;
  variant.take = take;
  variant.put = put;
  variant.scan = scan;
  variant.rotate = rotate;
  variant.field = field;
  variant.shiftDown = shiftDown;
  variant.encode = encode;
  variant.decode = decode;
  variant.extremes = extremes;
  variant.spread = spread;
  variant.scheduleKeys = scheduleKeys;
  variant.expand = expand;
  variant.xorGated = xorTerms<true>;
  variant.xorAnd = xorTerms<false>;
  variant.digitRows = digitRows;
  variant.unpackBits = unpackBits;
  variant.fieldDot = fieldDot;
  return variant;
}
