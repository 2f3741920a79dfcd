// The clustering information distance: the least total cost of pairing two rerooted trees' splits.
// Twin: cpu_fallback/matching.py. The fields of a rerooted tree: cpu_fallback/rerooting.py.
// A block owns one pair of trees, a and b, in each of three kernels. T is int or i64.

typedef long long i64;
constexpr int PARENT = 0, LOW = 1, HIGH = 2, ELDER = 3, LEVEL = 4, TAXON = 6, POSITION = 7;
constexpr int STARTING = 8, ENDING = 9, COUNTS = 10, FIELDS = 11, TAXA = 0, INNER_NODES = 1;
constexpr int WARP = 32, MOST_THREADS = 512, LEVELS = 32, OWNED = 8, FEW = 256;
constexpr unsigned ALL_LANES = 0xffffffffu;

// The rows of a pair's `lists` (LISTS, width): each tree's clades that the other lacks, as flags
// for a and as node numbers for b; and how many each has.
constexpr int IS_ROW = 0, COLUMN_NODES = 1, UNSHARED = 2, LISTS = 3;
// The rows of a pair's `state` (STATE_ROWS, side), which lasts from one launch to the next. The
// last three serve only the columns that fit no registers or shared memory.
constexpr int PRICE = 0, ROW_OF = 1, ROW_PRICE = 2, DISTANCE = 3, BEFORE = 4, IS_OPEN = 5, STATE_ROWS = 6;

struct Tree {
  const int* fields;
  int width;
  __device__ int operator()(int field, int k) const { return fields[field * width + k]; }
};

__device__ __forceinline__ Tree tree_at(const int* trees, const int* numbers, int width) {
  return {trees + (i64)numbers[blockIdx.x] * FIELDS * width, width};
}

// Whether a clade of one tree is in the other, after Day (1985).
__device__ __forceinline__ bool is_shared(Tree own, int node, Tree other) {
  int low = own.width, high = 0;
  for (int leaf = own(LOW, node); leaf < own(HIGH, node); ++leaf) {
    const int position = other(POSITION, own(TAXON, leaf));
    low = min(low, position);
    high = max(high, position + 1);
  }
  if (high - low != own(HIGH, node) - own(LOW, node)) return false;
  const int starting = other(STARTING, low), ending = other(ENDING, high - 1);
  return (other(LOW, starting) == low && other(HIGH, starting) == high) ||
         (other(LOW, ending) == low && other(HIGH, ending) == high);
}

// Fills `lists`. A thread owns some nodes of each tree. The order of the columns changes no total.
__global__ void __launch_bounds__(MOST_THREADS, 1)
list_unshared(const int* __restrict__ trees, const int* __restrict__ firsts,
              const int* __restrict__ seconds, int* __restrict__ all_lists, int width) {
  __shared__ int counts[2];
  const Tree a = tree_at(trees, firsts, width), b = tree_at(trees, seconds, width);
  int* lists = all_lists + (i64)blockIdx.x * LISTS * width;
  if (threadIdx.x < 2) counts[threadIdx.x] = 0;
  __syncthreads();  // the counts are 0
  for (int node = threadIdx.x; node < a(COUNTS, INNER_NODES) - 1; node += blockDim.x) {
    const bool is_row = !is_shared(a, node, b);
    lists[IS_ROW * width + node] = is_row;
    if (is_row) atomicAdd(counts, 1);
  }
  for (int node = threadIdx.x; node < b(COUNTS, INNER_NODES) - 1; node += blockDim.x)
    if (!is_shared(b, node, a)) lists[COLUMN_NODES * width + atomicAdd(counts + 1, 1)] = node;
  __syncthreads();  // the counts are complete
  if (threadIdx.x < 2) lists[UNSHARED * width + threadIdx.x] = counts[threadIdx.x];
}

// Fills a pair's `costs` (side, side), and starts its `state`. A thread owns a column, which is an
// interval in b, and walks up a to count its overlap with each row. Missing splits are empty ones.
template <typename T>
__global__ void __launch_bounds__(MOST_THREADS, 1)
fill_costs(const int* __restrict__ trees, const int* __restrict__ firsts,
           const int* __restrict__ seconds, const int* __restrict__ all_lists, int rooted,
           const i64* __restrict__ logs, int shift, T* __restrict__ all_costs,
           T* __restrict__ all_states, int width, i64 side) {
  const Tree a = tree_at(trees, firsts, width), b = tree_at(trees, seconds, width);
  const int* lists = all_lists + (i64)blockIdx.x * LISTS * width;
  const int columns = lists[UNSHARED * width + 1], size = max(lists[UNSHARED * width], columns);
  const int column = blockIdx.y * blockDim.x + threadIdx.x, taxa = a(COUNTS, TAXA) + rooted;
  if (column >= size) return;
  unsigned low = 0, own = 0;
  if (column < columns) {
    low = b(LOW, lists[COLUMN_NODES * width + column]);
    own = b(HIGH, lists[COLUMN_NODES * width + column]) - low;
  }
  const i64 own_term = logs[own] + logs[taxa - own] + ((1ll << shift) >> 1);
  T* costs = all_costs + blockIdx.x * side * side + column;
  T least = 0;
  int row = 0;
  auto add_row = [&](int other, int shared) {
    const i64 together = logs[shared] + logs[own - shared] + logs[other - shared] +
                         logs[taxa - own - other + shared];
    const T cost = (own_term + logs[other] + logs[taxa - other] - 2 * together) >> shift;
    least = row ? min(least, cost) : cost;
    costs[side * row++] = cost;
  };

  int waiting[LEVELS], shared = 0;  // the ancestors' overlaps so far, and this node's
  for (int node = 0, leaf = 0; node < a(COUNTS, INNER_NODES) - 1; ++node) {
    for (leaf = max(leaf, a(LOW, node)); leaf < a(HIGH, node); ++leaf)
      shared += b(POSITION, a(TAXON, leaf)) - low < own;
    if (lists[IS_ROW * width + node]) add_row(a(HIGH, node) - a(LOW, node), shared);
    const int parent = a(PARENT, node);
    if (a(ELDER, node) >= 0) shared += waiting[a(LEVEL, parent)];
    if (parent != node + 1) {
      waiting[a(LEVEL, parent)] = shared;
      shared = 0;
    }
  }
  while (row < size) add_row(0, 0);
  T* state = all_states + blockIdx.x * STATE_ROWS * side + column;
  state[PRICE * side] = least;
  state[ROW_OF * side] = -1;
  state[ROW_PRICE * side] = 0;
}

template <typename T>
struct Column {
  T price, distance;
  int before;  // the column before it on the shortest path, or -1
  bool is_open;
};

// Calls visit(column, its number) for each column of this thread.
template <typename T, typename Visit>
__device__ __forceinline__ void for_own_columns(Column<T> (&in_registers)[OWNED], T* state, i64 side,
                                                int size, Visit visit) {
#pragma unroll
  for (int c = 0; c < OWNED; ++c)
    if (threadIdx.x + c * blockDim.x < size) visit(in_registers[c], threadIdx.x + c * blockDim.x);
#pragma unroll 1
  for (int k = threadIdx.x + OWNED * blockDim.x; k < size; k += blockDim.x) {
    Column<T> column = {state[PRICE * side + k], state[DISTANCE * side + k],
                        (int)state[BEFORE * side + k], state[IS_OPEN * side + k] != 0};
    visit(column, k);
    state[PRICE * side + k] = column.price;
    state[DISTANCE * side + k] = column.distance;
    state[BEFORE * side + k] = column.before;
    state[IS_OPEN * side + k] = column.is_open;
  }
}

// The least of all the threads' values. Two calls in a row must be given different `by_warp`.
__device__ __forceinline__ i64 least_of_block(i64 value, i64* by_warp) {
  for (int step = 1; step < WARP; step *= 2) value = min(value, __shfl_xor_sync(ALL_LANES, value, step));
  if (blockDim.x == WARP) return value;
  if (threadIdx.x % WARP == 0) by_warp[threadIdx.x / WARP] = value;
  __syncthreads();  // every warp's least is there
#pragma unroll 1
  for (int warp = 0; warp < blockDim.x / WARP; ++warp) value = min(value, by_warp[warp]);
  return value;
}

// Assigns the rows from `start` up to `stop`, each by a shortest augmenting path (Jonker and
// Volgenant 1987). A thread owns every blockDim.x-th column. After the last row, out gets the total.
template <typename T, bool IS_SMALL>
__global__ void __launch_bounds__(MOST_THREADS, 1)
match_splits(const int* __restrict__ all_lists, const T* __restrict__ all_costs, T* all_states,
             int start, int stop, i64* out, int width, i64 side) {
  // Less shared memory lets more small problems run at once.
  constexpr int MOST = IS_SMALL ? FEW : sizeof(T) == 4 ? 1024 : 1920;
  constexpr i64 FAR = 1ll << 62;
  __shared__ T assignment[3][MOST];
  __shared__ i64 by_warp[2][MOST_THREADS / WARP];
  const int* unshared = all_lists + ((i64)blockIdx.x * LISTS + UNSHARED) * width;
  const int size = max(unshared[0], unshared[1]);
  if (start >= size) return;
  const T* costs = all_costs + blockIdx.x * side * side;
  T* state = all_states + blockIdx.x * STATE_ROWS * side;
  // For each column: its row or -1, that row's cost less the price, and the column before it.
  T* row_of = size <= MOST ? assignment[0] : state + ROW_OF * side;
  T* row_price = size <= MOST ? assignment[1] : state + ROW_PRICE * side;
  T* came_from = size <= MOST ? assignment[2] : state + BEFORE * side;
  Column<T> in_registers[OWNED] = {};
  auto for_columns = [&](auto visit) { for_own_columns(in_registers, state, side, size, visit); };
  for_columns([&](Column<T>& column, int k) {
    column.price = state[PRICE * side + k];
    row_of[k] = state[ROW_OF * side + k];
    row_price[k] = state[ROW_PRICE * side + k];
  });
  int column_bits = 0, turn = 0;
  while (size >> column_bits) ++column_bits;

  for (int free_row = start; free_row < min(stop, size); ++free_row) {
    __syncthreads();  // the assignment so far is in place
    int row = free_row, nearest = -1;
    T offset = 0, reached = 0;
    while (row >= 0) {
      i64 best = FAR;  // a distance, with its column's number in the lowest bits
      for_columns([&](Column<T>& column, int k) {
        const T by_row = costs[row * side + k] - column.price + offset;
        column.is_open = nearest < 0 || (column.is_open && k != nearest);
        if (nearest < 0 || (column.is_open && by_row < column.distance)) {
          column.distance = by_row;
          column.before = nearest;
        }
        if (column.is_open) best = min(best, (i64)column.distance << column_bits | k);
      });
      best = least_of_block(best, by_warp[turn ^= 1]);
      reached = best >> column_bits;
      nearest = best & ((1 << column_bits) - 1);
      row = row_of[nearest];
      offset = reached - row_price[nearest];
    }
    __syncthreads();  // the search is over in every thread
    for_columns([&](Column<T>& column, int k) {
      came_from[k] = column.before;
      if (column.is_open) return;
      column.price -= reached - column.distance;
      row_price[k] += reached - column.distance;
    });
    __syncthreads();  // the path is known
    if (threadIdx.x == 0)
      for (int k = nearest; k >= 0; k = came_from[k]) {
        row_of[k] = came_from[k] < 0 ? free_row : row_of[came_from[k]];
        row_price[k] = came_from[k] < 0 ? reached : row_price[came_from[k]];
      }
  }

  __syncthreads();  // these rows are assigned
  i64 total = 0;
  for_columns([&](Column<T>& column, int k) {
    state[PRICE * side + k] = column.price;
    state[ROW_OF * side + k] = row_of[k];
    state[ROW_PRICE * side + k] = row_price[k];
    if (stop >= size) total += costs[row_of[k] * side + k];
  });
  if (total) atomicAdd((unsigned long long*)out + blockIdx.x, (unsigned long long)total);
}
