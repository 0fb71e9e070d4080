// What the stencils of one kind of block share: a medium's data, and how a result is used.

typedef Values<real> Value;

// A Value in shared memory, aligned so that one instruction moves it.
struct alignas(sizeof(Value)) Slot {
  Value value;
};

// The arrays of assembly/medium.py, with `rows` transposed so that one address serves a row's tables.
// A field's components lie `plane` apart.
struct Medium {
  const real *columns, *rows, *planes;
  long long plane;
  int pitch, column_stride;

  INLINE explicit Medium(const Task& task)
      : columns(task.tables + task.part.columns), rows(task.tables + task.part.rows),
        planes(task.planes + task.part.planes), plane(task.part.plane), pitch(task.part.pitch),
        column_stride(task.part.column_stride) {}

  INLINE long long place(int i, int j) const { return (long long)j * pitch + i; }

  // Only for a field that the running kernel does not write.
  INLINE Value read(const real* at) const { return BY_COMPONENT(__ldg(at + k * plane)); }
  INLINE Value load(const real* at) const { return BY_COMPONENT(at[k * plane]); }
  INLINE void store(real* at, Value value) const {
    EACH_COMPONENT(k) at[k * plane] = value[k];
  }
};

// The Source of medium.hpp.
struct Point {
  const Medium& medium;
  int i, j;
  INLINE real column(int table) const {
    return __ldg(medium.columns + (table * medium.column_stride + GUARD + i));
  }
  INLINE real row(int table) const {
    return __ldg(medium.rows + (PAD + j) * (STIFFNESS + ENTRIES) + table);
  }
  INLINE const real* in_plane(int number) const {
    return medium.planes + (number * medium.plane + medium.place(i, PAD + j));
  }
  INLINE real plane(int number) const { return __ldg(in_plane(number)); }
  INLINE long long place() const { return medium.place(i, j); }
};

// A tile's points, numbered row by row. Numbers left over get a row past the last.
INLINE Point point(const Medium& medium, const Tile& tile, int number) {
  return {medium, tile.first_column + number % tile.width(), tile.first_row + number / tile.width()};
}

// Returns a - M^-1 C v. The damping C is zero outside the absorbing layers.
INLINE Value damped(const Task& task, const Point& at, Value a) {
  const Medium& medium = at.medium;
  const auto v = [&](int step) { return medium.read(task.v + task.part.origin + at.place() + step); };
  if (at.column(DISSIPATION + DISSIPATION_REACH) != 0) a = minus(a, dissipation_r(at, v));
  if (at.row(DISSIPATION + DISSIPATION_REACH) != 0) {
    a = minus(a, dissipation_s(at, [&](int m) { return v(m * medium.pitch); }));
  }
  return a;
}

// Finish a point as protocol.Update says, given force = -K input. For CORRECT the input is A and
// the output U. The predictor's dissipation is left to another kernel unless it `Damps`.
template <bool Damps> INLINE void finish(const Task& task, const Point& at, Value force) {
  const Medium& medium = at.medium;
  const Part& part = task.part;
  if (task.update == CORRECT) {
    const long long place = part.origin + at.place();
    const Value a = medium.read(task.input + place);
    const Value v = medium.load(task.v + place), u = medium.load(task.output + place);
    const Value step = corrected(v, a, scaled(task.scale * inverse_mass(at), force));
    medium.store(task.v + place, step);
    return medium.store(task.output + place, plus(u, step));
  }
  real* const to = task.output + (part.target + at.j * part.target_pitch + at.i);
  const long long plane = part.target_plane;
  Value result = scaled(task.scale * inverse_mass(at), force);
  if (Damps && task.update == PREDICT) result = damped(task, at, result);
  if (task.update == ADD) result = plus(BY_COMPONENT(to[k * plane]), result);
  EACH_COMPONENT(k) to[k * plane] = result[k];
}

// There are too few registers to load early, so data is prefetched into the cache instead.
INLINE void prefetch(const real* at) { asm volatile("prefetch.global.L2 [%0];" ::"l"(at)); }

INLINE void prefetch_coefficients(const Point& at) {
  UNROLL for (int number = 1; number < PLANES; ++number) prefetch(at.in_plane(number));
}

INLINE void prefetch_for_finish(const Task& task, const Point& at) {
  if (PLANES > 0) prefetch(at.in_plane(0));
  if (task.update != CORRECT) return;
  EACH_COMPONENT(k) {
    const long long place = task.part.origin + at.place() + k * at.medium.plane;
    prefetch(task.v + place);
    prefetch(task.output + place);
  }
}

// The sum over a tile of m input.output, in double and in a fixed order. Fixed points have no mass.
typedef double dot_room[MARCH_THREADS];
INLINE void dot(const Task& task, dot_room& room, double* sums) {
  const Medium medium(task);
  const Tile tile = task.tile;
  const real *x = task.input + task.part.origin, *y = task.output + task.part.origin;
  const int t = threadIdx.x, i = tile.first_column + t;
  double sum = 0;
  _Pragma("unroll 2") for (int j = tile.first_row; j < tile.last_row && t < tile.width(); ++j) {
    const double light = inverse_mass(Point{medium, i, j});
    const Value a = medium.read(x + medium.place(i, j)), b = medium.read(y + medium.place(i, j));
    double product = double(a[0]) * b[0];
    UNROLL for (int k = 1; k < COMPONENTS; ++k) product += double(a[k]) * b[k];
    sum += (light > 0 ? 1 / light : 0) * product;
  }
  room[t] = sum;
  __syncthreads();
  if (t == 0) {
    _Pragma("unroll 4") for (int k = 1; k < MARCH_THREADS; ++k) sum += room[k];
    sums[blockIdx.x] = sum;
  }
}
