// The host's ceilings, printed as JSON: memory bandwidth, and the peak of fused multiply-adds.
// Usage: roofline THREADS DOUBLES_PER_ARRAY
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <thread>
#include <vector>

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif
typedef double Vector __attribute__((vector_size(kVectorBytes)));

// The best of some runs of body(first, last), with the range [0, n) shared among the threads.
template <class Body>
double seconds(int threads, long n, Body body) {
  double best = 1e300;
  for (int run = 0; run < 6; ++run) {
    const auto start = std::chrono::steady_clock::now();
    std::vector<std::thread> team;
    for (int t = 0; t < threads; ++t) team.emplace_back(body, n * t / threads, n * (t + 1) / threads);
    for (auto& thread : team) thread.join();
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    best = std::min(best, taken.count());
  }
  return best;
}

int main(int, char** argv) {
  const int threads = std::atoi(argv[1]);
  const long n = std::atol(argv[2]);
  const std::unique_ptr<double[]> storage(new double[3 * n]);
  double *a = storage.get(), *b = a + n, *c = b + n;
  const auto bandwidth = [&](int bytes, auto point) {
    return bytes * n / seconds(threads, n, [=](long first, long last) {
      for (long i = first; i < last; ++i) point(i);
    });
  };
  bandwidth(0, [=](long i) { a[i] = b[i] = c[i] = 1; });  // each thread touches its pages first
  const double copy = bandwidth(16, [=](long i) { a[i] = b[i]; });
  const double triad = bandwidth(24, [=](long i) { a[i] = b[i] + 0.5 * c[i]; });
  // In place, as a time step is: no line is fetched only to be overwritten.
  const double update = bandwidth(40, [=](long i) { b[i] += 1e-3 * c[i], a[i] += 1e-3 * b[i]; });

  constexpr int kChains = 12;  // enough to hide the latency, few enough for 16 registers
  const long rounds = 10000000L * threads;
  const double fma = seconds(threads, rounds, [=](long first, long last) {
    const Vector gain = Vector{} + 0.5 * c[0], shift = Vector{} + c[1];
    Vector x[kChains];
    for (int k = 0; k < kChains; ++k) x[k] = shift * double(k);
    for (long i = first; i < last; ++i)
#pragma GCC unroll 12
      for (int k = 0; k < kChains; ++k) x[k] = x[k] * gain + shift;
    for (int k = 1; k < kChains; ++k) x[0] += x[k];
    volatile Vector keep = x[0];
    (void)keep;
  });
  const double flops = 2.0 * kChains * (kVectorBytes / 8) * rounds / fma;
  std::printf("{\"copy\": %g, \"triad\": %g, \"update\": %g, \"flops\": %g}\n", copy, triad, update, flops);
}
