// The host's sweep for any block. It goes up through the quadrature rows of a tile, a vector at a
// time, collects their fluxes in a few row buffers, and finishes each row once it is complete.

struct Rules {
  const real* rows;   // rule_table in compiled/narrow.py
  const real* lanes;  // the column closures, a lane for each column: (side, vector, 1 + m, n, lane)
  const real* masks;  // column tables that are zero but for the centred, left or right columns
};

namespace {

constexpr int TILE = TILE_BYTES / sizeof(real);
constexpr int MARGIN = 2 * COLUMN_STEP;
constexpr int SPAN = TILE + 2 * MARGIN + LANES;  // between the components in a buffer
constexpr int RING = 32;                         // more than the rows of two closures
constexpr int CLOSURE_VECTORS = (CLOSURE + LANES - 1) / LANES;

struct LaneRule {
  static constexpr int width = DEPTH - 1;
  static constexpr int size = (1 + width) * width * LANES;
  const real* entry;
  INLINE Vector slope(int m) const { return load(entry + m * LANES); }
  INLINE Vector stiffness(int m, int n) const { return load(entry + (width * (m + 1) + n) * LANES); }
  INLINE bool couples(int, int) const { return true; }
};

// Zeroed row buffers, indexed by column. The last one released is the next one taken, so the few
// that the interior needs stay in the first-level cache.
class Buffers {
  real *next, *spare[RING], *lent[RING] = {};
  int spares = 0, first_column, width;

 public:
  Buffers(real* memory, const Tile& tile)
      : next(memory), first_column(tile.first_column),
        width(tile.last_column - tile.first_column + 2 * MARGIN) {}

  real* operator[](int row) {
    real*& buffer = lent[row & (RING - 1)];
    if (!buffer && spares) buffer = spare[--spares];
    if (!buffer) {
      for (int c = 0; c < COMPONENTS; ++c) __builtin_memset(next + c * SPAN, 0, width * sizeof(real));
      buffer = next + MARGIN - first_column;
      next += COMPONENTS * SPAN;
    }
    return buffer;
  }

  void release(int row) {
    spare[spares++] = lent[row & (RING - 1)];
    lent[row & (RING - 1)] = nullptr;
  }
};

INLINE real lane_sum(Vector v) {
  real sum = 0;
#pragma omp simd reduction(+ : sum)
  for (int lane = 0; lane < LANES; ++lane) sum += v[lane];
  return sum;
}

// Quadrature row k, whose window along s starts at row `start`. It adds to the buffers `halves`
// of that window's fluxes, and leaves the difference of its fluxes along r in `across`.
template <class Rule>
__attribute__((noinline)) void quadrature(const Medium& medium, const Rules& rules, const Tile& tile,
                                          const Job& job, int k, const Rule rule, int start,
                                          real* const* buffers, real* across) {
  const long long plane = medium.plane, pitch = medium.pitch;
  const real *row = job.input() + k * pitch, *window = job.input() + start * pitch;
  const Lookahead fetch(medium, job, k + 1, k - REACH);
  real* halves[Rule::width];
  UNROLL for (int m = 0; m < Rule::width; ++m) halves[m] = buffers[m];
  Cursor at(medium, rules.masks, k);

  // Adds the fluxes along s, and returns the mixed term of those along r.
  const auto along_s = [&](const auto& n, Vectors slope_r) ALWAYS {
    Vectors g[Rule::width];
    differences<Rule::width>(g, [&](int m) { return load(window + m * pitch + at.i, plane); });
    const Vectors mixed = times(transposed(n.rs), slope_r);
    UNROLL for (int m = 0; m < Rule::width; ++m) {
      real* half = halves[m] + at.i;
      store(half, SPAN, add_flux(load(half, SPAN), rule, m, g, n.ss, mixed));
    }
    return times(n.rs, derivative(rule, g));
  };

  // Along r, the partial sum of a flux moves one lane for each term that it gains.
  Vectors carried[WINDOW] = {};
  const auto moved = [&](int m, Vectors sum) ALWAYS {
    const Vectors before = carried[m];
    carried[m] = sum;
    return spliced<LANES - 1>(before, sum);
  };
  const int lead = tile.first_column ? (REACH + LANES - 1) / LANES * LANES : 0;
  const int last = tile.last_column + REACH;
  for (at.i = tile.first_column - lead; at.i < last; at.i += LANES) {
    fetch(at.i);
    Vectors g[WINDOW];
    differences<WINDOW>(g, [&](int m) { return load(row + at.i + m - REACH, plane); });
    const auto n = coefficients(at);
    const Vectors mixed = along_s(n, derivative(Centred{}, g));
    Vectors sum = add_flux(Vectors{}, Centred{}, WINDOW - 1, g, n.rr, mixed);
    UNROLL for (int m = WINDOW - 2; m >= 0; --m) {
      sum = add_flux(moved(m + 1, sum), Centred{}, m, g, n.rr, mixed);
    }
    store(across + at.i - REACH, SPAN, minus(sum, moved(0, sum)));
  }

  const bool reaches[2] = {tile.first_column == 0, tile.last_column == medium.nr};
  _Pragma("GCC unroll 1") for (int part = 0; part < 2 * CLOSURE_VECTORS; ++part) {
    const int side = part / CLOSURE_VECTORS, first = side ? medium.nr - DEPTH : 0;
    if (!medium.closed[side] || !reaches[side]) continue;
    at.columns = rules.masks + (1 + side) * INVERSE_MASS * medium.column_stride;
    at.i = side ? medium.nr - (2 * CLOSURE_VECTORS - part) * LANES : part * LANES;
    const LaneRule lanes{rules.lanes + part * LaneRule::size};
    Vectors g[LaneRule::width];
    differences<LaneRule::width>(g, [&](int m) {
      return BY_COMPONENT(spread(row[first + m + k * plane]));
    });
    const auto n = coefficients(at);
    const Vectors mixed = along_s(n, derivative(lanes, g));
    UNROLL for (int m = 0; m < LaneRule::width; ++m) {
      const Vectors flux = add_flux(Vectors{}, lanes, m, g, n.rr, mixed);
      const Values<real> sums = BY_COMPONENT(lane_sum(flux[k]));
      for (int c = 0; c < COMPONENTS; ++c) {
        across[c * SPAN + first + m] += sums[c];
        across[c * SPAN + first + m + 1] -= sums[c];
      }
    }
  }
}

void sweep_tile(const Medium& medium, const Rules& rules, const Job& job, const Tile& tile) {
  alignas(64) static thread_local real memory[2 * RING + 1][COMPONENTS * SPAN];
  Buffers halves(memory[0], tile), across(memory[RING], tile);
  real* const unused = Buffers(memory[2 * RING], tile)[0];
  const bool low = medium.closed[2], high = medium.closed[3];
  const int n = medium.ns;

  // The quadrature rows that reach row j: operators.line.touching.
  const auto first_needed = [&](int j) {
    return low && j < DEPTH ? 0 : high ? least(j - REACH, n - CLOSURE) : j - REACH;
  };
  const auto last_needed = [&](int j) {
    return high && j >= n - DEPTH ? n - 1 : low ? most(j + REACH, CLOSURE - 1) : j + REACH;
  };

  int k = first_needed(tile.first_row);
  for (int j = tile.first_row; j < tile.last_row; ++j) {
    for (; k <= last_needed(j); ++k) {
      if (medium.rows[P * medium.row_stride + k] == 0) continue;  // beyond an absorbing layer
      const auto visit = [&](auto rule, int start) {
        real* buffers[rule.width];
        for (int m = 0; m < rule.width; ++m) {
          const bool needed = start + m >= j - 1 && start + m < tile.last_row;
          buffers[m] = needed ? halves[start + m] : unused;
        }
        real* own = k >= j && k < tile.last_row ? across[k] : unused;
        quadrature(medium, rules, tile, job, k, rule, start, buffers, own);
      };
      const int number = rule_number(k, n, low, high);
      const Tabled closure{rules.rows + number * Tabled::size};
      if (number == 2 * CLOSURE) visit(Centred{}, k - REACH);
      else visit(closure, k + closure.start());
    }
    real *below = halves[j - 1], *above = halves[j], *own = across[j];
    finish(medium, job, tile, j, [=](int i) ALWAYS {
      const Vectors along_s = minus(load(above + i, SPAN), load(below + i, SPAN));
      store(below + i, SPAN, Vectors{});
      return plus(along_s, load(own + i, SPAN));
    });
    halves.release(j - 1);
    across.release(j);
  }
}

}  // namespace

KERNEL(sweep, const Medium* medium, const Rules* rules, Job job, Tile area) {
  tiled(pool, area, TILE, [&](const Tile& tile) { sweep_tile(*medium, *rules, job, tile); });
}
