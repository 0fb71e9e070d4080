// One launch for a run of small kernels of points.hpp: a single thread block takes them in turn,
// with a barrier after each.
//
// The text before this file has them again in the namespace `walked`, as functions in which the
// block's threads share out the items. WALKED(use) is use(number, name) for each.

// A kernel's arguments, from a row of each of items.py's tables. A scalar starts its word.
struct Operation {
  const unsigned long long* addresses;
  const long long* numbers;

  template <class T> INLINE T* argument(T**, int k) const { return reinterpret_cast<T*>(addresses[k]); }
  template <class T> INLINE T argument(T*, int k) const { return *reinterpret_cast<const T*>(numbers + k); }
  INLINE int kernel() const { return numbers[MOST_ARGUMENTS]; }
};

// Call Kernel, after reading an argument for each of the Types that are still missing.
template <class... T> struct Types {};
template <class... T> Types<T...> parameters(void (*)(T...));

template <auto Kernel, class... Read> INLINE void call(const Operation&, Types<>, Read... read) {
  Kernel(read...);
}
template <auto Kernel, class Next, class... Rest, class... Read>
INLINE void call(const Operation& operation, Types<Next, Rest...>, Read... read) {
  const Next next = operation.argument(static_cast<Next*>(nullptr), sizeof...(read));
  call<Kernel>(operation, Types<Rest...>{}, read..., next);
}

#define CALL(number, name) \
  case number: call<walked::name>(operation, decltype(parameters(walked::name)){}); break;

extern "C" __global__ void __launch_bounds__(WALK_THREADS)
walk(int count, const unsigned long long* addresses, const long long* numbers) {
  _Pragma("unroll 1") for (int k = 0; k < count; ++k) {
    const Operation operation{addresses + k * (MOST_ARGUMENTS + 1), numbers + k * (MOST_ARGUMENTS + 1)};
    if (k > 0) __syncthreads();
    switch (operation.kernel()) { WALKED(CALL) }
  }
}
