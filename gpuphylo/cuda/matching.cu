// The clustering information distance: the least total cost of pairing two trees' splits.
// Twins, and the arguments: cpu_fallback/matching.py. T is int or i64.

typedef long long i64;

constexpr int WARP = 32, WORKSPACE_ROWS = 7;
constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr i64 FAR = 1ll << 62;

// out (rows, columns) gets the variation of information of each two splits. A block owns a row.
template <typename T>
__global__ void information_costs(const int* __restrict__ overlaps, const int* __restrict__ sizes_a,
                                  const int* __restrict__ sizes_b, int taxa,
                                  const i64* __restrict__ logs, int shift, T* __restrict__ out,
                                  i64 columns) {
  const int a = sizes_a[blockIdx.x];
  for (i64 column = threadIdx.x; column < columns; column += blockDim.x) {
    const int b = sizes_b[column], shared = overlaps[blockIdx.x * columns + column];
    const i64 apart = logs[a] + logs[taxa - a] + logs[b] + logs[taxa - b];
    const i64 together = logs[shared] + logs[a - shared] + logs[b - shared] + logs[taxa - a - b + shared];
    out[blockIdx.x * columns + column] = (T)((apart - 2 * together + ((1ll << shift) >> 1)) >> shift);
  }
}

// A warp solves one pair of trees at a time, by shortest augmenting paths. Lane k owns the columns
// k, k + 32 and so on of the assignment problem. A block is one warp, with its own workspace.
template <typename T>
__global__ void __launch_bounds__(WARP, 1)
match_splits(const T* __restrict__ costs, const i64* __restrict__ offsets_a,
             const int* __restrict__ ids_a, const int* __restrict__ rows,
             const i64* __restrict__ offsets_b, const int* __restrict__ ids_b,
             const int* __restrict__ columns, int upper, i64* workspace, i64* __restrict__ out,
             i64 trees_a, i64 trees_b, i64 cost_rows, i64 cost_columns, i64 longest) {
  i64* row_starts = workspace + blockIdx.x * WORKSPACE_ROWS * longest;  // into costs
  i64* cost_column = row_starts + longest;
  i64* prices = cost_column + longest;
  i64* distances = prices + longest;
  i64* row_of = distances + longest;       // each column's row, or -1
  i64* came_from = row_of + longest;       // the column before it on the shortest path, or -1
  i64* is_passed = came_from + longest;
  __shared__ int shared_size;
  const int lane = threadIdx.x;

  for (i64 pair = blockIdx.x; pair < trees_a * trees_b; pair += gridDim.x) {
    const i64 i = pair / trees_b, j = pair - i * trees_b;
    if (upper && j < i) continue;
    if (lane == 0) {  // list the splits that only one tree has, filled up with the empty split
      i64 a = offsets_a[i], b = offsets_b[j];
      int only_a = 0, only_b = 0;
      while (a < offsets_a[i + 1] || b < offsets_b[j + 1]) {
        const i64 id_a = a < offsets_a[i + 1] ? ids_a[a] : FAR;
        const i64 id_b = b < offsets_b[j + 1] ? ids_b[b] : FAR;
        if (id_a < id_b) row_starts[only_a++] = rows[a] * cost_columns;
        if (id_b < id_a) cost_column[only_b++] = columns[b];
        a += id_a <= id_b;
        b += id_b <= id_a;
      }
      while (only_a < only_b) row_starts[only_a++] = (cost_rows - 1) * cost_columns;
      while (only_b < only_a) cost_column[only_b++] = cost_columns - 1;
      shared_size = only_a;
    }
    __syncthreads();  // the lists are ready
    const int size = shared_size;
    for (int k = lane; k < size; k += WARP) {
      i64 least = FAR;
      for (int row = 0; row < size; ++row) least = min(least, (i64)costs[row_starts[row] + cost_column[k]]);
      prices[k] = least;
      row_of[k] = -1;
    }

    for (int free_row = 0; free_row < size; ++free_row) {
      for (int k = lane; k < size; k += WARP) distances[k] = FAR, is_passed[k] = 0;
      __syncthreads();  // every lane sees the prices and the assignment
      i64 row = free_row, offset = 0, distance = 0;
      int nearest = -1;
      while (row >= 0) {
        const int previous = nearest;
        distance = FAR;
        for (int k = lane; k < size; k += WARP) {
          if (is_passed[k]) continue;
          const i64 by_row = costs[row_starts[row] + cost_column[k]] - prices[k] + offset;
          if (by_row < distances[k]) distances[k] = by_row, came_from[k] = previous;
          if (distances[k] < distance) distance = distances[k], nearest = k;
        }
        for (int step = 1; step < WARP; step *= 2) {
          const i64 other_distance = __shfl_xor_sync(ALL_LANES, distance, step);
          const int other = __shfl_xor_sync(ALL_LANES, nearest, step);
          if (other_distance < distance || (other_distance == distance && other < nearest))
            distance = other_distance, nearest = other;
        }
        if (nearest % WARP == lane) is_passed[nearest] = 1;
        row = row_of[nearest];
        if (row >= 0) offset = distance - costs[row_starts[row] + cost_column[nearest]] + prices[nearest];
      }
      __syncthreads();  // the search is over in every lane
      for (int k = lane; k < size; k += WARP)
        if (is_passed[k]) prices[k] += distances[k] - distance;
      if (lane == 0)
        for (i64 k = nearest; k >= 0; k = came_from[k])
          row_of[k] = came_from[k] < 0 ? free_row : row_of[came_from[k]];
    }

    __syncthreads();  // the assignment is complete
    i64 total = 0;
    for (int k = lane; k < size; k += WARP) total += costs[row_starts[row_of[k]] + cost_column[k]];
    for (int step = 1; step < WARP; step *= 2) total += __shfl_xor_sync(ALL_LANES, total, step);
    if (lane == 0) out[pair] = total;
    __syncthreads();  // the workspace is free
  }
}
