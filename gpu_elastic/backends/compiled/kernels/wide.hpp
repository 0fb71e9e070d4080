// Order 10 at one grid point, shared by the host and CUDA. Each back end adds the loops.
//
// A sweep has two passes. The first takes, along r and along s, the Differences D u and F u at a
// quadrature point, and turns them into fluxes. The second gathers those:
//
//     K u = D_r^T flux.r.slope + F_r^T flux.r.rough + D_s^T flux.s.slope + F_s^T flux.s.rough
//
// `slope` belongs to the first derivative D, and `rough` to the remainder F.
//
// Coefficients are zero beyond a block, so its open ends need no care. The slowest wave's
// modulus, which weighs the remainder, is the last stiffness entry.

constexpr int ROUGH_REACH = REACH - 1;

template <class Value> struct Both {
  Value slope, rough;
};
template <class T> using Differences = Both<Values<T>>;
template <class T> struct Fluxes {
  Differences<T> r, s;
};

// The interior's weights at offset m. D is odd, and F is even.
INLINE real centred_slope(int m) {
  constexpr real table[] = CENTRED_DERIVATIVE;
  return table[REACH + m];
}
INLINE real centred_rough(int m) {
  constexpr real table[] = CENTRED_REMAINDER;
  return table[ROUGH_REACH + m];
}

// D u and F u in the interior, from u(m) at offset m.
template <class Read> INLINE auto centred_differences(Read u) {
  auto rough = scaled(centred_rough(0), u(0));
  auto slope = scaled(centred_slope(REACH), minus(u(REACH), u(-REACH)));
  UNROLL for (int m = ROUGH_REACH; m > 0; --m) {
    const auto above = u(m), below = u(-m);
    slope = add_scaled(slope, centred_slope(m), minus(above, below));
    rough = add_scaled(rough, centred_rough(m), plus(above, below));
  }
  return Both<decltype(slope)>{slope, rough};
}

// -(D^T slope + F^T rough) in the interior, from the two fluxes at offset m.
template <class Slope, class Rough> INLINE auto centred_force(Slope slope, Rough rough) {
  auto sum = scaled(centred_slope(REACH), minus(slope(REACH), slope(-REACH)));
  auto other = scaled(centred_rough(0), rough(0));
  UNROLL for (int m = ROUGH_REACH; m > 0; --m) {
    sum = add_scaled(sum, centred_slope(m), minus(slope(m), slope(-m)));
    other = add_scaled(other, centred_rough(m), plus(rough(m), rough(-m)));
  }
  return minus(sum, other);
}

// The differences and the force for any rule, over the offsets from `first` to `last`. weight(n, m)
// is the entry at offset m of operator n in wide.band_table. D acts on differences from the
// centre, so that a constant has no derivative however the weights are rounded.
template <class Weight, class Read>
INLINE auto banded_differences(int first, int last, Weight weight, Read u) {
  const auto centre = u(0);
  Both<decltype(u(0))> sum = {};
  for (int m = first; m <= last; ++m) {
    const auto step = minus(u(m), centre);
    sum = {add_scaled(sum.slope, weight(0, m), step), add_scaled(sum.rough, weight(1, m), step)};
  }
  return sum;
}

template <class Weight, class Slope, class Rough>
INLINE auto banded_force(int first, int last, Weight weight, Slope slope, Rough rough) {
  decltype(slope(0)) sum = {}, other = {};
  for (int m = first; m <= last; ++m) {
    sum = add_scaled(sum, -weight(2, m), slope(m));
    other = add_scaled(other, weight(3, m), rough(m));
  }
  return minus(sum, other);
}

// A quadrature point's fluxes, from its differences.
template <class Source, class T>
INLINE Fluxes<T> fluxes(const Source& at, const Differences<T>& r, const Differences<T>& s) {
  T c[ENTRIES];
  UNROLL for (int entry = 0; entry < ENTRIES; ++entry) c[entry] = stiffness(at, entry);
  const auto p = gradient_r(at);
  const auto q = gradient_s(at);
  const auto sum = [](auto a, Values<T> x, auto b, Values<T> y) ALWAYS {
    return BY_COMPONENT(T(a * x[k] + b * y[k]));
  };
  const Gradient<T> f = flux(c, {sum(p.x, r.slope, q.x, s.slope), sum(p.z, r.slope, q.z, s.slope)});
  const T slowest = c[ENTRIES - 1];
  return {{sum(p.x, f.x, p.z, f.z), scaled(slowest * (p.x * p.x + p.z * p.z), r.rough)},
          {sum(q.x, f.x, q.z, f.z), scaled(slowest * (q.x * q.x + q.z * q.z), s.rough)}};
}
