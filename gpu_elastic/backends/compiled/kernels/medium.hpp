// The coefficients at one point, and the time step's updates, for either family of operators.
//
// A Source gives one point's data: column(table), row(table) and plane(number).
// assembly/medium.py says what they hold.

template <class Source> INLINE auto stiffness(const Source& at, int entry) {
  if constexpr (POINTWISE) return at.plane(1 + (SHAPE == CURVED ? 4 : 0) + entry);
  else return at.row(STIFFNESS + entry);
}

template <class Source> INLINE auto gradient_r(const Source& at) {
  const auto scale = at.column(P) * at.row(P);
  if constexpr (SHAPE == CURVED) return direction(scale * at.plane(1), scale * at.plane(2));
  else return direction(scale, Zero{});
}

template <class Source> INLINE auto gradient_s(const Source& at) {
  const auto scale = at.column(Q) * at.row(Q);
  if constexpr (SHAPE == CURVED) return direction(scale * at.plane(3), scale * at.plane(4));
  else if constexpr (SHAPE == FLAT) return direction(Zero{}, scale);
  else return direction(at.column(SLOPE) * at.row(Q) + at.column(FAN) * at.row(FAN), scale);
}

template <class Source> INLINE auto inverse_mass(const Source& at) {
  const auto separable = at.column(INVERSE_MASS) * at.row(INVERSE_MASS);
  if constexpr (PLANES > 0) return separable * at.plane(0);
  else return separable;
}

// The corrector's new increment, from a = B u and b = B a, where B = -dt^2 M^-1 K.
template <class T> INLINE Values<T> corrected(Values<T> v, Values<T> a, Values<T> b) {
  return plus(v, add_scaled(a, real(1) / real(12), b));
}

// The two parts of M^-1 C v, which the predictor subtracts. v(m) is the neighbour at offset m.
template <class Source, class V> INLINE auto dissipation_r(const Source& at, V v) {
  auto sum = scaled(at.column(DISSIPATION), v(-DISSIPATION_REACH));
  UNROLL for (int m = 1; m <= 2 * DISSIPATION_REACH; ++m) {
    sum = add_scaled(sum, at.column(DISSIPATION + m), v(m - DISSIPATION_REACH));
  }
  return scaled(at.row(MOVING), sum);
}

template <class Source, class V> INLINE auto dissipation_s(const Source& at, V v) {
  auto sum = scaled(at.row(DISSIPATION), v(-DISSIPATION_REACH));
  UNROLL for (int m = 1; m <= 2 * DISSIPATION_REACH; ++m) {
    sum = add_scaled(sum, at.row(DISSIPATION + m), v(m - DISSIPATION_REACH));
  }
  return scaled(at.column(MOVING), sum);
}
