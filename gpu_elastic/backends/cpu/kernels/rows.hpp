// What the host's sweeps share: a medium's data, tiling, and how a row of results is used.

struct Medium {
  const real *columns, *rows, *planes;  // each points at index 0
  long long plane;
  int pitch, column_stride, row_stride, nr, ns;
  int closed[4];  // left, right, bottom, top
  int calm[4];    // the ranges of columns and of rows that have no dissipation
};

// With B = -scale M^-1 K:   APPLY: a = B u;   PREDICT: a = B u - M^-1 C v;
//                           ADD: a += B u;    CORRECT: v += a + B a / 12, then u += v.
struct Job {
  real *u, *v, *a;  // each points at the medium's first point
  long long a_plane, a_pitch;  // which differ from the medium's in a copy of the rim
  double scale;
  int stage;
  INLINE const real* input() const { return stage == CORRECT ? a : u; }
};

struct Tile {
  int first_column, last_column, first_row, last_row;
};

typedef Values<Vector> Vectors;

INLINE Vectors load(const real* from, long long plane) { return BY_COMPONENT(load(from + k * plane)); }
INLINE void store(real* to, long long plane, Vectors value) {
  EACH_COMPONENT(k) store(to + k * plane, value[k]);
}

template <int First> INLINE Vectors spliced(Vectors low, Vectors high) {
  return BY_COMPONENT(spliced<First>(low[k], high[k]));
}

// A Source for the vectors of one row. A copy lives in registers, where stores cannot change it.
struct Cursor {
  const real *columns, *planes;
  long long column_stride, plane_stride;
  real rows[STIFFNESS + ENTRIES];
  int i;
  INLINE Cursor(const Medium& medium, const real* columns, int j)
      : columns(columns), planes(medium.planes + (long long)j * medium.pitch),
        column_stride(medium.column_stride), plane_stride(medium.plane), i(0) {
    UNROLL for (int t = 0; t < STIFFNESS + ENTRIES; ++t) {
      rows[t] = medium.rows[t * medium.row_stride + j];
    }
  }
  INLINE Vector column(int table) const { return load(columns + table * column_stride + i); }
  INLINE Vector row(int table) const { return spread(rows[table]); }
  INLINE Vector plane(int number) const { return load(planes + number * plane_stride + i); }
};

// Fetches from memory, during the arithmetic of one row, the data that the next row first needs.
struct Lookahead {
  const real *input, *planes, *first, *second;
  long long plane;
  INLINE Lookahead(const Medium& medium, const Job& job, int quadrature_row, int finished_row)
      : plane(medium.plane) {
    const long long pitch = medium.pitch;
    input = job.input() + (quadrature_row + REACH) * pitch;
    planes = medium.planes + quadrature_row * pitch;
    first = (job.stage == CORRECT ? job.u : job.a) + finished_row * pitch;
    second = job.stage == CORRECT ? job.v + finished_row * pitch : first;
  }
  INLINE void field(long long i, int c) const { __builtin_prefetch(input + c * plane + i, 0, 2); }
  INLINE void results(long long i, int c) const {
    __builtin_prefetch(first + c * plane + i, 0, 2);
    __builtin_prefetch(second + c * plane + i, 0, 2);
  }
  INLINE void coefficients(long long i) const {
    UNROLL for (int c = 0; c < PLANES; ++c) __builtin_prefetch(planes + c * plane + i, 0, 2);
  }
  INLINE void operator()(int i) const {
    EACH_COMPONENT(c) field(i, c), results(i, c);
    coefficients(i);
  }
};

// Subtract the dissipation from row j of the predictor, while it is still in the cache.
static void dissipate(const Medium& medium, const Job& job, const Tile& tile, int j) {
  const long long plane = medium.plane, pitch = medium.pitch;
  const real* v = job.v + j * pitch;
  real* a = job.a + j * pitch;
  Cursor at(medium, medium.columns, j);
  const auto subtract = [&](int first, int last, auto part) ALWAYS {
    for (at.i = first; at.i < last; at.i += LANES) {
      store(a + at.i, plane, minus(load(a + at.i, plane), part()));
    }
  };
  const auto along_r = [&]() ALWAYS {
    return dissipation_r(at, [&](int m) { return load(v + at.i + m, plane); });
  };
  const auto along_s = [&]() ALWAYS {
    return dissipation_s(at, [&](int m) { return load(v + at.i + m * pitch, plane); });
  };
  subtract(tile.first_column, least(tile.last_column, medium.calm[0]), along_r);
  if (medium.calm[1] < medium.nr) {
    subtract(most(at.i, medium.calm[1] / LANES * LANES), tile.last_column, along_r);
  }
  if (j < medium.calm[2] || j >= medium.calm[3]) {
    subtract(tile.first_column, tile.last_column, along_s);
  }
}

// Finish row j of a tile, given force(i) = -K input, which is called for each vector in turn.
// Padding stays zero, because it has no inverse mass.
template <class Force>
INLINE void finish(const Medium& medium, const Job& job, const Tile& tile, int j, Force force) {
  const long long plane = medium.plane, row = (long long)j * medium.pitch;
  real *u = job.u + row, *v = job.v + row, *a = job.a + row;
  const int last = tile.last_column;
  Cursor at(medium, medium.columns, j);
  at.rows[INVERSE_MASS] *= real(job.scale);
  if (job.stage == CORRECT) {
    for (at.i = tile.first_column; at.i < last; at.i += LANES) {
      const Vectors b = scaled(inverse_mass(at), force(at.i));
      const Vectors step = corrected(load(v + at.i, plane), load(a + at.i, plane), b);
      store(v + at.i, plane, step);
      store(u + at.i, plane, plus(load(u + at.i, plane), step));
    }
    return;
  }
  a = job.a + j * job.a_pitch;
  const long long a_plane = job.a_plane;
  if (job.a_pitch < COLUMN_STEP) {  // the copy of a side's rim, which has only its last columns
    for (at.i = tile.first_column; at.i < last; at.i += LANES) {
      const Vectors b = scaled(inverse_mass(at), force(at.i));
      for (int i = most(at.i, last - int(job.a_pitch)); i < least(at.i + LANES, last); ++i) {
        EACH_COMPONENT(k) a[k * a_plane + i] = b[k][i - at.i];
      }
    }
    return;
  }
  const bool adds = job.stage == ADD;
  for (at.i = tile.first_column; at.i < last; at.i += LANES) {
    const Vectors b = scaled(inverse_mass(at), force(at.i));
    store(a + at.i, a_plane, adds ? plus(load(a + at.i, a_plane), b) : b);
  }
  if (job.stage == PREDICT) dissipate(medium, job, tile, j);
}

// Cut an area into tiles at most `width` wide, whose rows stay in the cache, and share them out.
// Tiles start at multiples of COLUMN_STEP, which keeps a closure in one tile.
template <class Sweep> INLINE void tiled(Pool* pool, const Tile& area, int width, Sweep sweep) {
  constexpr int LEAST_ROWS = 8;
  const int columns = area.last_column - area.first_column, rows = area.last_row - area.first_row;
  const int across = (columns + width - COLUMN_STEP - 1) / (width - COLUMN_STEP);
  const int down = most(1, least(pool->threads, rows / LEAST_ROWS));
  const auto column = [=](long long part) {
    const int offset = int(columns * part / across) / COLUMN_STEP * COLUMN_STEP;
    return part == across ? area.last_column : area.first_column + offset;
  };
  const auto row = [=](long long part) { return area.first_row + int(rows * part / down); };
  each(pool, across * down, 2LL * columns * rows, [=](long long item) {
    const long long i = item % across, j = item / across;
    sweep(Tile{column(i), column(i + 1), row(j), row(j + 1)});
  });
}

// The sum over each row of m x.y, in double. Fixed points have no mass here.
KERNEL(dot, const Medium* medium, const real* x, const real* y, double* sums) {
  const auto body = [=](long long j) {
    // Halves of a vector, since one that is wider than the registers would live in memory.
    constexpr int WIDTH = VECTOR_BYTES / 8, PARTS = LANES / WIDTH;
    typedef double Wide __attribute__((vector_size(VECTOR_BYTES)));
    typedef real Part __attribute__((vector_size(WIDTH * sizeof(real)), aligned(sizeof(real))));
    const auto wide = [](const real* from) ALWAYS {
      return __builtin_convertvector(*reinterpret_cast<const Part*>(from), Wide);
    };
    const long long row = j * medium->pitch, plane = medium->plane;
    Cursor at(*medium, medium->columns, int(j));
    Wide sum[PARTS] = {};
    for (; at.i < medium->nr; at.i += LANES) {
      const Vector light = inverse_mass(at);
      real mass[LANES];
      store(mass, light > 0 ? 1 / (light > 0 ? light : spread(1)) : Vector{});
      UNROLL for (int part = 0; part < PARTS; ++part) {
        const long long i = row + at.i + part * WIDTH;
        Wide product = wide(x + i) * wide(y + i);
        UNROLL for (int k = 1; k < COMPONENTS; ++k) product += wide(x + k * plane + i) * wide(y + k * plane + i);
        sum[part] += wide(mass + part * WIDTH) * product;
      }
    }
    double total = 0;
    for (int lane = 0; lane < LANES; ++lane) total += sum[lane / WIDTH][lane % WIDTH];
    sums[j] = total;
  };
  EACH(medium->ns, (long long)medium->ns * medium->nr, body);
}
