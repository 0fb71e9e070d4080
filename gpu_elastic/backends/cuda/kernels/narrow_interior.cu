// The sweep away from closures. A block takes a tile and REACH columns on either side, a thread
// for each column, and marches up through the quadrature rows.
//
// Along s a thread keeps its differences and unfinished fluxes in registers. Along r the values
// and the fluxes' terms pass through shared memory. Row k - REACH is complete after row k.
//
// A window that sticks out of what the block loads is filled with zeros. That spoils only terms
// of points outside the tile, since the centred rule couples no points more than REACH apart.

struct interior_room {
  // Rings over rows, the first for rows k to k + REACH and the second for the REACH before k.
  Slot lines[REACH + 1][MARCH_THREADS + WINDOW];
  Slot flux_r[REACH][MARCH_THREADS];  // to the right of a thread's column
  Slot terms[WINDOW][MARCH_THREADS];
  Slot flux_below[MARCH_THREADS];  // private to a thread, to save registers
};

INLINE void interior(const Task& task, interior_room& room) {
  auto& lines = room.lines;
  auto& flux_r = room.flux_r;
  auto& terms = room.terms;
  const Medium medium(task);
  const Tile tile = task.tile;
  const int t = threadIdx.x;
  int i = tile.first_column - REACH + t;
  const int first = tile.first_row, last = tile.last_row;
  const bool works = i < tile.last_column + REACH;
  const bool owns_flux = t >= REACH - 1 && i < tile.last_column;
  const bool owns_node = t >= REACH && i < tile.last_column;
  const auto fetch = [&](int j) {
    const long long place = task.part.source + medium.place(i, j);
    return works && j < last + REACH ? medium.read(task.input + place) : Value{};
  };

  Value g_s[WINDOW] = {}, flux_s[WINDOW] = {};
  UNROLL for (int m = 0; m <= REACH; ++m) {
    lines[m][REACH + t].value = fetch(first - REACH + m);
    if (t < WINDOW) lines[m][t < REACH ? t : MARCH_THREADS + t] = {};
  }
  differences<REACH>(g_s + REACH, [&](int m) { return lines[m][REACH + t].value; });

  int line = 0, ring = 0;  // where row k lies in `lines` and in `flux_r`
  _Pragma("unroll 1") for (int k = first - REACH; k < last + REACH; ++k) {
    i = opaque(i);
    const bool inside = k >= first && k < last, finishes = owns_node && k - REACH >= first;
    const Value next = fetch(k + REACH + 1);  // loaded one row ahead
    if (works && k + 1 < last + REACH) prefetch_coefficients(Point{medium, i, k + 1});
    if (finishes) prefetch_for_finish(task, Point{medium, i, k - REACH});
    __syncthreads();

    if (works) {
      const auto n = coefficients(Point{medium, i, k});
      const Value mixed_r = times(n.rs, derivative(Centred{}, g_s));
      Value g_r[WINDOW];
      differences<WINDOW>(g_r, [&](int m) { return lines[line][t + m].value; });
      const Value mixed_s = times(transposed(n.rs), derivative(Centred{}, g_r));
      if (inside) {
        UNROLL for (int m = 0; m < WINDOW; ++m) {
          terms[m][t].value = add_flux(Value{}, Centred{}, m, g_r, n.rr, mixed_r);
        }
      }
      UNROLL for (int m = 0; m < WINDOW; ++m) {
        flux_s[m] = add_flux(flux_s[m], Centred{}, m, g_s, n.ss, mixed_s);
      }
    }
    if (finishes) {
      const Value along_r = minus(flux_r[ring][t].value, flux_r[ring][t - 1].value);
      finish<false>(task, Point{medium, i, k - REACH}, plus(minus(flux_s[0], room.flux_below[t].value), along_r));
    }
    __syncthreads();

    if (owns_flux && inside) {
      Value sum = terms[0][t + REACH].value;
      UNROLL for (int m = 1; m < WINDOW; ++m) sum = plus(sum, terms[m][t + REACH - m].value);
      flux_r[ring][t].value = sum;
    }
    room.flux_below[t].value = flux_s[0];
    UNROLL for (int m = 0; m + 1 < WINDOW; ++m) {
      flux_s[m] = flux_s[m + 1];
      g_s[m] = g_s[m + 1];
    }
    flux_s[WINDOW - 1] = {};
    g_s[WINDOW - 1] = minus(next, lines[line > 0 ? line - 1 : REACH][REACH + t].value);
    lines[line][REACH + t].value = next;
    line = line < REACH ? line + 1 : 0;
    ring = ring < REACH - 1 ? ring + 1 : 0;
  }
}
