// Kernels that pick, add up, rotate or repeat rows.

INLINE void copyRow(Ring out, Ring x, Index length) {
  forVectors(length, [&](Index i, auto lanes) { store(out, i, load(x, i, lanes), lanes); });
}

INLINE void addRows(Ring out, Ring x, Ring y, Index length) {
  forVectors(length, [&](Index i, auto lanes) { store(out, i, load(x, i, lanes) + load(y, i, lanes), lanes); });
}

void take(Ring out, Ring x, const int32_t* indices, Index count, Around around) {
  for (Index o = 0; o < around.outer; o++) {
    for (Index j = 0; j < count; j++) {
      const Index to = o * count + j, from = o * around.size + indices[j];
      if (around.inner == 1) setElement(out, to, elementOf(x, from));
      else copyRow(out + to * around.inner, x + from * around.inner, around.inner);
    }
  }
}

void put(Ring out, Ring x, const int32_t* indices, Index count, Around around) {
  for (Index o = 0; o < around.outer; o++) {
    for (Index j = 0; j < count; j++) {
      const Index to = (o * around.size + indices[j]) * around.inner, from = (o * count + j) * around.inner;
      if (around.inner == 1) setElement(out, to, elementOf(out, to) + elementOf(x, from));
      else addRows(out + to, out + to, x + from, around.inner);
    }
  }
}

void scan(Ring out, Ring x, Around around) {
  const Index inner = around.inner, block = around.size * inner;
  for (Index start = 0; start < around.outer * block; start += block) {
    if (inner == 1) {
      u128 sum = 0;
      for (Index i = start; i < start + block; i++) setElement(out, i, sum += elementOf(x, i));
      continue;
    }
    copyRow(out + start, x + start, inner);
    for (Index i = start + inner; i < start + block; i += inner) addRows(out + i, out + (i - inner), x + i, inner);
  }
}

void rotate(Ring out, Ring x, const u64* amounts, Index rows, Index period, Index width) {
  for (Index row = 0; row < rows; row++) {
    const u64 amount = amounts[row];
    for (Index j = 0; j < width; j++) {
      setElement(out, row * width + j, elementOf(x, row * period + ((j - amount) & (period - 1))));
    }
  }
}

// Elements `start` onward of a broadcast.
void spread(u64* out, Index length, const u64* x, Index start, Index run, Index period) {
  Index word = start / run % period, skipped = start % run;
  for (Index done = 0, count; done < length; done += count, skipped = 0) {
    count = smaller(length - done, run == 1 ? period - word : run - skipped);
    const Vec repeated = splat(x[word]);
    forVectors(count, [&](Index i, auto lanes) {
      store(out + done + i, run == 1 ? load(x + word + i, lanes) : repeated, lanes);
    });
    word = run == 1 || word + 1 == period ? 0 : word + 1;
  }
}
