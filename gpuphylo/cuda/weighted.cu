// Tiles of weighted RF and of the branch score. Twin, and the arguments: cpu_fallback/weighted.py.
// Blocks, threads and shared memory are laid out as in popcount.cu.

typedef long long i64;

constexpr int SIDE = 16, OWNED = 4, TILE = SIDE * OWNED;
constexpr double CANCELLATION = 1.0 / 4096;

template <bool SQUARED>
__device__ __forceinline__ double term(double gap) { return SQUARED ? gap * gap : fabs(gap); }

// The rare part of one pair's sum, from its two sorted lists, with no subtraction of totals.
template <bool SQUARED>
__device__ __forceinline__ double merge_rare(const int* __restrict__ splits,
                                             const double* __restrict__ weights, i64 p, i64 p_stop,
                                             i64 q, i64 q_stop) {
  double total = 0;
#pragma unroll 1
  while (p < p_stop || q < q_stop) {
    const bool take_p = q == q_stop || (p < p_stop && splits[p] <= splits[q]);
    const bool take_q = p == p_stop || (q < q_stop && splits[q] <= splits[p]);
    total += term<SQUARED>((take_p ? weights[p] : 0.0) - (take_q ? weights[q] : 0.0));
    p += take_p;
    q += take_q;
  }
  return total;
}

template <typename T, bool SQUARED>
__global__ void __launch_bounds__(SIDE * SIDE, 2)
weighted_tile(const double* __restrict__ a, const double* __restrict__ b,
              const double* __restrict__ rare, const double* __restrict__ totals_a,
              const double* __restrict__ totals_b, const i64* __restrict__ offsets_a,
              const i64* __restrict__ offsets_b, const int* __restrict__ splits,
              const double* __restrict__ weights, int upper, T* __restrict__ out, i64 rows,
              i64 columns, i64 width) {
  if (upper && blockIdx.x < blockIdx.y) return;
  __shared__ double staged_a[SIDE][TILE + 1], staged_b[SIDE][TILE + 1];
  const int x = threadIdx.x, y = threadIdx.y;
  const i64 top = (i64)blockIdx.y * TILE, left = (i64)blockIdx.x * TILE;
  double sums[OWNED][OWNED] = {};
  for (i64 first = 0; first < width; first += SIDE) {
    const i64 branch = first + x;
#pragma unroll
    for (int r = 0; r < OWNED; ++r) {
      const int in_tile = y + SIDE * r;
      const i64 i = top + in_tile, j = left + in_tile;
      staged_a[x][in_tile] = i < rows && branch < width ? a[i * width + branch] : 0;
      staged_b[x][in_tile] = j < columns && branch < width ? b[j * width + branch] : 0;
    }
    __syncthreads();
#pragma unroll 2
    for (int k = 0; k < SIDE; ++k)
#pragma unroll
      for (int r = 0; r < OWNED; ++r)
#pragma unroll
        for (int c = 0; c < OWNED; ++c)
          sums[r][c] += term<SQUARED>(staged_a[k][y + SIDE * r] - staged_b[k][x + SIDE * c]);
    __syncthreads();
  }
#pragma unroll
  for (int r = 0; r < OWNED; ++r)
#pragma unroll
    for (int c = 0; c < OWNED; ++c) {
      const i64 i = top + y + SIDE * r, j = left + x + SIDE * c;
      if (i >= rows || j >= columns) continue;
      const double both = totals_a[i] + totals_b[j];
      double total = sums[r][c] + (both - rare[i * columns + j]);
      if (total < both * CANCELLATION)
        total = sums[r][c] + merge_rare<SQUARED>(splits, weights, offsets_a[i], offsets_a[i + 1],
                                                 offsets_b[j], offsets_b[j + 1]);
      out[i * columns + j] = (T)(SQUARED ? sqrt(total) : total);
    }
}
