// The host's fast path for a flat block whose material is orthotropic and varies with depth only.
// There the operator of narrow.hpp is a sum of products of 1D operators, which
// backends/cpu/separable.py multiplies out beforehand. That leaves a third of the arithmetic.

struct Bands {
  const real* columns;  // (2 REACH, column): the off-diagonals of -S_r
  const real* rows;     // (row, 1 + tap, 2, component): see row_bands
  const int* taps;      // (row, 2): the offset of the first tap, and their number
};

namespace {

constexpr int TILE = SEPARABLE_TILE_BYTES / sizeof(real);
constexpr int SPAN = TILE + 3 * COLUMN_STEP + LANES;
constexpr int TAP_SIZE = 2 * COMPONENTS;
constexpr int ROW_SIZE = TAP_SIZE * (1 + MOST_TAPS);
constexpr int LAST = COMPONENTS - 1;  // the mixed term of component k acts on LAST - k

// The centred first derivative's weight at offset m > 0.
INLINE real centred(int m) {
  return Centred{}.slope(REACH + m - 1) - (m < REACH ? Centred{}.slope(REACH + m) : real(0));
}

// Along s: the second derivative, and the mixed terms' inner factor. Taps is 0 in a closure.
template <int Taps>
INLINE void along_s(const Medium& medium, const Tile& tile, const real* row,
                    const real* __restrict bands, int first, int taps, real* second, real* mixed) {
  const long long plane = medium.plane, pitch = medium.pitch;
  const int lead = (REACH + LANES - 1) / LANES * LANES, last = tile.last_column + REACH;
  for (int i = tile.first_column - lead; i < last; i += LANES) {
    const Vectors centre = load(row + i, plane);
    Vectors sum = {}, inner = BY_COMPONENT(bands[COMPONENTS + k] * centre[LAST - k]);
    const auto add = [&](int tap) ALWAYS {
      const real* weights = bands + TAP_SIZE * (1 + tap);
      const Vectors step = minus(load(row + (first + tap) * pitch + i, plane), centre);
      sum = BY_COMPONENT(sum[k] + weights[k] * step[k]);
      inner = BY_COMPONENT(inner[k] + weights[COMPONENTS + k] * step[LAST - k]);
    };
    if constexpr (Taps > 0) {
      UNROLL for (int tap = 0; tap < Taps; ++tap) {
        if (tap != REACH) add(tap);
      }
    } else {
      for (int tap = 0; tap < taps; ++tap) add(tap);
    }
    store(second + i, SPAN, sum);
    store(mixed + i, SPAN, inner);
  }
}

void sweep_tile(const Medium& medium, const Bands& bands, const Job& job, const Tile& tile) {
  alignas(64) real memory[2 * COMPONENTS * SPAN];
  real *second = memory + COLUMN_STEP - tile.first_column, *mixed = second + COMPONENTS * SPAN;
  // The last vector's spare lanes read further than along_s writes, and must not meet a stale NaN.
  for (int c = 0; c < COMPONENTS; ++c) {
    __builtin_memset(mixed + c * SPAN + tile.last_column, 0, 2 * COLUMN_STEP * sizeof(real));
  }
  const long long plane = medium.plane, stride = medium.column_stride;
  const real *columns = bands.columns, *q = medium.columns + Q * stride;
  for (int j = tile.first_row; j < tile.last_row; ++j) {
    const real* row = job.input() + (long long)j * medium.pitch;
    const real* own = bands.rows + (long long)j * ROW_SIZE;
    const int first = bands.taps[2 * j], taps = bands.taps[2 * j + 1];
    if (first == -REACH && taps == WINDOW + 1) {
      along_s<WINDOW + 1>(medium, tile, row, own, -REACH, taps, second, mixed);
    } else {
      along_s<0>(medium, tile, row, own, first, taps, second, mixed);
    }
    const Values<real> stiff = BY_COMPONENT(own[k]);
    finish(medium, job, tile, j, [=](int i) ALWAYS {
      const Vectors centre = load(row + i, plane);
      Vectors sum = {}, force = scaled(load(q + i) * load(q + i), load(second + i, SPAN));
      UNROLL for (int m = 1; m <= REACH; ++m) {
        const Vector left = load(columns + (REACH - m) * stride + i);
        const Vector right = load(columns + (REACH + m - 1) * stride + i);
        sum = add_scaled(sum, left, minus(load(row + i - m, plane), centre));
        sum = add_scaled(sum, right, minus(load(row + i + m, plane), centre));
        force = add_scaled(force, centred(m), minus(load(mixed + i + m, SPAN), load(mixed + i - m, SPAN)));
      }
      return BY_COMPONENT(force[k] + stiff[k] * sum[k]);
    });
  }
}

}  // namespace

KERNEL(sweep, const Medium* medium, const Bands* bands, Job job, Tile area) {
  tiled(pool, area, TILE, [&](const Tile& tile) { sweep_tile(*medium, *bands, job, tile); });
}
