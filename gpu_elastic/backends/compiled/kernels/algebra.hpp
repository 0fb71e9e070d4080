// Small vectors and matrices for one grid point, shared by the host and CUDA.
//
// T is `real` on the device and a vector of reals on the host. The text before this file defines
// INLINE, UNROLL, `real`, and the constants of backends/compiled/arithmetic.py.

#define EACH_COMPONENT(k) UNROLL for (int k = 0; k < COMPONENTS; ++k)

// A zero known at compile time, so that one formula serves every kind of block at no cost.
struct Zero {};
template <class T> INLINE Zero operator*(Zero, T) { return {}; }
template <class T> INLINE Zero operator*(T, Zero) { return {}; }
INLINE Zero operator*(Zero, Zero) { return {}; }
template <class T> INLINE T operator+(Zero, T b) { return b; }
template <class T> INLINE T operator+(T a, Zero) { return a; }
INLINE Zero operator+(Zero, Zero) { return {}; }

// A vector in the plane, of which either part may be Zero.
template <class X, class Z> struct Direction {
  X x;
  Z z;
};
template <class X, class Z> INLINE Direction<X, Z> direction(X x, Z z) { return {x, z}; }

// One number for each component of the block's equation.
template <class T> struct Values {
  T of[COMPONENTS];
  INLINE T operator[](int k) const { return of[k]; }
};
template <class Make> INLINE auto values(Make make) {
  Values<decltype(make(0))> result;
  EACH_COMPONENT(k) result.of[k] = make(k);
  return result;
}
#define BY_COMPONENT(expression) values([&](int k) ALWAYS { return expression; })

template <class T> INLINE Values<T> plus(Values<T> a, Values<T> b) { return BY_COMPONENT(a[k] + b[k]); }
template <class T> INLINE Values<T> minus(Values<T> a, Values<T> b) { return BY_COMPONENT(a[k] - b[k]); }
template <class C, class T> INLINE auto scaled(C c, Values<T> a) { return BY_COMPONENT(c * a[k]); }
template <class S, class C, class T> INLINE auto add_scaled(Values<S> sum, C c, Values<T> a) {
  return BY_COMPONENT(sum[k] + c * a[k]);
}

// Derivatives, or fluxes, along x and along z.
template <class T> struct Gradient {
  Values<T> x, z;
};

// A linear map of the components is a 2 by 2 Matrix, or Uniform: a multiple of the identity.
template <class A, class B, class C, class D> struct Matrix {
  A xx;
  B xz;
  C zx;
  D zz;
};
template <class A, class B, class C, class D> INLINE Matrix<A, B, C, D> matrix(A a, B b, C c, D d) {
  return {a, b, c, d};
}
template <class... E> INLINE auto transposed(const Matrix<E...>& n) { return matrix(n.xx, n.zx, n.xz, n.zz); }
template <class... E> INLINE auto symmetric(const Matrix<E...>& n) { return matrix(n.xx, n.xz, n.xz, n.zz); }
template <class T, class... E> INLINE Values<T> times(const Matrix<E...>& n, Values<T> a) {
  return {n.xx * a[0] + n.xz * a[1], n.zx * a[0] + n.zz * a[1]};
}
template <class T, class... E>
INLINE Values<T> add_times(Values<T> sum, const Matrix<E...>& n, Values<T> a) {
  return {sum[0] + n.xx * a[0] + n.xz * a[1], sum[1] + n.zx * a[0] + n.zz * a[1]};
}

template <class N> struct Uniform {
  N factor;
};
template <class N> INLINE Uniform<N> uniform(N factor) { return {factor}; }
template <class N> INLINE Uniform<N> transposed(Uniform<N> n) { return n; }
template <class N> INLINE Uniform<N> symmetric(Uniform<N> n) { return n; }
template <class T, class N> INLINE Values<T> times(Uniform<N> n, Values<T> a) { return scaled(n.factor, a); }
template <class T> INLINE Values<T> times(Uniform<Zero>, Values<T>) { return {}; }
template <class T, class N> INLINE Values<T> add_times(Values<T> sum, Uniform<N> n, Values<T> a) {
  return add_scaled(sum, n.factor, a);
}
