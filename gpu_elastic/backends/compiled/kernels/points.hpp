// The kernels that work item by item, shared by the host and CUDA. Every item gathers its own
// sum in a fixed order, so nothing races and results repeat bit for bit.
//
// The text before this file defines `real`, RUN, INLINE, UNROLL, SIMD, KERNEL(name, parameters...),
// and EACH(count, work, body), which calls body(item) for every item; `work` is their cost.
// Fields lie `stride` apart, and a kernel acts on `fields` consecutive ones.

// RUN independent partial sums: one vector on the host, and loads in flight on the device.
INLINE void add_run(real* part, const real* weights, const real* values) {
  SIMD for (int k = 0; k < RUN; ++k) part[k] += weights[k] * values[k];
}

INLINE real total(const real* part) {
  static_assert(RUN == 8);
  return ((part[0] + part[4]) + (part[2] + part[6])) + ((part[1] + part[5]) + (part[3] + part[7]));
}

// Sources and boundary data. `amplitudes` is (step, stage, channel).
KERNEL(inject, long long count, const long long* pointers, const int* channels,
       const real* weights, const long long* targets, const real* amplitudes, const int* step,
       int stage, long long channel_count, real* field, long long stride, int fields) {
  const auto body = [=](long long item) {
    const real* now = amplitudes + (2LL * *step + stage) * channel_count;
    real sum = 0;
    for (long long k = pointers[item]; k < pointers[item + 1]; ++k) {
      sum += weights[k] * now[channels[k]];
    }
    for (int f = 0; f < fields; ++f) field[f * stride + targets[item]] += sum;
  };
  EACH(count, 4 * count, body);
}

// Receivers. A signal is a sum of runs, each RUN consecutive values. `samples` is (step, signal).
KERNEL(sample, long long count, const long long* pointers, const long long* places,
       const real* weights, const real* field, const int* step, real* samples) {
  const auto body = [=](long long item) {
    real part[RUN] = {};
    for (long long k = pointers[item]; k < pointers[item + 1]; ++k) {
      add_run(part, weights + k * RUN, field + places[k]);
    }
    samples[*step * count + item] = total(part);
  };
  EACH(count, 4 * pointers[count], body);
}

// One banded product of the interface projection, y = keep * base + band x, on each component.
// Row i of the band has `width` weights, a multiple of RUN, and starts at x[first[i]].
KERNEL(band, long long count, int width, const int* first, const real* weights, const real* x,
       long long x_plane, const real* base, long long base_plane, int keep, real* y,
       long long y_plane, long long stride, int fields, int components) {
  // Two components share each load of the weights. A last, odd one is paired with itself.
  for (int c = 0; c < components; c += 2, x += 2 * x_plane, base += 2 * base_plane, y += 2 * y_plane) {
    const int partner = c + 1 < components;
    const long long x_next = partner * x_plane, base_next = partner * base_plane, y_next = partner * y_plane;
    const auto body = [=](long long item) {
      for (long long at = 0; at < fields * stride; at += stride) {
        const real* from = x + at + first[item];
        real one[RUN] = {}, other[RUN] = {};
        for (int k = 0; k < width; k += RUN) {
          add_run(one, weights + item * width + k, from + k);
          add_run(other, weights + item * width + k, from + x_next + k);
        }
        real sum = total(one), next = total(other);
        if (keep) sum += base[at + item], next += base[at + base_next + item];
        y[at + item] = sum, y[at + y_next + item] = next;
      }
    };
    EACH(count, count * width * fields / 2, body);
  }
}

// A sparse map of the state, in place. An item is RUN consecutive targets: packing.PackedMap.
KERNEL(mix, long long count, const long long* targets, const long long* pointers,
       const long long* sources, const int* patterns, const real* weights, real* state) {
  const auto body = [=](long long item) {
    real part[RUN] = {};
    for (long long k = pointers[item]; k < pointers[item + 1]; ++k) {
      add_run(part, weights + (long long)patterns[k] * RUN, state + sources[k]);
    }
    real* to = state + targets[item];
    SIMD for (int k = 0; k < RUN; ++k) to[k] = part[k];
  };
  EACH(count, pointers[count], body);
}

// A thread of the device takes one value, and the host a few vectors.
#ifdef __CUDA_ARCH__
constexpr int LANES_OF_ITEM = 1;
#else
constexpr int LANES_OF_ITEM = 32;
#endif

// Engine.relax. `table` is (mechanism, gain/weight), and an item is LANES_OF_ITEM values.
KERNEL(relax, long long count, real* field, real* stored, real* total, const real* table,
       const real* shares, int mechanisms, int has_shares) {
  const auto body = [=](long long item) {
    const long long at = item * LANES_OF_ITEM;
    real x[LANES_OF_ITEM], sum[LANES_OF_ITEM] = {};
    SIMD for (int m = 0; m < LANES_OF_ITEM; ++m) x[m] = field[at + m];
    for (int k = 0; k < mechanisms; ++k) {
      const real gain = table[2 * k], weight = table[2 * k + 1];
      real* own = stored + k * count * LANES_OF_ITEM + at;
      SIMD for (int m = 0; m < LANES_OF_ITEM; ++m) {
        const real a = own[m] + real(0.5) * gain * x[m];
        own[m] = a + gain * (real(0.5) * x[m] - a);
        sum[m] += weight * a;
      }
    }
    SIMD for (int m = 0; m < LANES_OF_ITEM; ++m) total[at + m] = sum[m];
    if (has_shares) {
      SIMD for (int m = 0; m < LANES_OF_ITEM; ++m) field[at + m] = x[m] - shares[at + m] * sum[m];
    }
  };
  EACH(count, count * LANES_OF_ITEM * mechanisms / 4, body);
}

// y = alpha y + beta x
KERNEL(combine, long long count, real alpha, real* y, real beta, const real* x) {
  const auto body = [=](long long item) { y[item] = alpha * y[item] + beta * x[item]; };
  EACH(count, count / 2, body);
}

KERNEL(tick, long long count, int* step) {
  const auto body = [=](long long) { ++*step; };
  EACH(count, 1, body);
}
