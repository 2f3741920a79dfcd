// The part of a distance that comes from rare splits. Twins, and the layout of the lists:
// cpu_fallback/postings.py. A block owns one row of out (rows, width).

typedef long long i64;

constexpr int WARP = 32;

__device__ __forceinline__ i64 first_at_least(const int* __restrict__ values, i64 start, i64 stop,
                                              i64 bound) {
  while (start < stop) {
    const i64 middle = (start + stop) / 2;
    if (values[middle] < bound) start = middle + 1;
    else stop = middle;
  }
  return start;
}

// Each warp walks the posting lists of some of the row's splits.
__global__ void rare_shared(const i64* __restrict__ offsets, const int* __restrict__ columns,
                            const i64* __restrict__ posting_offsets,
                            const int* __restrict__ posting_trees, i64 first_tree,
                            int* __restrict__ out, i64 width) {
  int* row = out + blockIdx.x * width;
  for (i64 j = threadIdx.x; j < width; j += blockDim.x) row[j] = 0;
  __syncthreads();
  const int warp = threadIdx.x / WARP, lane = threadIdx.x % WARP, warps = blockDim.x / WARP;
  for (i64 entry = offsets[blockIdx.x] + warp; entry < offsets[blockIdx.x + 1]; entry += warps) {
    const int column = columns[entry];
    const i64 stop = posting_offsets[column + 1];
    const i64 start = first_at_least(posting_trees, posting_offsets[column], stop, first_tree);
    for (i64 at = start + lane; at < stop; at += WARP) {
      const i64 j = posting_trees[at] - first_tree;
      if (j >= width) break;
      atomicAdd(row + j, 1);
    }
  }
}

// The whole block walks one list at a time. Atomic additions would come in any order, and the
// rounding of the sum would change from run to run.
__global__ void rare_weighted(const i64* __restrict__ offsets, const int* __restrict__ columns,
                              const double* __restrict__ weights,
                              const i64* __restrict__ posting_offsets,
                              const int* __restrict__ posting_trees,
                              const double* __restrict__ posting_weights, i64 first_tree,
                              int squared, double* out, i64 width) {
  double* row = out + blockIdx.x * width;
  for (i64 j = threadIdx.x; j < width; j += blockDim.x) row[j] = 0;
  for (i64 entry = offsets[blockIdx.x]; entry < offsets[blockIdx.x + 1]; ++entry) {
    __syncthreads();
    const int column = columns[entry];
    const double a = weights[entry];
    const i64 stop = posting_offsets[column + 1];
    const i64 start = first_at_least(posting_trees, posting_offsets[column], stop, first_tree);
    for (i64 at = start + threadIdx.x; at < stop; at += blockDim.x) {
      const i64 j = posting_trees[at] - first_tree;
      if (j >= width) break;
      const double b = posting_weights[at];
      row[j] += squared ? 2.0 * (a * b) : (fabs(a) + fabs(b)) - fabs(a - b);
    }
  }
}
