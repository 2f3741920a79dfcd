// Answers from a tile of distances (rows, columns), so that the tile never leaves the card.
// Twins, and the arguments: cpu_fallback/reduce.py.

typedef long long i64;
typedef unsigned long long u64;

constexpr int WARP = 32, SHARED_BINS = 4096;
constexpr int IN_FLIGHT = 4;  // loads that a thread starts before it looks at the first
constexpr unsigned ALL_LANES = 0xffffffffu;

template <typename T> constexpr bool IS_WHOLE = (T)0.5 == 0;

// The blocks of a row (blockIdx.x) take its cells in turn. The outputs start as 0.
// Integer sums are the same in any order.
template <typename T>
__global__ void summarise_tile(const T* __restrict__ values, i64 diagonal, double unit,
                               double bin_width, const i64* row_counts, const i64* column_counts,
                               u64* histogram, u64* by_row, u64* by_column, int has_counts,
                               i64 rows, i64 columns, i64 bins) {
  __shared__ unsigned low_bins[SHARED_BINS];  // most cells fall in few bins, which would contend
  const int local_bins = bins < SHARED_BINS ? (int)bins : SHARED_BINS;
  for (int bin = threadIdx.x; bin < local_bins; bin += blockDim.x) low_bins[bin] = 0;
  __syncthreads();
  const i64 i = blockIdx.x, first = max(i + diagonal + 1, 0ll);
  const u64 in_row = has_counts ? row_counts[i] : 1;
  u64 sum = 0, missing = 0;
  const i64 stride = gridDim.y * blockDim.x;
  for (i64 j = first + blockIdx.y * blockDim.x + threadIdx.x; j < columns; j += stride) {
    const T value = values[i * columns + j];
    const u64 in_column = has_counts ? column_counts[j] : 1;
    if (value != value) {
      missing += in_column;
      atomicAdd(by_column + columns + j, in_row);
      continue;
    }
    const bool is_count = IS_WHOLE<T> && sizeof(T) < 8;  // 64-bit counts are binned like floats
    const u64 amount = is_count ? (u64)value : (u64)rint(value / unit);
    const i64 bin = is_count ? (i64)value : (i64)fmin(value / bin_width + 1e-9, bins - 1.0);
    sum += amount * in_column;
    atomicAdd(by_column + j, amount * in_row);
    if (bin < SHARED_BINS) atomicAdd(low_bins + bin, (unsigned)in_column);
    else atomicAdd(histogram + bin, in_row * in_column);
  }
  if (sum) atomicAdd(by_row + i, sum);
  if (missing) atomicAdd(by_row + rows + i, missing);
  __syncthreads();
  for (int bin = threadIdx.x; bin < local_bins; bin += blockDim.x)
    if (low_bins[bin]) atomicAdd(histogram + bin, in_row * low_bins[bin]);
}

// `cells` gets the flat positions of the cells within the radius, in no order. `count` starts as 0.
// A warp owns 32 consecutive cells of a row (blockIdx.x) at a time.
template <typename T>
__global__ void cells_within(const T* __restrict__ values, i64 diagonal, double radius,
                             int* __restrict__ cells, int* count, i64 columns) {
  const T limit = (T)radius;
  const int lane = threadIdx.x % WARP;
  const i64 i = blockIdx.x, stride = gridDim.y * blockDim.x;
  const i64 first = max(i + diagonal + 1, 0ll) + blockIdx.y * blockDim.x + threadIdx.x;
  for (i64 j = first; j - lane < columns; j += stride) {
    const bool is_kept = j < columns && values[i * columns + j] <= limit;
    const unsigned keepers = __ballot_sync(ALL_LANES, is_kept);
    if (!keepers) continue;
    int place = lane ? 0 : atomicAdd(count, __popc(keepers));
    place = __shfl_sync(ALL_LANES, place, 0) + __popc(keepers & ((1u << lane) - 1));
    if (is_kept) cells[place] = i * columns + j;
  }
}

// Distances are compared as integer keys, because float64 is slow on gaming cards. A whole number
// is its own key. A float's key is its bits, turned so that negative ones are in order too.
constexpr i64 LARGEST_KEY = 0x7fffffffffffffffll;

__device__ __forceinline__ i64 in_order(i64 bits) { return bits < 0 ? -(bits & LARGEST_KEY) : bits; }

template <typename T>
__device__ __forceinline__ i64 key_of(T value) {
  if constexpr (IS_WHOLE<T>) return value;
  else return value != value ? LARGEST_KEY : in_order(__double_as_longlong(value));
}

__device__ __forceinline__ double distance_of(i64 key, bool is_whole) {
  if (is_whole) return key;
  return key < 0 ? -__longlong_as_double(-key) : __longlong_as_double(key);
}

// A cell of a line, which is a row or a column. An empty place in a list has the line's limit as
// its key, and an index of its own from EMPTY on, so that no two candidates are ever equal.
constexpr unsigned EMPTY = 1u << 31;

struct Candidate {
  i64 key;
  unsigned index;
  __device__ bool before(Candidate other) const {
    return key < other.key || (key == other.key && index < other.index);
  }
};

__device__ __forceinline__ Candidate last_of_warp(Candidate last) {
  for (int step = 1; step < WARP; step *= 2) {
    const Candidate other = {__shfl_xor_sync(ALL_LANES, last.key, step),
                             __shfl_xor_sync(ALL_LANES, last.index, step)};
    if (last.before(other)) last = other;
  }
  return last;
}

// Each line is cut into `parts`. A warp reads one part once, and keeps its `count` nearest cells,
// unsorted, in `keys` and `indices` (lines, parts, count). A lane owns every 32nd place of that
// list, so no two lanes share memory.
template <typename T>
__global__ void nearest_in_parts(const T* __restrict__ values, i64 diagonal,
                                 const double* __restrict__ limits, int by_column, i64* keys,
                                 unsigned* indices, i64 rows, i64 columns, int parts, int count) {
  const i64 list = ((i64)blockIdx.x * blockDim.x + threadIdx.x) / WARP, line = list / parts;
  if (line >= (by_column ? columns : rows)) return;
  const int lane = threadIdx.x % WARP, part = list % parts;
  const i64 part_length = ((by_column ? rows : columns) + parts - 1) / parts;
  const i64 start = max(part * part_length, by_column ? 0 : line + diagonal + 1);
  const i64 stop = min((part + 1) * part_length, by_column ? min(line - diagonal, rows) : columns);
  const T* cells = values + (by_column ? line : line * columns);
  const i64 stride = by_column ? columns : 1;
  const i64 limit = IS_WHOLE<T> ? (i64)ceil(fmin(limits[line], 9e18)) : key_of(limits[line]);
  keys += list * count;
  indices += list * count;

  Candidate own_last = {-LARGEST_KEY, 0};
  int own_place = -1;
  for (int place = lane; place < count; place += WARP) {
    own_last = {keys[place] = limit, indices[place] = EMPTY + part * count + place};
    own_place = place;
  }
  Candidate last = last_of_warp(own_last);

  auto replace_own_last = [&](Candidate cell) {
    keys[own_place] = cell.key;
    indices[own_place] = cell.index;
    own_last = cell;
    for (int place = lane; place < count; place += WARP) {
      const Candidate kept = {keys[place], indices[place]};
      if (!own_last.before(kept)) continue;
      own_last = kept;
      own_place = place;
    }
  };

  for (i64 first = start; first < stop; first += IN_FLIGHT * WARP) {
    T loaded[IN_FLIGHT];
#pragma unroll
    for (int k = 0; k < IN_FLIGHT; ++k) {
      const i64 index = first + k * WARP + lane;
      loaded[k] = index < stop ? cells[index * stride] : 0;
    }
#pragma unroll
    for (int k = 0; k < IN_FLIGHT; ++k) {
      i64 key = first + k * WARP + lane < stop ? key_of(loaded[k]) : LARGEST_KEY;
      // Cells come in order and must be strictly nearer, so ties go to the first.
      while (const unsigned nearer = __ballot_sync(ALL_LANES, key < last.key)) {
        const int finder = __ffs(nearer) - 1;
        const Candidate cell = {__shfl_sync(ALL_LANES, key, finder),
                                (unsigned)(first + k * WARP + finder)};
        if (lane == finder) key = LARGEST_KEY;
        if (own_place >= 0 && own_last.index == last.index) replace_own_last(cell);
        last = last_of_warp(own_last);
      }
    }
  }
}

// Sorts the `listed` candidates of each line, and writes the first `count`. A warp owns one
// candidate, and counts those before it. Most have `count` before them at once, and stop there.
__global__ void nearest_tile(const i64* __restrict__ keys, const unsigned* __restrict__ indices,
                             int is_whole, double* __restrict__ distances,
                             i64* __restrict__ nearest, i64 lines, int listed, int count) {
  const i64 at = ((i64)blockIdx.x * blockDim.x + threadIdx.x) / WARP, line = at / listed;
  if (line >= lines) return;
  const int lane = threadIdx.x % WARP;
  const Candidate own = {keys[at], indices[at]};
  keys += line * listed;
  indices += line * listed;
  int rank = 0;
  for (int k = lane; k - lane < listed && rank < count; k += WARP) {
    const bool is_before = k < listed && Candidate{keys[k], indices[k]}.before(own);
    rank += __popc(__ballot_sync(ALL_LANES, is_before));
  }
  if (lane || rank >= count) return;
  const double infinity = __longlong_as_double(0x7ff0000000000000ll);
  distances[line * count + rank] = own.index < EMPTY ? distance_of(own.key, is_whole) : infinity;
  nearest[line * count + rank] = own.index < EMPTY ? (i64)own.index : -1;
}
