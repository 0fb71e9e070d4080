// The host's sweep for order 10. It goes up through a tile in short passes along its rows, each of
// which fits the registers: the differences along s; those along r, and the fluxes; the force along
// r; and, once a ring of buffers holds enough fluxes, the force along s.
//
// Which rule a point takes depends on its position alone, so any tiling gives the same bits.

// The closures of lines of at most MODEL nodes: see wide.py.
struct Bands {
  const real* rows;     // (operator, tap, node)
  const int* taps;      // (node, forward or back, first or last offset)
  const real* columns;  // as rows
};

namespace {

constexpr int TILE = TILE_BYTES / sizeof(real);
constexpr int SIDE = CLOSURE - 1;                 // how far a column's closure reaches
constexpr int HALO = (SIDE / LANES + 1) * LANES;  // the columns of fluxes beside a tile
constexpr int MARGIN = 2 * COLUMN_STEP;
constexpr int SPAN = TILE + 2 * MARGIN + 64 / sizeof(real);  // between the components in a buffer
constexpr int PART = COMPONENTS * SPAN;                      // between slope, rough and force
constexpr int DIFFERENCE_ROWS = 3, FORCE_ROWS = 4;  // that go through a centred stencil together
constexpr int CLOSURE_STACK = 4, CLOSURE_STEP = CLOSURE_STACK / COMPONENTS * LANES;
constexpr int RING = 16;
static_assert(RING >= FORCE_ROWS + 2 * REACH && RING > BAND);

// The nodes of a line that the centred rule serves, and the closures' weights for the others.
struct Line {
  int n, first, last;
  INLINE Line(int n, const int* closed, int depth)
      : n(n), first(closed[0] ? depth : -PAD), last(closed[1] ? n - depth : n + 2 * PAD) {}
  INLINE bool centred(int k, int count = 1) const { return k >= first && k + count <= last; }
  INLINE int model(int k) const { return MODEL_MARGIN + (k < first ? k : k - most(n - MODEL, 0)); }
  static INLINE int weight(int number, int m) {
    return (number * (2 * BAND + 1) + BAND + m) * (MODEL + 2 * MODEL_MARGIN);
  }
};

// Element e of a closure's stack: every component of some vectors side by side.
INLINE long long place(int e, long long plane) { return e % COMPONENTS * plane + e / COMPONENTS * LANES; }

struct Sweep {
  const Medium& medium;
  const Bands& bands;
  const Job& job;
  const Tile tile;
  real* const memory;  // points at column 0
  const int left = most(tile.first_column - HALO, 0);
  const int right = least(tile.last_column + SIDE, medium.nr);
  const Line forward{medium.ns, medium.closed + 2, CLOSURE}, back{medium.ns, medium.closed + 2, DEPTH};

  static constexpr int SIZE = (3 * RING + 2 + 2 * DIFFERENCE_ROWS + FORCE_ROWS) * PART;
  INLINE real* ring(int k) const { return memory + (k & (RING - 1)) * 3 * PART; }  // along s
  INLINE real* across() const { return memory + 3 * RING * PART; }  // one row's fluxes along r
  INLINE real* differences(int e) const { return across() + 2 * (1 + e) * PART; }
  INLINE real* forces(int e) const { return differences(DIFFERENCE_ROWS) + e * PART; }

  INTERLEAVED PASS centred_differences_s(int k) const {
    const long long pitch = medium.pitch;
    for (int c = 0; c < COMPONENTS; ++c) {
      const real* u = job.input() + c * medium.plane + k * pitch + left;
      real* to = differences(0) + c * SPAN + left;
      for (const real* end = u + (right - left); u < end; u += LANES, to += LANES) {
        const auto d = centred_differences([&](int m) ALWAYS {
          return STACK(DIFFERENCE_ROWS, load(u + (e + m) * pitch));
        });
        EACH_OF(DIFFERENCE_ROWS, e) {
          store(to + 2 * e * PART, d.slope.of[e]);
          store(to + (2 * e + 1) * PART, d.rough.of[e]);
        }
      }
    }
  }

  PASS closure_differences_s(int k) const {
    const long long pitch = medium.pitch, plane = medium.plane;
    const real *u = job.input() + k * pitch, *weights = bands.rows + forward.model(k);
    const int first = bands.taps[4 * forward.model(k)], last = bands.taps[4 * forward.model(k) + 1];
    real* to = differences(0);
    for (int i = left, end = right; i < end; i += CLOSURE_STEP) {
      const auto d = banded_differences(
          first, last, [&](int n, int m) ALWAYS { return weights[Line::weight(n, m)]; },
          [&](int m) ALWAYS { return STACK(CLOSURE_STACK, load(u + i + m * pitch + place(e, plane))); });
      EACH_OF(CLOSURE_STACK, e) {
        store(to + i + place(e, SPAN), d.slope.of[e]);
        store(to + PART + i + place(e, SPAN), d.rough.of[e]);
      }
    }
  }

  // Calls centred(i), or closure(i, weight), for each vector from column `first` to `last`.
  template <class Centred, class Closure>
  INLINE void along_r(int first, int last, int depth, Centred centred, Closure closure) const {
    const Line line(medium.nr, medium.closed, depth);
    for (int i = first; i < last;) {
      if (line.centred(i, LANES)) {
        for (const int end = least(last, line.last - LANES + 1); i < end; i += LANES) centred(i);
      } else {
        const real* weights = bands.columns + line.model(i);
        closure(i, [=](int n, int m) ALWAYS { return load(weights + Line::weight(n, m)); });
        i += LANES;
      }
    }
  }

  // Row k's fluxes, from its differences along s. Beyond the tile, only those along s matter.
  // This pass and the next share the prefetching, since memory serves only so many misses at once.
  template <bool Inside> INTERLEAVED PASS fluxes_of(int k, const real* along_s) const {
    const long long plane = medium.plane;
    const real* u = job.input() + (long long)k * medium.pitch;
    real *to_s = ring(k), *to_r = across();
    Cursor at(medium, medium.columns, k);
    const Lookahead fetch(medium, job, k + DIFFERENCE_ROWS, k - REACH);
    const auto keep = [&](int i, const Differences<Vector>& r) ALWAYS {
      at.i = i;
      fetch.coefficients(i);
      EACH_COMPONENT(c) fetch.field(i, c);
      const auto f = fluxes(at, r, {load(along_s + i, SPAN), load(along_s + PART + i, SPAN)});
      store(to_s + i, SPAN, f.s.slope);
      store(to_s + PART + i, SPAN, f.s.rough);
      if (!Inside) return;
      store(to_r + i, SPAN, f.r.slope);
      store(to_r + PART + i, SPAN, f.r.rough);
    };
    along_r(
        Inside ? left : tile.first_column, Inside ? right : tile.last_column, CLOSURE,
        [&](int i) ALWAYS {
          keep(i, centred_differences([&](int m) ALWAYS { return BY_COMPONENT(neighbour(u + k * plane + i, m)); }));
        },
        [&](int i, auto weight) ALWAYS {
          keep(i, banded_differences(-SIDE, SIDE, weight, [&](int m) ALWAYS { return load(u + i + m, plane); }));
        });
  }

  INTERLEAVED PASS force_r(int k) const {
    const real *slope = across(), *rough = slope + PART;
    real* to = ring(k) + 2 * PART;
    const Lookahead fetch(medium, job, k + DIFFERENCE_ROWS, k - REACH);
    along_r(
        tile.first_column, tile.last_column, DEPTH,
        [&](int i) ALWAYS {
          EACH_COMPONENT(c) fetch.results(i, c);
          const auto part = [&](const real* flux) ALWAYS {
            return [=](int m) ALWAYS { return BY_COMPONENT(neighbour(flux + k * SPAN + i, m)); };
          };
          store(to + i, SPAN, centred_force(part(slope), part(rough)));
        },
        [&](int i, auto weight) ALWAYS {
          const auto part = [&](const real* flux) ALWAYS {
            return [=](int m) ALWAYS { return load(flux + i + m, SPAN); };
          };
          store(to + i, SPAN, banded_force(-SIDE, SIDE, weight, part(slope), part(rough)));
        });
  }

  // The whole force on some rows from j on.
  INTERLEAVED PASS centred_force_s(int j) const {
    const real* rows[FORCE_ROWS + 2 * REACH];
    EACH_OF(FORCE_ROWS + 2 * REACH, e) rows[e] = ring(j - REACH + e);
    real* to = forces(0);
    for (int c = 0; c < COMPONENTS; ++c) {
      for (long long i = c * SPAN + tile.first_column, end = c * SPAN + tile.last_column; i < end; i += LANES) {
        const auto part = [&](int number) ALWAYS {
          return [&, number](int m) ALWAYS {
            return STACK(FORCE_ROWS, load(rows[REACH + e + m] + number * PART + i));
          };
        };
        const auto sum = centred_force(part(0), part(1));
        const auto whole = plus(sum, part(2)(0));
        EACH_OF(FORCE_ROWS, e) store(to + e * PART + i, whole.of[e]);
      }
    }
  }

  PASS closure_force_s(int j, int first, int last) const {
    const real* weights = bands.rows + back.model(j);
    const Sweep own = *this;
    for (int i = own.tile.first_column; i < own.tile.last_column; i += CLOSURE_STEP) {
      const auto part = [&](int number) ALWAYS {
        return [&, number](int m) ALWAYS {
          return STACK(CLOSURE_STACK, load(own.ring(j + m) + number * PART + i + place(e, SPAN)));
        };
      };
      const auto weight = [&](int n, int m) ALWAYS { return weights[Line::weight(n, m)]; };
      const auto whole = plus(banded_force(first, last, weight, part(0), part(1)), part(2)(0));
      EACH_OF(CLOSURE_STACK, e) store(own.forces(0) + i + place(e, SPAN), whole.of[e]);
    }
  }

  INLINE void clear(real* buffer, int first, int last) const {
    for (int c = 0; c < 2 * COMPONENTS; ++c) {
      for (int i = first; i < last; i += LANES) store(buffer + c * SPAN + i, Vector{});
    }
  }

  void run() const {
    clear(across(), left - HALO, left);
    clear(across(), right, right + 2 * HALO);
    const auto tap = [&](int j, int end) {
      return back.centred(j) ? REACH * (2 * end - 1) : bands.taps[4 * back.model(j) + 2 + end];
    };
    // The next quadrature row, and those whose differences along s are ready.
    int k = tile.first_row + tap(tile.first_row, 0), first_ready = k, last_ready = k;
    for (int j = tile.first_row + 1; j < least(tile.first_row + BAND, tile.last_row); ++j) {
      first_ready = last_ready = k = least(k, j + tap(j, 0));
    }
    for (int j = tile.first_row; j < tile.last_row;) {
      const int count = back.centred(j) ? least(FORCE_ROWS, least(back.last, tile.last_row) - j) : 1;
      for (; k < j + count + tap(j, 1); ++k) {
        if (medium.rows[P * medium.row_stride + k] == 0) {  // beyond an absorbing layer
          clear(ring(k), tile.first_column, tile.last_column);
          continue;
        }
        if (k >= last_ready) {
          first_ready = k;
          last_ready = forward.centred(k) ? least(k + DIFFERENCE_ROWS, forward.last) : k + 1;
          forward.centred(k) ? centred_differences_s(k) : closure_differences_s(k);
        }
        if (k < tile.first_row || k >= tile.last_row) {
          fluxes_of<false>(k, differences(k - first_ready));
        } else {
          fluxes_of<true>(k, differences(k - first_ready));
          force_r(k);
        }
      }
      back.centred(j) ? centred_force_s(j) : closure_force_s(j, tap(j, 0), tap(j, 1));
      for (int e = 0; e < count; ++e, ++j) {
        const real* force = forces(e);
        finish(medium, job, tile, j, [=](int i) ALWAYS { return load(force + i, SPAN); });
      }
    }
  }
};

}  // namespace

KERNEL(sweep, const Medium* medium, const Bands* bands, Job job, Tile area) {
  tiled(pool, area, TILE, [&](const Tile& tile) {
    alignas(64) static thread_local real memory[Sweep::SIZE];
    Sweep{*medium, *bands, job, tile, memory + MARGIN - tile.first_column}.run();
  });
}
