// How one launch serves many blocks of the grid. A thread block takes one Tile, which names its
// Part: an area of one medium. The text before this file defines Part, from parts.AreaDescriptor.

// Half-open ranges of columns and rows, as tiles.py lists them.
struct Tile {
  int first_column, last_column, first_row, last_row, part, marches;

  INLINE int width() const { return last_column - first_column; }
  INLINE int height() const { return last_row - first_row; }
};

// All that a thread block is given. A Part's offsets count from these pointers.
struct Task {
  const Tile& tile;
  const Part& part;
  const real *tables, *planes, *input;
  real *output, *v;
  real scale;
  int update;
};

// These come as a parameter, so that they lie in constant memory and need no registers.
struct Parts {
  Part of[MOST_PARTS];
};

#define TASK_PARAMETERS                                                                      \
  const int *tiles, const __grid_constant__ Parts parts, const real *tables,                 \
      const real *planes, const real *input, real *output, real *v, real scale, int update
#define IN_ROOM(space, name) space::name##_room space;
#define IN_CASE(space, name, ...) \
  if (task.part.kind == space::NUMBER) return space::name(task, room.space, ##__VA_ARGS__);

// A kernel's body. Each kind of block has a namespace, with a function `name` and the type of the
// shared memory that it needs, `name_room`. KINDS(use, ...) is use(namespace, ...) for each.
#define BY_KIND(name, ...)                                                               \
  union Room {                                                                           \
    KINDS(IN_ROOM, name)                                                                 \
  };                                                                                     \
  __shared__ Room room;                                                                  \
  const Tile& tile = reinterpret_cast<const Tile*>(tiles)[blockIdx.x];                   \
  const Task task{tile, parts.of[tile.part], tables, planes, input, output, v, scale, update}; \
  KINDS(IN_CASE, name, ##__VA_ARGS__)

// Returns its argument, hidden from the optimiser. Otherwise that would keep a register through
// a whole march for each address that follows from it, and some mixtures of kinds would spill.
INLINE int opaque(int number) {
  asm volatile("" : "+r"(number));
  return number;
}

// Marching blocks that must fit on a multiprocessor for 25% occupancy, which caps the registers.
#if __CUDA_ARCH__ == 750
constexpr int RESIDENT = 2;
#elif __CUDA_ARCH__ == 860 || __CUDA_ARCH__ == 890 || __CUDA_ARCH__ >= 1200
constexpr int RESIDENT = 3;
#else
constexpr int RESIDENT = 4;
#endif
