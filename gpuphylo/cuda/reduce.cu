// Answers from a tile of distances (rows, columns), so that the tile never leaves the card.
// Twins, and the arguments: cpu_fallback/reduce.py.

typedef long long i64;
typedef unsigned long long u64;

constexpr int WARP = 32, SHARED_BINS = 4096;
constexpr unsigned ALL_LANES = 0xffffffffu;

// A block owns a row. The outputs start as 0. Integer sums are the same in any order.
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
  for (i64 j = first + threadIdx.x; j < columns; j += blockDim.x) {
    const double value = values[i * columns + j];
    const u64 in_column = has_counts ? column_counts[j] : 1;
    if (value != value) {
      missing += in_column;
      atomicAdd(by_column + columns + j, in_row);
      continue;
    }
    const bool is_count = (T)0.5 == 0 && sizeof(T) < 8;  // 64-bit counts are binned like floats
    const u64 amount = is_count ? (u64)value : (u64)rint(value / unit);
    const i64 bin = is_count ? (i64)value : (i64)fmin(value / bin_width + 1e-9, bins - 1.0);
    sum += amount * in_column;
    atomicAdd(by_column + j, amount * in_row);
    if (bin < SHARED_BINS) atomicAdd(low_bins + bin, (unsigned)in_column);
    else atomicAdd(histogram + bin, in_row * in_column);
  }
  atomicAdd(by_row + i, sum);
  if (missing) atomicAdd(by_row + rows + i, missing);
  __syncthreads();
  for (int bin = threadIdx.x; bin < local_bins; bin += blockDim.x)
    if (low_bins[bin]) atomicAdd(histogram + bin, in_row * low_bins[bin]);
}

struct Cell {
  double value;
  i64 index;
  __device__ bool before(const Cell& other) const {
    return value < other.value || (value == other.value && index < other.index);
  }
};

// A warp owns a line (a row or a column), and each lane every 32nd cell. Each lane holds the best
// of its cells that is still to come, so after a winner is written only its lane looks again.
template <typename T>
__global__ void nearest_tile(const T* __restrict__ values, i64 diagonal,
                             const double* __restrict__ limits, int by_column,
                             double* __restrict__ distances, i64* __restrict__ indices, i64 rows,
                             i64 columns, i64 count) {
  const i64 line = blockIdx.x;
  const i64 start = by_column ? 0 : max(line + diagonal + 1, 0ll);
  const i64 stop = by_column ? min(line - diagonal, rows) : columns;
  const T* cells = values + (by_column ? line : line * columns);
  const i64 stride = by_column ? columns : 1;
  const double limit = limits[line], infinity = __longlong_as_double(0x7ff0000000000000ll);
  Cell written = {-infinity, -1}, lane_best = written;
  for (i64 rank = 0; rank < count; ++rank) {
    if (lane_best.index == written.index && lane_best.value == written.value && lane_best.value != infinity) {
      lane_best = {infinity, -1};
      for (i64 index = start + threadIdx.x; index < stop; index += WARP) {
        const Cell cell = {(double)cells[index * stride], index};
        if (cell.value < limit && written.before(cell) && cell.before(lane_best)) lane_best = cell;
      }
    }
    written = lane_best;
    for (int step = 1; step < WARP; step *= 2) {
      const Cell other = {__shfl_xor_sync(ALL_LANES, written.value, step),
                          __shfl_xor_sync(ALL_LANES, written.index, step)};
      if (other.before(written)) written = other;
    }
    if (threadIdx.x == 0) {
      distances[line * count + rank] = written.value;
      indices[line * count + rank] = written.index;
    }
  }
}
