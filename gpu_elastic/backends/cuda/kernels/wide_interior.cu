// Order 10 away from closures. A block takes a tile and REACH columns on either side, a thread for
// each column, and marches up through the quadrature rows with one barrier for each.
//
// The input passes through a ring of rows in shared memory. A thread hands its fluxes along r to
// its neighbours, and spreads those along s over its column's unfinished sums, in registers.
// Row k - REACH is complete after row k.

constexpr int RING = 2 * REACH;

struct March {
  Slot lines[RING][MARCH_THREADS + 2 * REACH];  // rows k - REACH to k + REACH - 1
  Slot slope[2][MARCH_THREADS], rough[2][MARCH_THREADS];  // along r, for even and odd rows
};

INLINE void march(const Task& task, March& room) {
  const Medium medium(task);
  const Tile tile = task.tile;
  const int t = threadIdx.x, column = tile.first_column - REACH + t, own = REACH + t;
  const int first = tile.first_row, last = tile.last_row;
  const bool works = column < tile.last_column + REACH, owns = t >= REACH && column < tile.last_column;
  // The first threads also load the columns that the outermost quadrature points read.
  const bool brings = t < 2 * REACH;
  const int outer = t < REACH ? t : tile.width() + 2 * REACH + t;
  const auto fetch = [&](bool wanted, int slot, int j) {
    const long long place = task.part.source + medium.place(opaque(column + slot - own), j);
    return wanted ? medium.read(task.input + place) : Value{};
  };

  if (works) {
    UNROLL for (int m = 0; m < RING; ++m) room.lines[m][own].value = fetch(true, own, first - RING + m);
  }
  if (brings) room.lines[REACH][outer].value = fetch(true, outer, first - REACH);
  Value top = fetch(works, own, first), sums[RING + 1] = {};
  __syncthreads();

  int oldest = 0;
  const auto line = [&](int m) {  // row k + m
    const int number = oldest + REACH + m;
    return room.lines[number < RING ? number : number - RING];
  };
  _Pragma("unroll 1") for (int row = first - REACH; row < last + REACH; ++row) {
    const int i = opaque(column), k = opaque(row);
    const bool finishes = owns && k - REACH >= first, goes_on = k + 1 < last + REACH;
    if (works) {
      if (goes_on) prefetch_coefficients(Point{medium, i, k + 1});
      if (finishes) prefetch_for_finish(task, Point{medium, i, k - REACH});
      const auto s = centred_differences([&](int m) { return m < REACH ? line(m)[own].value : top; });
      line(-REACH)[own].value = top;
      top = fetch(goes_on, own, k + REACH + 1);  // loaded one row ahead
      const auto r = centred_differences([&](int m) { return line(0)[own + m].value; });
      const auto f = fluxes(Point{medium, i, k}, r, s);
      room.slope[k & 1][t].value = f.r.slope;
      room.rough[k & 1][t].value = f.r.rough;
      UNROLL for (int m = -REACH; m <= REACH; ++m) {
        Value& sum = sums[REACH + m];
        if (m != 0) sum = add_scaled(sum, -centred_slope(m), f.s.slope);
        if (m > -REACH && m < REACH) sum = add_scaled(sum, -centred_rough(m), f.s.rough);
      }
    }
    if (brings) line(1)[outer].value = fetch(goes_on, outer, k + 1);
    __syncthreads();

    if (owns && k >= first && k < last) {
      const Value along_r = centred_force([&](int m) { return room.slope[k & 1][t + m].value; },
                                          [&](int m) { return room.rough[k & 1][t + m].value; });
      sums[REACH] = plus(sums[REACH], along_r);
    }
    if (finishes) finish<true>(task, Point{medium, i, k - REACH}, sums[0]);
    UNROLL for (int m = 0; m < RING; ++m) sums[m] = sums[m + 1];
    sums[RING] = {};
    oldest = oldest < RING - 1 ? oldest + 1 : 0;
  }
}
