// The macros that turn the kernels of points.hpp into device functions for walk.cu.

#undef KERNEL
#undef EACH
#define KERNEL(name, ...) INLINE void name(__VA_ARGS__)
#define EACH(count, work, body) \
  _Pragma("unroll 1") for (int own = threadIdx.x; own < count; own += blockDim.x) body(own)
