// Vectors that go through a stencil together, so that they share its weights and their loads.

#define PASS __attribute__((noinline)) void  // a loop that need not share its registers

// For a pass whose sums are long chains. On x86, GCC leaves them one after another unless asked.
#ifdef __clang__
#define INTERLEAVED
#else
#define INTERLEAVED __attribute__((optimize("schedule-insns", "sched-pressure")))
#endif

template <int N> struct Stack {
  Vector of[N];
};

#define EACH_OF(N, e) UNROLL for (int e = 0; e < N; ++e)

template <int N, class Make> INLINE Stack<N> stack(Make make) {
  Stack<N> result;
  EACH_OF(N, e) result.of[e] = make(e);
  return result;
}
#define STACK(N, expression) stack<N>([&](int e) ALWAYS { return expression; })

template <int N> INLINE Stack<N> plus(Stack<N> a, Stack<N> b) { return STACK(N, a.of[e] + b.of[e]); }
template <int N> INLINE Stack<N> minus(Stack<N> a, Stack<N> b) { return STACK(N, a.of[e] - b.of[e]); }
template <int N, class C> INLINE Stack<N> scaled(C c, Stack<N> a) { return STACK(N, c * a.of[e]); }
template <int N, class C> INLINE Stack<N> add_scaled(Stack<N> sum, C c, Stack<N> a) {
  return STACK(N, sum.of[e] + c * a.of[e]);
}

// The lanes that one cheap instruction can shift across. AVX shifts each half of a vector alone.
constexpr int GRAIN = VECTOR_BYTES == 32 ? LANES / 2 : LANES;

template <int By, int... Lane> INLINE Vector shifted(Vector low, Vector high) {
  if constexpr (sizeof...(Lane) < LANES) {
    constexpr int lane = sizeof...(Lane);
    return shifted<By, Lane..., lane + By + (lane % GRAIN + By < GRAIN ? 0 : LANES - GRAIN)>(low, high);
  } else {
    return shuffled<Lane...>(low, high);
  }
}

// load(at + m) for a constant m, made from loads that its neighbours share. A load of its own would
// often straddle two cache lines, and a stencil along a row is bound by its loads.
template <int By = GRAIN - 1> INLINE Vector neighbour(const real* at, int m) {
  if constexpr (By == 0) return load(at + m);
  else if ((m & (GRAIN - 1)) != By) return neighbour<By - 1>(at, m);
  else return shifted<By>(load(at + m - By), load(at + m - By + GRAIN));
}
