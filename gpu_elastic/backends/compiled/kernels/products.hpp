// The kernels of backends/products.py for one kind of block, shared by the host and CUDA.
//
// It follows source.arithmetic. An item is ITEM columns of one row, and the items of a tile follow
// one another upward, so that the rows of a stencil stay in the cache.

#ifdef __CUDA_ARCH__
typedef real Vector;
constexpr int LANES = 1;
INLINE real load(const real* from) { return *from; }
INLINE void store(real* to, real value) { *to = value; }
INLINE real spread(real value) { return value; }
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

// `area` is the first and the past-the-last column, and the same for rows.
template <class Body> INLINE void over_item(At at, const int* area, long long item, Body body) {
  const int height = area[3] - area[2], across = (area[1] - area[0] + ITEM - 1) / ITEM;
  at.j = area[2] + int(LANES > 1 ? item % height : item / across);
  at.i = area[0] + ITEM * int(LANES > 1 ? item / height : item % across);
  const int last = at.i + ITEM < area[1] ? at.i + ITEM : area[1];
  for (; at.i < last; at.i += LANES) body(at);
}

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

template <class P, class Q> INLINE Gradient<Vector> gradient(P p, Vectors r, Q q, Vectors s) {
  const auto part = [&](auto a, auto b) ALWAYS { return BY_COMPONENT(Vector(a * r[k] + b * s[k] + Vector{})); };
  return {part(p.x, q.x), part(p.z, q.z)};
}

struct Slopes {
  Vectors x, y;
};

// The slopes of x and y along one line, whose coordinate has the gradient p. The remainder's share
// goes into `sums`. weight(t, m) is L_t at offset m, or its sign at TAPS: operators/squares.py.
template <class P, class Weight, class Read>
INLINE Slopes along(Vector* sums, P p, bool centred, int first, int last, Weight weight, Read x, Read y) {
#ifdef CENTRED_REMAINDER
  const auto both = [&](Read u) ALWAYS {
    return centred ? centred_differences(u) : banded_differences(first, last, weight, u);
  };
  const auto a = both(x), b = both(y);
  sums[ENTRIES - 1] += (p.x * p.x + p.z * p.z) * inner(a.rough, b.rough);
  return {a.slope, b.slope};
#else
  const auto weighed = [&](int t) ALWAYS {
    Slopes sum = {};
    for (int m = first; m <= last; ++m) {
      const Vector w = weight(t, m);
      sum = {add_scaled(sum.x, w, minus(x(m), x(0))), add_scaled(sum.y, w, minus(y(m), y(0)))};
    }
    return sum;
  };
  const auto none = direction(Zero{}, Zero{});
  for (int t = 1; t < (centred ? CENTRED_SQUARES : SQUARES); ++t) {
    const Slopes rough = weighed(t);
    add_work(sums, weight(t, TAPS + 1), gradient(p, rough.x, none, {}), gradient(p, rough.y, none, {}));
  }
  return weighed(0);
#endif
}

#define MEDIUM_PARAMETERS                                                                  \
  const real *columns, const real *rows, const real *planes, long long column_stride,      \
      long long row_stride, long long plane, long long pitch
#define MEDIUM_AT At{columns, rows, planes, column_stride, row_stride, plane, pitch, 0, 0}

// `area` goes on with the centred columns and rows. `across` and `down` are (t, tap, node), with
// the strides of the medium's tables, and `taps` has each row's first and last offset.
KERNEL(correlate, long long count, MEDIUM_PARAMETERS, const int* area, const real* across,
       const real* down, const int* taps, real factor, const real* x, const real* y, real* sums) {
  const auto body = [=](long long item) {
    over_item(MEDIUM_AT, area, item, [&](const At& at) ALWAYS {
      const auto entry = [](int t, int m) ALWAYS { return t * (2 * TAPS + 2) + TAPS + m; };
      const auto p = gradient_r(at);
      const auto q = gradient_s(at);
      const bool centred = at.i >= area[4] && at.i + LANES <= area[5];
      const int reach = centred ? REACH : TAPS;
      Vector own[ENTRIES] = {};
      const Slopes r = along(
          own, p, centred, -reach, reach,
          [&](int t, int m) ALWAYS { return load(across + entry(t, m) * column_stride + at.i); },
          at.along(x, 1), at.along(y, 1));
      const Slopes s = along(
          own, q, at.j >= area[6] && at.j < area[7], taps[2 * at.j], taps[2 * at.j + 1],
          [&](int t, int m) ALWAYS { return spread(down[entry(t, m) * row_stride + at.j]); },
          at.along(x, pitch), at.along(y, pitch));
      add_work(own, spread(1), gradient(p, r.x, q, s.x), gradient(p, r.y, q, s.y));
      UNROLL for (int e = 0; e < ENTRIES; ++e) {
        real* to = sums + e * plane + at.place();
        store(to, load(to) + factor * own[e]);
      }
    });
  };
  EACH(count, 4 * ITEM * count, body);
}

// target += factor M^-1 C source. `area` goes on with the columns and rows that have none.
KERNEL(damp, long long count, MEDIUM_PARAMETERS, const int* area, real factor, const real* source,
       real* target) {
  const auto body = [=](long long item) {
    over_item(MEDIUM_AT, area, item, [&](const At& at) ALWAYS {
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
  EACH(count, ITEM * count / 2, body);
}

// `places` is (term, y/x/z), with a negative z for none, and `factors` is (term, keep/factor).
// An item is CHAINED places.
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
