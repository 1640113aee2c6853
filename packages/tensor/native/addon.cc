// The functions that JavaScript calls: each checks its arguments, then runs a kernel. The addon keeps
// no settings, so any number of worker threads may load it.
#ifdef __x86_64__
#include <cpuid.h>
#endif

#include <cmath>
#include <vector>

#include "arguments.h"
#include "contract.h"
#include "digits.h"
#include "pass.h"

namespace {

using Call = const Napi::CallbackInfo&;

constexpr Index MAX_EXPONENT = 1000;

Index wordsFor(Index bits) { return (bits + 63) / 64; }

void combine(Call call) {
  Arguments args(call, "combine");
  const Buffer out = args.outputRing();
  std::vector<Term> terms;
  terms.reserve(call.Length() / 5);
  while (args.more()) {
    const Index sign = args.integer("the sign", -1, 1);
    args.require(sign != 0, "the sign must be 1 or -1");
    terms.push_back({args.operand(out, args.ring()), args.operand(out, args.optionalRing()), sign < 0});
  }
  args.variant().combine(out.ring, out.length, terms.data(), terms.size());
}

void contractRings(Call call) {
  Arguments args(call, "contract");
  const Buffer out = args.outputRing(), a = args.ring(), b = args.ring();
  Nest nest = args.nest(out, a, b);
  contract(args.variant(), nest, args.integer("threads", 1, MAX_THREADS));
}

void checkContraction(Call call) {
  Arguments args(call, "contract");
  const Buffer out = args.outputRing(), a = args.ring(), b = args.ring();
  args.nest(out, a, b);
}

void contractDoubles(Call call) {
  Arguments args(call, "contractFloat");
  const Buffer out = args.doubles(), a = args.doubles(), b = args.doubles();
  Nest nest = args.nest(out, a, b);
  contractFloat(args.variant(), nest);
}

void moveRing(Call call) {
  Arguments args(call, "move");
  const Buffer out = args.outputRing(), a = args.ring();
  Nest nest = args.nest(out, a, {});
  move(args.variant(), nest, args.integer("accumulate", 0, 1));
}

template <bool isTake>
void indexed(Call call) {
  Arguments args(call, isTake ? "take" : "put");
  const Buffer out = args.outputRing(), x = args.ring();
  Index count;
  const int32_t* indices = args.array<int32_t>(napi_int32_array, "an Int32Array", count);
  const Around around = args.around();
  args.requireLength(isTake ? x : out, around.outer, around.size, around.inner);
  args.requireLength(isTake ? out : x, around.outer, count, around.inner);
  args.requireApart(out, x);
  args.requireApart(out, indices, 4 * count);
  const auto inRange = [&](int32_t index) { return index >= 0 && index < around.size; };
  args.require(std::all_of(indices, indices + count, inRange), "an index is out of range");
  const auto kernel = isTake ? args.variant().take : args.variant().put;
  if (out.length && x.length) kernel(out.ring, x.ring, indices, count, around);
}

void scan(Call call) {
  Arguments args(call, "scan");
  const Buffer out = args.outputRing(), x = args.ring();
  const Around around = args.around();
  args.requireLength(x, around.outer, around.size, around.inner);
  args.requireLength(out, x.length);
  args.requireApart(out, x);
  if (out.length) args.variant().scan(out.ring, x.ring, around);
}

void rotate(Call call) {
  Arguments args(call, "rotate");
  const Buffer out = args.outputRing(), x = args.ring(), amounts = args.words();
  const Index period = args.integer("period", 1, MAX_SAFE_INTEGER), rows = amounts.length;
  const Index width = rows ? out.length / rows : 0;
  args.require((period & (period - 1)) == 0, "period must be a power of two");
  args.require(width <= period, "a row of the output is longer than the period");
  args.requireLength(x, rows, period);
  args.requireLength(out, rows, width);
  args.requireApart(out, x);
  args.requireApart(out, amounts);
  args.variant().rotate(out.ring, x.ring, amounts.ring.low, rows, period, width);
}

void field(Call call) {
  Arguments args(call, "field");
  const Buffer out = args.words(), x = args.words();
  const int low = args.integer("low", 0, 64), count = args.integer("count", 0, 64 - low);
  args.requireLength(out, x.length);
  args.requireApart(out, x, InPlace::yes);
  args.variant().field(out.ring.low, x.ring.low, out.length, low, count);
}

void shiftDown(Call call) {
  Arguments args(call, "shiftDown");
  const Buffer out = args.outputRing(), x = args.ring();
  const int shift = args.integer("shift", 0, 63);
  args.require(!out.ring.high == !x.ring.high, "the rings differ in width");
  args.requireLength(out, x.length);
  args.requireApart(out, x, InPlace::yes);
  args.variant().shiftDown(out.ring, x.ring, out.length, shift);
}

// Returns false, having written nothing, if a value does not fit.
Napi::Value encode(Call call) {
  Arguments args(call, "encode");
  const Buffer out = args.outputRing(), x = args.doubles();
  const double scale = std::ldexp(1.0, args.integer("bits", -MAX_EXPONENT, MAX_EXPONENT));
  args.requireLength(out, x.length);
  args.requireApart(out, x);
  double least, greatest;
  args.variant().extremes(x.ring.low, x.length, &least, &greatest);
  const bool fits = least * scale > -0x1p63 && greatest * scale < 0x1p63;
  if (fits) args.variant().encode(out.ring, x.ring.low, out.length, scale);
  return Napi::Boolean::New(call.Env(), fits);
}

void decode(Call call) {
  Arguments args(call, "decode");
  const Buffer out = args.doubles(), x = args.ring();
  const double scale = std::ldexp(1.0, -args.integer("bits", -MAX_EXPONENT, MAX_EXPONENT));
  const int width = args.integer("width", 1, 128);
  args.require(width <= 64 || width == 128, "width must be at most 64, or 128");
  args.requireLength(out, x.length);
  args.requireApart(out, x);
  args.variant().decode(out.ring.low, x.ring, out.length, scale, width);
}

Napi::Value extremes(Call call) {
  Arguments args(call, "extremes");
  const Buffer x = args.doubles();
  double least, greatest;
  args.variant().extremes(x.ring.low, x.length, &least, &greatest);
  Napi::Array pair = Napi::Array::New(call.Env(), 2);
  pair.Set(0u, least);
  pair.Set(1u, greatest);
  return pair;
}

void expand(Call call) {
  Arguments args(call, "expand");
  const Buffer out = args.words();
  const RoundKeys keys = args.variant().scheduleKeys(args.key());
  const u64 stream = args.integer("stream", 0, MAX_SAFE_INTEGER), start = args.integer("start", 0, MAX_SAFE_INTEGER);
  if (out.length) args.variant().expand(out.ring.low, out.length, keys, stream, start);
}

void runListing(Call call) {
  Arguments args(call, "pass");
  Pass pass{args.integer("length", 0, MAX_SAFE_INTEGER)};
  const Buffer numbers = args.doubles();
  const double* first = reinterpret_cast<const double*>(numbers.ring.low);
  Listing listing{first, first + args.integer("the end of the listing", 0, numbers.length)};
  args.forList([&](napi_value value) {
    Span& span = listing.buffers.emplace_back();
    span.words = args.arrayIn<u64>(value, napi_biguint64_array, "a BigUint64Array", span.count);
  });
  args.forList([&](napi_value value) { listing.keys.push_back(args.variant().scheduleKeys(args.keyIn(value))); });
  readPass(pass, listing);
  runPass(args.variant(), pass);
}

void digitRows(Call call) {
  Arguments args(call, "digitRows");
  const Buffer out = args.words(), x = args.words();
  const int low = args.integer("low", 0, 63), count = args.integer("count", 1, 4);
  args.requireLength(out, 1 << count, wordsFor(x.length));
  args.requireApart(out, x);
  args.variant().digitRows(out.ring.low, x.ring.low, x.length, low, count);
}

void checkPlanes(const Arguments& args, const float* planes, Index count, const Buffer& x) {
  args.require(count == (x.ring.high ? 16 : 8) * x.length, "there must be a float for each byte of the ring");
  args.requireApart(x, planes, 4 * count);
}

void split(Call call) {
  Arguments args(call, "splitDigits");
  Index count;
  float* planes = args.array<float>(napi_float32_array, "a Float32Array", count);
  const Buffer x = args.ring();
  checkPlanes(args, planes, count, x);
  splitDigits(planes, x.ring, x.length, args.integer("descending", 0, 1));
}

void merge(Call call) {
  Arguments args(call, "mergeDigits");
  const Buffer out = args.outputRing();
  Index count;
  const float* planes = args.array<float>(napi_float32_array, "a Float32Array", count);
  checkPlanes(args, planes, count, out);
  mergeDigits(out.ring, planes, out.length);
}

// Returns how many words of the array come before a multiple of the alignment. If that is the size of
// a huge page, asks for huge pages from there on.
Napi::Value align(Call call) {
  Arguments args(call, "align");
  const Buffer words = args.words();
  const uintptr_t alignment = args.integer("alignment", 8, 1 << 30);
  const Index skipped = (-reinterpret_cast<uintptr_t>(words.ring.low) & (alignment - 1)) / 8;
  args.require(skipped <= words.length, "the array is too short");
  if (alignment == HUGE_PAGE) adviseHugePages(words.ring.low + skipped, 8 * (words.length - skipped));
  return Napi::Number::New(call.Env(), skipped);
}

// Fastest first.
std::vector<const Variant*> supportedVariants() {
  std::vector<const Variant*> variants;
#ifdef __x86_64__
  // Not every compiler's __builtin_cpu_supports knows VAES; it serves where the system must save registers too.
  unsigned eax, ebx = 0, ecx = 0, edx;
  __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx);
  const auto hasAll = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul")) {
    if (__builtin_cpu_supports("avx512f") && hasAll(ecx, bit_VAES | bit_VPCLMULQDQ) &&
        hasAll(ebx, bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL | bit_AVX512IFMA | bit_BMI2)) {
      variants.push_back(&avx512Variant);
    }
    variants.push_back(&avx2Variant);
  }
#endif
  variants.push_back(&portableVariant);
  return variants;
}

Napi::Object bind(Napi::Env env, const Variant* variant) {
  Napi::Object kernels = Napi::Object::New(env);
  void* data = const_cast<Variant*>(variant);
  const auto add = [&](const char* name, auto kernel) {
    kernels.Set(name, Napi::Function::New(env, kernel, name, data));
  };
  add("combine", combine);
  add("contract", contractRings);
  add("contractFloat", contractDoubles);
  add("move", moveRing);
  add("take", indexed<true>);
  add("put", indexed<false>);
  add("scan", scan);
  add("rotate", rotate);
  add("field", field);
  add("shiftDown", shiftDown);
  add("encode", encode);
  add("decode", decode);
  add("extremes", extremes);
  add("expand", expand);
  add("pass", runListing);
  add("digitRows", digitRows);
  return kernels;
}

Napi::Object initialize(Napi::Env env, Napi::Object exports) {
  Napi::Object variants = Napi::Object::New(env);
  for (const Variant* variant : supportedVariants()) variants.Set(variant->name, bind(env, variant));
  exports.Set("variants", variants);
  exports.Set("align", Napi::Function::New(env, align));
  exports.Set("checkContraction", Napi::Function::New(env, checkContraction));
  exports.Set("splitDigits", Napi::Function::New(env, split));
  exports.Set("mergeDigits", Napi::Function::New(env, merge));
  return exports;
}

}  // namespace

NODE_API_MODULE(compacttag, initialize)
