// The path lengths between the leaves of trees. Twin, and the arguments: cpu_fallback/patristic.py.

typedef long long i64;

// A block owns a tree (blockIdx.x), and a thread one leaf, from which it walks left and right.
template <typename T>
__global__ void path_lengths(const i64* __restrict__ offsets, const int* __restrict__ taxa,
                             const double* __restrict__ depths, const int* __restrict__ ancestors,
                             const double* __restrict__ ancestor_depths, i64 width, T* __restrict__ out,
                             i64 cells) {
  const i64 start = offsets[blockIdx.x], stop = offsets[blockIdx.x + 1];
  const i64 leaf = start + blockIdx.y * blockDim.x + threadIdx.x;
  if (leaf >= stop) return;
  const i64 taxon = taxa[leaf];
  const bool is_square = cells == width * width;
  T* row = out + blockIdx.x * cells + (is_square ? taxon * width : taxon * (2 * width - taxon - 3) / 2 - 1);
  if (is_square) row[taxon] = 0;
  for (int step = -1; step <= 1; step += 2) {
    int highest = -1;
    double shared = 0;
    for (i64 other = leaf + step; start <= other && other < stop; other += step) {
      const i64 gap = other + (step < 0);
      if (ancestors[gap] > highest) highest = ancestors[gap], shared = ancestor_depths[gap];
      if (is_square || taxa[other] > taxon)
        row[taxa[other]] = (T)((depths[leaf] - shared) + (depths[other] - shared));
    }
  }
}
