// The host's fast path at order 10 for a flat block whose material is orthotropic and varies with
// depth only, away from column closures. All that acts along s is multiplied out beforehand, by
// backends/cpu/layered.py, so a row needs no other row's fluxes, and closures cost nothing extra.

// See layered.row_bands.
struct Bands {
  const real* weights;  // (row, component, mixed or second, tap)
  const int* taps;      // (row, mixed or second, first or past the last)
  const real* factors;  // (row, component, 3)
};

namespace {

constexpr int TILE = TILE_BYTES / sizeof(real);
constexpr int HALO = ((REACH - 1) / LANES + 1) * LANES;  // the columns of fluxes beside a tile
// The sums along s that are accumulated at once: enough to hide latency, few enough for registers.
constexpr int ROWS = 3, VECTORS = 4;
constexpr int SPAN = TILE + 4 * COLUMN_STEP + (4 * VECTOR_BYTES | 64) / sizeof(real);
constexpr int PART = COMPONENTS * SPAN;  // between the buffers, as SPAN is between components
constexpr int TAPS = 2 * LAYERED_REACH;
constexpr int LAST = COMPONENTS - 1;  // the mixed term of component k acts on LAST - k
enum { MIXED, SECOND };

struct Sweep {
  const Medium& medium;
  const Bands& bands;
  const Job& job;
  const Tile tile;
  real* const memory;  // points at column 0
  const int left = most(tile.first_column - HALO, 0);
  const int right = least(tile.last_column + REACH, medium.nr);

  static constexpr int SIZE = (2 * ROWS + 1) * PART;
  INLINE real* buffer(int e, int term) const { return memory + (2 * e + term) * PART; }
  INLINE real* rough() const { return buffer(ROWS, 0); }

  // Sums over the differences between neighbouring rows, for N vectors of each row.
  // A row gives weight 0 to the taps of the others, so its bits do not depend on them.
  template <int N> INLINE void sum_s(const real* u, const real* tap, const real* end, real* to) const {
    Stack<N> sums[ROWS] = {};
    for (const long long pitch = medium.pitch; tap < end; ++tap, u += pitch) {
      const auto weight = STACK(ROWS, spread(tap[e * (2 * COMPONENTS * TAPS - 1)]));
      EACH_OF(N, n) {
        const Vector step = load(u + pitch + n * LANES) - load(u + n * LANES);
        EACH_OF(ROWS, e) sums[e].of[n] += weight.of[e] * step;
      }
    }
    EACH_OF(ROWS, e) {
      EACH_OF(N, n) store(to + 2 * e * PART + n * LANES, sums[e].of[n]);
    }
  }

  // One term for `count` rows from j on, and the columns from `start` to `stop`.
  PASS along_s(int j, int count, int term, int start, int stop) const {
    int first = TAPS, last = -TAPS;
    for (int e = 0; e < count; ++e) {
      const int* taps = bands.taps + 4 * (j + e) + 2 * term;
      if (taps[0] < taps[1]) first = least(first, taps[0] + e), last = most(last, taps[1] + e);
    }
    if (first >= last) return;
    // Some groups are a vector narrower, so that together they fit the width.
    const int vectors = (stop - start + LANES - 1) / LANES, spare = (VECTORS - vectors % VECTORS) % VECTORS;
    const int narrow = least(start + spare * (VECTORS - 1) * LANES, stop);
    for (int c = 0; c < COMPONENTS; ++c) {
      const real* weights = bands.weights + (2LL * (j * COMPONENTS + c) + term) * TAPS + LAYERED_REACH;
      const real* u = job.input() + (term == MIXED ? LAST - c : c) * medium.plane + (long long)(j + first) * medium.pitch;
      real* to = buffer(0, term) + c * SPAN;
      long long i = start;
      for (; i < narrow; i += (VECTORS - 1) * LANES) sum_s<VECTORS - 1>(u + i, weights + first, weights + last, to + i);
      for (; i < stop; i += VECTORS * LANES) sum_s<VECTORS>(u + i, weights + first, weights + last, to + i);
    }
  }

  // Turns row j's mixed term into its whole flux along r. A Centred row has no taps for it.
  template <bool Centred> PASS fluxes_r(int j, real* slope) const {
    const real* p = medium.columns + P * medium.column_stride;
    const Lookahead fetch(medium, job, j + REACH + ROWS, j + 1);
    const long long pitch = medium.pitch;
    for (int c = 0; c < COMPONENTS; ++c) {
      const real* row = job.input() + j * pitch;
      const real *u = row + c * medium.plane, *partner = row + (LAST - c) * medium.plane;
      const real* factors = bands.factors + 3 * (j * COMPONENTS + c);
      const real stiff = factors[0], slowest = factors[1], coupling = factors[2];
      real *to = slope + c * SPAN, *other = rough() + c * SPAN;
      long long i = left;
      for (const long long end = right; i < end; i += LANES) {
        fetch.field(i, c), fetch.results(i, c);
        const auto d = centred_differences([&](int m) ALWAYS { return STACK(1, neighbour(u + i, m)); });
        const auto down = centred_differences([&](int m) ALWAYS { return STACK(1, load(partner + i + m * pitch)); });
        const Vector mixed = Centred ? coupling * down.slope.of[0] : load(to + i) + coupling * load(partner + i);
        const Vector square = load(p + i) * load(p + i);
        store(to + i, mixed + stiff * square * d.slope.of[0]);
        store(other + i, slowest * square * d.rough.of[0]);
      }
      // Beyond the block's ends there is no flux. Beyond the tile's halo, none is used.
      for (int m = 0; m < HALO; m += LANES) {
        store(to + left - HALO + m, Vector{}), store(to + i + m, Vector{});
        store(other + left - HALO + m, Vector{}), store(other + i + m, Vector{});
      }
    }
  }

  // Turns a row's second term into its whole force.
  INTERLEAVED PASS force_r(const real* slope, real* second) const {
    const real* q = medium.columns + Q * medium.column_stride;
    for (int c = 0; c < COMPONENTS; ++c) {
      const real *a = slope + c * SPAN, *b = rough() + c * SPAN;
      real* to = second + c * SPAN;
      for (long long i = tile.first_column, end = tile.last_column; i < end; i += LANES) {
        const auto part = [&](const real* flux) ALWAYS {
          return [=](int m) ALWAYS { return STACK(1, neighbour(flux + i, m)); };
        };
        store(to + i, centred_force(part(a), part(b)).of[0] + load(q + i) * load(q + i) * load(to + i));
      }
    }
  }

  void run() const {
    for (int j = tile.first_row; j < tile.last_row; j += ROWS) {
      const int count = least(ROWS, tile.last_row - j);
      along_s(j, count, SECOND, tile.first_column, tile.last_column);
      along_s(j, count, MIXED, left, right);
      for (int e = 0; e < count; ++e) {
        real* force = buffer(e, SECOND);
        const int* taps = bands.taps + 4 * (j + e) + 2 * MIXED;
        taps[0] < taps[1] ? fluxes_r<false>(j + e, buffer(e, MIXED)) : fluxes_r<true>(j + e, buffer(e, MIXED));
        force_r(buffer(e, MIXED), force);
        finish(medium, job, tile, j + e, [=](int i) ALWAYS { return load(force + i, SPAN); });
      }
    }
  }
};

}  // namespace

KERNEL(sweep, const Medium* medium, const Bands* bands, Job job, Tile area) {
  tiled(pool, area, TILE, [&](const Tile& tile) {
    alignas(64) static thread_local real memory[Sweep::SIZE];
    Sweep{*medium, *bands, job, tile, memory + 2 * COLUMN_STEP - tile.first_column}.run();
  });
}
