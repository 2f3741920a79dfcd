// The clustering information distance: the least total cost of pairing two rerooted trees' splits.
// Twin: cpu_fallback/matching.py. The fields of a rerooted tree: cpu_fallback/rerooting.py.
// A block owns one pair of trees, a and b, in each kernel. T is int or i64.

typedef long long i64;
constexpr int PARENT = 0, LOW = 1, HIGH = 2, ELDER = 3, LEVEL = 4, TAXON = 6, POSITION = 7;
constexpr int STARTING = 8, ENDING = 9, COUNTS = 10, FIELDS = 11, TAXA = 0, INNER_NODES = 1;
constexpr int WARP = 32, MOST_THREADS = 512, LEVELS = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;

// The rows of a pair's `lists` (LISTS, width): each tree's clades that the other lacks, as flags
// for a and as node numbers for b; and how many each has.
constexpr int IS_ROW = 0, COLUMN_NODES = 1, UNSHARED = 2, LISTS = 3;
// The rows of a pair's `state` (STATE_ROWS, side), which lasts from one launch to the next: each
// column's least cost, price and row; and the rows that have no column, up to a -1. The others
// serve only the problems that fit no registers or shared memory.
constexpr int LEAST = 0, PRICE = 1, ROW_OF = 2, FREE_ROWS = 3, DISTANCE = 4, IS_OPEN = 5, SPARE = 6;
constexpr int STATE_ROWS = SPARE + 2;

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
__global__ void __launch_bounds__(MOST_THREADS, 2)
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
  state[LEAST * side] = least;
  state[PRICE * side] = least;
}

// The rest solves the assignment problem as cpu_fallback/assignment.py does: auctions estimate the
// prices, two rounds of bids assign most rows, and a search assigns each of the others. Every step
// of these scans one row of costs.
constexpr int AUCTIONS = 6, FEWEST_FOR_AUCTIONS = 300, BIDDING_ROUNDS = 2;
constexpr int PER_LOAD = 4, OWNED_LOADS = 2, FEW = 512;
constexpr int TAKEN = 1 << 30;  // added to a column's number, so that a tie goes to a free column

template <typename T> constexpr T FAR = (T)1 << (8 * sizeof(T) - 2);
// Costs have 32 bits for up to 1,024 columns, which always fit the registers and shared memory.
template <typename T> constexpr bool MAY_BE_LARGE = sizeof(T) == 8;
// Two full blocks leave a thread 64 registers.
template <typename T> constexpr int BLOCKS_TO_FIT = MAY_BE_LARGE<T> ? 1 : 2;
// Less shared memory lets more small problems run at once.
template <typename T, bool IS_SMALL> constexpr int MOST_SHARED = IS_SMALL ? FEW : MAY_BE_LARGE<T> ? 1920 : 1024;

template <typename T> struct alignas(16) Load { T costs[PER_LOAD]; };

template <typename T>
struct Column {
  T price, distance;
  bool is_open;  // in an auction it has no row yet, and in a search it has not been reached
};

// One thread's columns of a problem. They come in runs of PER_LOAD, the first of them in registers.
template <typename T>
struct OwnColumns {
  const T* costs;
  T* state;
  int size, side;
  Column<T> in_registers[OWNED_LOADS][PER_LOAD] = {};

  __device__ int first_of(int load) const { return PER_LOAD * (threadIdx.x + load * blockDim.x); }

  template <typename Visit>
  __device__ __forceinline__ void each_in_memory(Visit visit) {
    if constexpr (MAY_BE_LARGE<T>) {
#pragma unroll 1
      for (int k = PER_LOAD * OWNED_LOADS * blockDim.x + threadIdx.x; k < size; k += blockDim.x) {
        Column<T> column = {state[PRICE * side + k], state[DISTANCE * side + k], state[IS_OPEN * side + k] != 0};
        visit(column, k);
        state[PRICE * side + k] = column.price;
        state[DISTANCE * side + k] = column.distance;
        state[IS_OPEN * side + k] = column.is_open;
      }
    }
  }

  template <typename Visit>  // visit(column, its number)
  __device__ __forceinline__ void each(Visit visit) {
#pragma unroll
    for (int load = 0; load < OWNED_LOADS; ++load)
#pragma unroll
      for (int c = 0; c < PER_LOAD; ++c)
        if (first_of(load) + c < size) visit(in_registers[load][c], first_of(load) + c);
    each_in_memory(visit);
  }

  // All loads start before any is used, so a scan waits for memory only once.
  template <typename Visit>  // visit(column, its number, its cost in this row)
  __device__ __forceinline__ void scan(int row, Visit visit) {
    const T* row_costs = costs + (i64)row * side;
    Load<T> loaded[OWNED_LOADS];
#pragma unroll
    for (int load = 0; load < OWNED_LOADS; ++load)
      loaded[load] = *(const Load<T>*)(row_costs + (first_of(load) < size ? first_of(load) : 0));
#pragma unroll
    for (int load = 0; load < OWNED_LOADS; ++load)
#pragma unroll
      for (int c = 0; c < PER_LOAD; ++c)
        if (first_of(load) + c < size) visit(in_registers[load][c], first_of(load) + c, loaded[load].costs[c]);
    each_in_memory([&](Column<T>& column, int k) { visit(column, k, row_costs[k]); });
  }
};

template <typename T>
__device__ __forceinline__ OwnColumns<T> own_columns(const int* all_lists, const T* all_costs,
                                                     T* all_states, int width, int side) {
  const int* unshared = all_lists + ((i64)blockIdx.x * LISTS + UNSHARED) * width;
  return {all_costs + (i64)blockIdx.x * side * side, all_states + (i64)blockIdx.x * STATE_ROWS * side,
          max(unshared[0], unshared[1]), side};
}

// The least of some values with its column, and the second least.
template <typename T>
struct Least {
  T value, second;
  int column;
  __device__ void add(Least other) {
    second = min(min(second, other.second), max(value, other.value));
    if (other.value < value || (other.value == value && other.column < column)) column = other.column;
    value = min(value, other.value);
  }
};

template <typename T>
__device__ __forceinline__ Least<T> least_of_none() { return {FAR<T>, FAR<T>, 0}; }

// Joins all the threads' values. Two calls in a row must be given different `by_warp`.
template <bool NEEDS_SECOND, typename T>
__device__ __forceinline__ Least<T> least_of_block(Least<T> least, Least<T>* by_warp) {
#pragma unroll
  for (int step = 1; step < WARP; step *= 2)
    least.add({__shfl_xor_sync(ALL_LANES, least.value, step),
               NEEDS_SECOND ? __shfl_xor_sync(ALL_LANES, least.second, step) : FAR<T>,
               __shfl_xor_sync(ALL_LANES, least.column, step)});
  if (blockDim.x == WARP) return least;
  if (threadIdx.x % WARP == 0) by_warp[threadIdx.x / WARP] = least;
  __syncthreads();  // every warp's least is there
  least = by_warp[0];
#pragma unroll 1
  for (int warp = 1; warp < blockDim.x / WARP; ++warp) least.add(by_warp[warp]);
  return least;
}

// Holds one of the AUCTIONS (Bertsekas 1988), which changes only the prices. The one after them has
// no premium, and its assignment is kept.
template <typename T, bool IS_SMALL>
__global__ void __launch_bounds__(MOST_THREADS, BLOCKS_TO_FIT<T>)
hold_auction(const int* __restrict__ all_lists, const T* __restrict__ all_costs, T* all_states,
             int auction, int width, int side) {
  constexpr int MOST = MOST_SHARED<T, IS_SMALL>;
  __shared__ T assignment[3][MOST];
  __shared__ Least<T> by_warp[2][MOST_THREADS / WARP];
  OwnColumns<T> columns = own_columns(all_lists, all_costs, all_states, width, side);
  T* state = columns.state;
  const int size = columns.size;
  const bool is_last = auction == AUCTIONS;
  if (!is_last && size < FEWEST_FOR_AUCTIONS) return;
  const bool fits = !MAY_BE_LARGE<T> || size <= MOST;
  T* row_of = fits ? assignment[0] : state + ROW_OF * side;
  T* bidders = fits ? assignment[1] : state + SPARE * side;
  T* losers = fits ? assignment[2] : state + (SPARE + 1) * side;
  i64 least_costs = 0;
  for (int k = 0; k < size && !is_last; ++k) least_costs += state[LEAST * side + k];
  const T premium = is_last ? 0 : least_costs / (8 * size) >> 2 * auction;
  columns.each([&](Column<T>& column, int k) {
    column = {state[PRICE * side + k], 0, true};
    row_of[k] = -1;
    bidders[k] = k;
  });

  int free = size, bids = 0, turn = 0;
  for (int round = 0; is_last ? round < BIDDING_ROUNDS : free > size / 50 && bids < 16 * size; ++round) {
    __syncthreads();  // the bidders are listed
    int lost = 0;
    for (int bidder = 0; bidder < free; ++bidder) {
      const int row = bidders[bidder];
      if (lost + free - bidder <= 2) {  // while two columns are free, no price can fall far
        if (threadIdx.x == 0) losers[lost] = row;
        ++lost;
        continue;
      }
      Least<T> best = least_of_none<T>();
      columns.scan(row, [&](Column<T>& column, int k, T cost) {
        best.add({cost - column.price, FAR<T>, column.is_open ? k : k + TAKEN});
      });
      best = least_of_block<true>(best, by_warp[turn ^= 1]);
      const bool is_taken = best.column >= TAKEN;
      columns.each([&](Column<T>& column, int k) {
        if (k != (best.column & ~TAKEN)) return;
        column.price -= best.second - best.value + premium;
        column.is_open = false;
        if (is_taken) losers[lost] = row_of[k];
        row_of[k] = row;
      });
      lost += is_taken;
    }
    bids += free;
    free = lost;
    T* const done = bidders;
    bidders = losers;
    losers = done;
  }

  __syncthreads();  // the free rows are listed
  Least<T> lowest = least_of_none<T>();
  columns.each([&](Column<T>& column, int k) { lowest.add({column.price, FAR<T>, k}); });
  lowest = least_of_block<false>(lowest, by_warp[turn ^= 1]);
  columns.each([&](Column<T>& column, int k) {
    // Back into the range of the costs, so that nothing overflows.
    if (!is_last) column.price = min(column.price - lowest.value, FAR<T> >> 2);
    state[PRICE * side + k] = column.price;
    state[ROW_OF * side + k] = row_of[k];
    state[FREE_ROWS * side + k] = k < free ? bidders[k] : -1;
  });
}

// Assigns the free rows from `start` up to `stop` in their list, each by a shortest augmenting path
// (Jonker and Volgenant 1987). After the last of them, out gets the total.
template <typename T, bool IS_SMALL>
__global__ void __launch_bounds__(MOST_THREADS, BLOCKS_TO_FIT<T>)
match_splits(const int* __restrict__ all_lists, const T* __restrict__ all_costs, T* all_states,
             int start, int stop, i64* out, int width, int side) {
  constexpr int MOST = MOST_SHARED<T, IS_SMALL>;
  __shared__ T assignment[3][MOST];
  __shared__ Least<T> by_warp[2][MOST_THREADS / WARP];
  OwnColumns<T> columns = own_columns(all_lists, all_costs, all_states, width, side);
  T* state = columns.state;
  const int size = columns.size;
  auto free_row = [&](int place) -> int { return place < size ? state[FREE_ROWS * side + place] : -1; };
  if (free_row(start) < 0) return;  // the bids always leave a row free, so none is done at first
  const bool fits = !MAY_BE_LARGE<T> || size <= MOST;
  // For each column: its row or -1, that row's cost less the price, and the column before it.
  T* row_of = fits ? assignment[0] : state + ROW_OF * side;
  T* row_price = fits ? assignment[1] : state + SPARE * side;
  T* came_from = fits ? assignment[2] : state + (SPARE + 1) * side;
  auto cost_of = [&](int k) { return row_of[k] < 0 ? 0 : columns.costs[(i64)row_of[k] * side + k]; };
  columns.each([&](Column<T>& column, int k) {
    column.price = state[PRICE * side + k];
    row_of[k] = state[ROW_OF * side + k];
    row_price[k] = cost_of(k) - column.price;
  });

  int turn = 0;
  for (int place = start; place < stop && free_row(place) >= 0; ++place) {
    columns.each([&](Column<T>& column, int) { column = {column.price, FAR<T>, true}; });
    __syncthreads();  // the assignment so far is in place
    int row = free_row(place), nearest = -1;
    T offset = 0, reached = 0;
    while (row >= 0) {
      Least<T> best = least_of_none<T>();
      columns.scan(row, [&](Column<T>& column, int k, T cost) {
        if (k == nearest) column.is_open = false;
        if (!column.is_open) return;
        if (cost - column.price + offset < column.distance) {
          column.distance = cost - column.price + offset;
          came_from[k] = nearest;
        }
        best.add({column.distance, FAR<T>, k});
      });
      best = least_of_block<false>(best, by_warp[turn ^= 1]);
      reached = best.value;
      nearest = best.column;
      row = row_of[nearest];
      offset = reached - row_price[nearest];
    }
    __syncthreads();  // the search is over in every thread
    columns.each([&](Column<T>& column, int k) {
      if (column.is_open) return;
      column.price -= reached - column.distance;
      row_price[k] += reached - column.distance;
    });
    __syncthreads();  // the prices are new
    if (threadIdx.x == 0)
      for (int k = nearest; k >= 0; k = came_from[k]) {
        row_of[k] = came_from[k] < 0 ? free_row(place) : row_of[came_from[k]];
        row_price[k] = came_from[k] < 0 ? reached : row_price[came_from[k]];
      }
  }

  __syncthreads();  // these rows are assigned
  i64 total = 0;
  columns.each([&](Column<T>& column, int k) {
    state[PRICE * side + k] = column.price;
    state[ROW_OF * side + k] = row_of[k];
    total += cost_of(k);
  });
  if (free_row(stop) < 0) atomicAdd((unsigned long long*)out + blockIdx.x, (unsigned long long)total);
}
