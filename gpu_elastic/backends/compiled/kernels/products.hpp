// The kernels of backends/base/products.py for one kind of block, shared by the host and CUDA.
//
// It follows arithmetic.text. An item is ITEM columns of ROWS rows. On the host items follow
// one another upward, so that the rows of a stencil stay in the cache.

#ifdef __CUDA_ARCH__
typedef real Vector;
constexpr int LANES = 1;
INLINE real load(const real* from) { return *from; }
INLINE void store(real* to, real value) { *to = value; }
INLINE real spread(real value) { return value; }
#define ONE_BY_ONE UNROLL
#else
#define ONE_BY_ONE _Pragma("GCC unroll 1")
#endif

typedef Values<Vector> Vectors;

// A Source for the points from (i, j) on. Each array points at index 0.
struct At {
  const real *columns, *rows, *planes;
  long long column_stride, row_stride, plane_stride, pitch;
  int i, j;
  INLINE long long place() const { return j * pitch + i; }
  INLINE Vector column(int table) const { return load(columns + table * column_stride + i); }
  INLINE Vector row(int table) const { return spread(rows[table * row_stride + j]); }
  INLINE Vector plane(int number) const { return load(planes + number * plane_stride + place()); }
  // A field at offset m along a line whose nodes are `step` apart.
  INLINE auto along(const real* field, long long step) const {
    const real* here = field + place();
    const long long plane = plane_stride;
    return [=](int m) ALWAYS { return BY_COMPONENT(load(here + k * plane + m * step)); };
  }
};

// An item's points. `area` is the first and the past-the-last column, and the same for rows.
struct Item {
  int i, j, columns, rows;
  INLINE Item(const int* area, long long item) {
    const int down = (area[3] - area[2] + ROWS - 1) / ROWS, across = (area[1] - area[0] + ITEM - 1) / ITEM;
    i = area[0] + ITEM * int(LANES > 1 ? item / down : item % across);
    j = area[2] + ROWS * int(LANES > 1 ? item % down : item / across);
    columns = ITEM == 1 || i + ITEM < area[1] ? ITEM : area[1] - i;
    rows = ROWS == 1 || j + ROWS < area[3] ? ROWS : area[3] - j;
  }
  template <class Body> INLINE void each(At at, Body body) const {
    for (int e = 0; e < rows; ++e) {
      for (int k = 0; k < columns; k += LANES) at.i = i + k, at.j = j + e, body(at, e * ITEM + k);
    }
  }
};

INLINE Vector inner(Vectors a, Vectors b) {
  Vector sum = a[0] * b[0];
  UNROLL for (int k = 1; k < COMPONENTS; ++k) sum += a[k] * b[k];
  return sum;
}

// sums[e] += weight x.(dc / d entry e) y, for two gradients.
INLINE void add_work(Vector* sums, Vector weight, const Gradient<Vector>& x, const Gradient<Vector>& y) {
  UNROLL for (int e = 0; e < MODULI; ++e) {
    Vector c[ENTRIES] = {};
    c[e] = spread(1);
    const Gradient<Vector> f = flux(c, y);
    sums[e] += weight * (inner(x.x, f.x) + inner(x.z, f.z));
  }
}

INLINE Vector vector(Vector value) { return value; }
INLINE Vector vector(Zero) { return Vector{}; }

template <class P, class Q> INLINE Gradient<Vector> gradient(P p, Vectors r, Q q, Vectors s) {
  const auto part = [&](auto a, auto b) ALWAYS { return BY_COMPONENT(vector(a * r[k] + b * s[k])); };
  return {part(p.x, q.x), part(p.z, q.z)};
}

constexpr int SPAN = ROWS * ITEM;  // an item's values in a buffer, which has a span for each L_t

// Each L_t u at one vector, from nodes `step` apart. weight(t, m) is as in operators/squares.py.
template <class Weight>
INLINE void tabled(real* to, const real* u, long long step, int first, int last, Weight weight) {
  const Vector centre = load(u);
  Vector sums[SQUARES] = {};
  for (int m = first; m <= last; ++m) {
    const Vector change = load(u + m * step) - centre;
    UNROLL for (int t = 0; t < SQUARES; ++t) sums[t] += weight(t, m) * change;
  }
  UNROLL for (int t = 0; t < SQUARES; ++t) store(to + t * SPAN, sums[t]);
}

// The same by the centred rule, for `Count` nodes in a line, which share their loads.
template <int Count, class Weight> INLINE void centred(real* to, const real* u, long long step, Weight weight) {
#ifdef CENTRED_REMAINDER
  Vector v[Count + 2 * REACH];
  UNROLL for (int m = 0; m < Count + 2 * REACH; ++m) v[m] = load(u + (m - REACH) * step);
  UNROLL for (int e = 0; e < Count; ++e) {
    const Vector* near = v + e + REACH;
    Vector slope = centred_slope(REACH) * (near[REACH] - near[-REACH]), rough = centred_rough(0) * near[0];
    UNROLL for (int m = ROUGH_REACH; m > 0; --m) {
      slope += centred_slope(m) * (near[m] - near[-m]);
      rough += centred_rough(m) * (near[m] + near[-m]);
    }
    store(to + e * ITEM, slope), store(to + e * ITEM + SPAN, rough);
  }
#else
  UNROLL for (int e = 0; e < Count; ++e) tabled(to + e * ITEM, u + e * step, step, -REACH, REACH, weight);
#endif
}

#define MEDIUM_PARAMETERS                                                                  \
  const real *columns, const real *rows, const real *planes, long long column_stride,      \
      long long row_stride, long long plane, long long pitch
#define MEDIUM_AT At{columns, rows, planes, column_stride, row_stride, plane, pitch, 0, 0}

// `area` also bounds the centred columns and rows. `across` and `down` are (t, tap, node), with
// the strides of the medium's tables, and `taps` has each row's first and last offset.
KERNEL(correlate, long long count, MEDIUM_PARAMETERS, const int* area, const real* across,
       const real* down, const int* taps, real factor, const real* x, const real* y, real* sums) {
  const auto body = [=](long long number) {
    const Item item(area, number);
    // (field, component, along r or s, t, place)
    alignas(sizeof(Vector)) real buffer[2][COMPONENTS][2][SQUARES * SPAN];
    const auto entry = [](int t, int m) ALWAYS { return t * (2 * TAPS + 2) + TAPS + m; };
    const auto by_column = [=](int i) ALWAYS {
      return [=](int t, int m) ALWAYS { return load(across + entry(t, m) * column_stride + i); };
    };
    const auto by_row = [=](int j) ALWAYS {
      return [=](int t, int m) ALWAYS { return spread(down[entry(t, m) * row_stride + j]); };
    };
    const bool inside = item.j >= area[6] && item.j + ROWS <= area[7];
    const int first = area[4] - item.i, last = area[5] - item.i - LANES;
    ONE_BY_ONE for (int n = 0; n < 2 * COMPONENTS; ++n) {
      const real* u = (n < COMPONENTS ? x : y) + n % COMPONENTS * plane + item.j * pitch + item.i;
      real *r = buffer[n / COMPONENTS][n % COMPONENTS][0], *s = r + SQUARES * SPAN;
      for (int k = 0; inside && k < item.columns; k += LANES) centred<ROWS>(s + k, u + k, pitch, by_row(item.j));
      for (int e = 0; e < item.rows; ++e, u += pitch, r += ITEM, s += ITEM) {
        const int j = item.j + e;
        for (int k = 0; k < item.columns; k += LANES) {
          if (k >= first && k <= last) centred<1>(r + k, u + k, 1, by_column(item.i + k));
          else tabled(r + k, u + k, 1, -TAPS, TAPS, by_column(item.i + k));
        }
        for (int k = 0; !inside && k < item.columns; k += LANES) {
          tabled(s + k, u + k, pitch, taps[2 * j], taps[2 * j + 1], by_row(j));
        }
      }
    }
    item.each(MEDIUM_AT, [&](const At& at, int place) ALWAYS {
      const auto of = [&](int field, int axis, int t) ALWAYS {
        return BY_COMPONENT(load(buffer[field][k][axis] + t * SPAN + place));
      };
      const auto p = gradient_r(at);
      const auto q = gradient_s(at);
      Vector own[ENTRIES] = {};
      add_work(own, spread(1), gradient(p, of(0, 0, 0), q, of(0, 1, 0)), gradient(p, of(1, 0, 0), q, of(1, 1, 0)));
      const auto remainder = [&](int axis, auto way, auto weight) ALWAYS {
#ifdef CENTRED_REMAINDER
        own[ENTRIES - 1] += (way.x * way.x + way.z * way.z) * inner(of(0, axis, 1), of(1, axis, 1));
#else
        const auto none = direction(Zero{}, Zero{});
        UNROLL for (int t = 1; t < SQUARES; ++t) {
          const Vectors a = of(0, axis, t), b = of(1, axis, t);
          add_work(own, weight(t, TAPS + 1), gradient(way, a, none, a), gradient(way, b, none, b));
        }
#endif
      };
      remainder(0, p, by_column(at.i));
      remainder(1, q, by_row(at.j));
      UNROLL for (int e = 0; e < ENTRIES; ++e) {
        real* to = sums + e * plane + at.place();
        store(to, load(to) + factor * own[e]);
      }
    });
  };
  EACH(count, 4 * SPAN * count, body);
}

// target += factor M^-1 C source. `area` also bounds the undamped columns and rows.
KERNEL(damp, long long count, MEDIUM_PARAMETERS, const int* area, real factor, const real* source,
       real* target) {
  const auto body = [=](long long item) {
    Item(area, item).each(MEDIUM_AT, [&](const At& at, int) ALWAYS {
      const auto add = [&](Vectors part) ALWAYS {
        EACH_COMPONENT(k) {
          real* to = target + k * plane + at.place();
          store(to, load(to) + factor * part[k]);
        }
      };
      if (at.i < area[4] || at.i + LANES > area[5]) add(dissipation_r(at, at.along(source, 1)));
      if (at.j < area[6] || at.j >= area[7]) add(dissipation_s(at, at.along(source, pitch)));
    });
  };
  EACH(count, SPAN * count / 2, body);
}

// A term is an Axpy. `places` is (term, y/x/z), with a negative z for none, and `factors` is
// (term, keep/factor). An item is CHAINED values.
KERNEL(chain, long long count, int terms, const long long* places, const real* factors, real* state) {
  const auto body = [=](long long item) {
    real* here = state + item * CHAINED;
    for (int t = 0; t < terms; ++t) {
      real* y = here + places[3 * t];
      const real *x = here + places[3 * t + 1], keep = factors[2 * t], factor = factors[2 * t + 1];
      const long long z = places[3 * t + 2];
      if (z < 0) {
        UNROLL for (int m = 0; m < CHAINED; m += LANES) store(y + m, keep * load(y + m) + factor * load(x + m));
      } else {
        UNROLL for (int m = 0; m < CHAINED; m += LANES) {
          store(y + m, keep * load(y + m) + factor * load(x + m) * load(here + z + m));
        }
      }
    }
  };
  EACH(count, count * CHAINED * terms / 4, body);
}
