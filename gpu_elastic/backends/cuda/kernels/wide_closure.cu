// Order 10 within DEPTH points of a closed end, and on Lobatto lines. A block takes a small tile,
// so even a thin layer keeps a whole GPU busy.
//
// The quadrature points that reach the tile form a cross. Threads first leave their fluxes in
// shared memory, and then gather those at the nodes.

// One direction of a medium. Beside a closed end, `dense` points all reach each other.
struct Axis {
  int n, dense;
  bool low, high;     // which ends are closed
  const real* bands;  // wide.py's: (point, operator, tap), on a line without the middle

  INLINE bool within(int k, int depth) const { return (low && k < depth) || (high && k >= n - depth); }

  // The first and last of the points that k reaches, which are also those that reach k.
  INLINE int first(int k) const {
    return low && k < dense ? 0 : high ? min(k - REACH, n - dense) : k - REACH;
  }
  INLINE int last(int k) const {
    return high && k >= n - dense ? n - 1 : low ? max(k + REACH, dense - 1) : k + REACH;
  }

  INLINE auto weights(int k) const {
    constexpr int TAPS = 2 * BAND + 1;
    const int row = low && k < DEPTH ? k : k - max(n - 2 * DEPTH, 0);
    const real* own = bands + (PAD + row) * 4 * TAPS + BAND;
    return [own](int number, int m) { return __ldg(own + number * TAPS + m); };
  }
  template <class Read> INLINE Differences<real> differences(int k, Read u) const {
    if (!within(k, dense)) return centred_differences(u);
    return banded_differences(first(k) - k, last(k) - k, weights(k), u);
  }
  // From the fluxes of the point at offset m, which lie `m * step` from `own`.
  INLINE Value force(int k, const Slot* own, int step) const {
    const auto slope = [&](int m) { return own[m * step].value; };
    const auto rough = [&](int m) { return own[m * step + CROSS_POINTS].value; };
    if (!within(k, DEPTH)) return centred_force(slope, rough);
    return banded_force(first(k) - k, last(k) - k, weights(k), slope, rough);
  }
};

// The fluxes of D and then those of F, each on the cross's bar along r and then along s.
typedef Slot Cross[2 * CROSS_POINTS];

INLINE void closure(const Task& task, Cross& room) {
  const Medium medium(task);
  const Part& part = task.part;
  const Tile tile = task.tile;
  const Axis r{int(part.nr), int(part.dense_r), part.left != 0, part.right != 0, task.tables + part.rules_r};
  const Axis s{int(part.ns), int(part.dense_s), part.bottom != 0, part.top != 0, task.tables + part.rules_s};
  Tile wide = tile, tall = tile;
  wide.first_column = r.first(tile.first_column), wide.last_column = r.last(tile.last_column - 1) + 1;
  tall.first_row = s.first(tile.first_row), tall.last_row = s.last(tile.last_row - 1) + 1;
  const int on_wide = wide.width() * wide.height(), nodes = tile.width() * tile.height();
  const auto along_r = [&](const Point& at) {
    return room + (at.j - wide.first_row) * wide.width() + at.i - wide.first_column;
  };
  const auto along_s = [&](const Point& at) {
    return room + on_wide + (at.j - tall.first_row) * tall.width() + at.i - tall.first_column;
  };

  const int count = on_wide + tall.width() * tall.height() - nodes;
  _Pragma("unroll 1") for (int number = threadIdx.x; number < count; number += MARCH_THREADS) {
    const bool is_wide = number < on_wide;
    Point at = is_wide ? point(medium, wide, number) : point(medium, tall, number - on_wide);
    if (!is_wide && at.j >= tile.first_row) at.j += tile.height();
    const real* centre = task.input + (part.source + at.place());
    const auto across = r.differences(at.i, [&](int m) { return medium.read(centre + m); });
    const auto down = s.differences(at.j, [&](int m) { return medium.read(centre + m * medium.pitch); });
    const auto f = fluxes(at, across, down);
    const auto leave = [](Slot* to, const Differences<real>& flux) {
      to[0].value = flux.slope, to[CROSS_POINTS].value = flux.rough;
    };
    if (is_wide) leave(along_r(at), f.r);
    if (at.i >= tile.first_column && at.i < tile.last_column) leave(along_s(at), f.s);
  }
  __syncthreads();

  _Pragma("unroll 1") for (int number = threadIdx.x; number < nodes; number += MARCH_THREADS) {
    const Point at = point(medium, tile, number);
    const Value across = r.force(at.i, along_r(at), 1);
    finish<true>(task, at, plus(across, s.force(at.j, along_s(at), tile.width())));
  }
}

union sweep_room {
  March march;
  Cross cross;
};
INLINE void sweep(const Task& task, sweep_room& room) {
  if (task.tile.marches) march(task, room.march);
  else closure(task, room.cross);
}
