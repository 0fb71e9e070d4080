// Orders 4 and 6 at one grid point, shared by the host and CUDA. Each back end adds the loops.
//
// The operator is in flux form. A quadrature point takes the differences g[m] = u[m + 1] - u[m]
// over a window along r and another along s, and adds to the flux at every half point of both:
//
//     flux_r[m] += N_rr (A g_r)[m] + slope[m] N_rs (D_s u)
//     flux_s[m] += N_ss (A g_s)[m] + slope[m] N_rs^T (D_r u)
//
// Then -K u at a node is the flux above it minus the flux below it, in r and in s. Coefficients
// are needed at the quadrature point alone, so they are formed on the fly.

constexpr int WINDOW = 2 * REACH;  // differences in a centred window, which starts at -REACH

template <class RR, class RS, class SS> struct Coefficients {
  RR rr;
  RS rs;
  SS ss;
};
template <class RR, class RS, class SS>
INLINE Coefficients<RR, RS, SS> bundle(RR rr, RS rs, SS ss) {
  return {rr, rs, ss};
}

template <class Source> INLINE auto coefficients(const Source& at) {
  decltype(stiffness(at, 0)) c[ENTRIES];
  UNROLL for (int entry = 0; entry < ENTRIES; ++entry) c[entry] = stiffness(at, entry);
  const auto p = gradient_r(at);
  const auto q = gradient_s(at);
  return bundle(symmetric(coupling(c, p, p)), coupling(c, p, q), symmetric(coupling(c, q, q)));
}

// The interior rule. Its numbers, zeros included, fold into the unrolled loops.
struct Centred {
  static constexpr int width = WINDOW;
  INLINE real slope(int m) const {
    constexpr real table[] = CENTRED_SLOPE;
    return table[m];
  }
  INLINE real stiffness(int m, int n) const {
    constexpr real table[] = CENTRED_STIFFNESS;
    return table[m * width + n];
  }
  INLINE bool couples(int m, int n) const { return m - n < REACH && n - m < REACH; }
};

// Any rule, read from an entry of rule_table in compiled/narrow.py.
struct Tabled {
  static constexpr int width = RULE_WIDTH;
  static constexpr int size = 1 + width + width * width;
  const real* entry;
  INLINE int start() const { return int(entry[0]); }  // relative to the quadrature point
  INLINE real slope(int m) const { return entry[1 + m]; }
  INLINE real stiffness(int m, int n) const { return entry[1 + width * (m + 1) + n]; }
  INLINE bool couples(int, int) const { return true; }
};

// The entry for point k of n.
INLINE int rule_number(int k, int n, bool closed_low, bool closed_high) {
  if (closed_low && k < CLOSURE) return k;
  if (closed_high && k >= n - CLOSURE) return CLOSURE + n - 1 - k;
  return 2 * CLOSURE;
}

// g over a window whose m-th node holds value(m).
template <int Width, class T, class Read> INLINE void differences(Values<T>* g, Read value) {
  Values<T> below = value(0);
  UNROLL for (int m = 0; m < Width; ++m) {
    const Values<T> above = value(m + 1);
    g[m] = minus(above, below);
    below = above;
  }
}

// D u at the quadrature point.
template <class Rule, class T> INLINE Values<T> derivative(const Rule& rule, const Values<T>* g) {
  Values<T> sum = scaled(rule.slope(0), g[0]);
  UNROLL for (int m = 1; m < Rule::width; ++m) sum = add_scaled(sum, rule.slope(m), g[m]);
  return sum;
}

// `sum` plus the point's flux at half point m. `mixed` is N_rs times the other first derivative.
template <class Rule, class M, class T>
INLINE Values<T> add_flux(Values<T> sum, const Rule& rule, int m, const Values<T>* g, const M& n,
                        Values<T> mixed) {
  Values<T> y = scaled(rule.stiffness(m, m), g[m]);
  UNROLL for (int l = 0; l < Rule::width; ++l) {
    if (l != m && rule.couples(m, l)) y = add_scaled(y, rule.stiffness(m, l), g[l]);
  }
  sum = add_scaled(sum, rule.slope(m), mixed);
  return add_times(sum, n, y);
}
