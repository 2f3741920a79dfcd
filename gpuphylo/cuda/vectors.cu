// The path and KC distances as Euclidean distances, of vectors with an entry for each two taxa.
// Twins, and the order of the entries: cpu_fallback/vectors.py. T is short or double.
// The fields of a rerooted tree: cpu_fallback/rerooting.py.

typedef long long i64;
typedef unsigned long long u64;
constexpr int PARENT = 0, LOW = 1, HIGH = 2, LEAF_PARENT = 5, POSITION = 7, COUNTS = 10, FIELDS = 11;
constexpr int TAXA = 0, BLOCK = 16;
constexpr int WARP = 32, SIDE = 16, OWNED = 4, TILE = SIDE * OWNED, DEPTH = WARP;

// The path between two taxa, or for KC the path from their last common ancestor to the root.
__device__ __forceinline__ double entry_for(const int* tree, const double* weights, int width,
                                            int taxon, int other, bool is_kc) {
  const int from = tree[POSITION * width + taxon], to = tree[POSITION * width + other];
  const double* leaf_weights = weights + width;
  if (taxon == other) return is_kc ? leaf_weights[from] : 0;
  double path = leaf_weights[from] + leaf_weights[to], depth = 0;
  int ancestor = tree[LEAF_PARENT * width + from];
  for (; to < tree[LOW * width + ancestor] || to >= tree[HIGH * width + ancestor];
       ancestor = tree[PARENT * width + ancestor])
    path += weights[ancestor];
  if (is_kc) {
    for (int node = ancestor; node >= 0; node = tree[PARENT * width + node]) depth += weights[node];
    return depth;
  }
  for (int node = tree[LEAF_PARENT * width + to]; node != ancestor; node = tree[PARENT * width + node])
    path += weights[node];
  return path;
}

// out is (trees, length). A thread owns one entry of one tree (blockIdx.y).
template <typename T>
__global__ void pair_vectors(const int* __restrict__ trees, const double* __restrict__ weights,
                             int start, int stop, int is_kc, const T* __restrict__ centre,
                             T* __restrict__ out, int width, i64 length) {
  const i64 entry = (i64)blockIdx.x * blockDim.x + threadIdx.x, number = blockIdx.y;
  if (entry >= length) return;
  int block = start, in_block = entry;
  while (block < stop && in_block >= BLOCK * BLOCK * (block + 1)) in_block -= BLOCK * BLOCK * ++block;
  T value = 0;
  if (block < stop) {
    const int* tree = trees + number * FIELDS * width;
    const int taxon = in_block / BLOCK, other = BLOCK * block + in_block % BLOCK;
    if (taxon <= other && other < tree[COUNTS * width + TAXA])
      value = (T)entry_for(tree, weights + number * 2 * width, width, taxon, other, is_kc);
    value -= centre[entry];
  }
  out[number * length + entry] = value;
}

// How products are added up: `Part` over `DEPTH` entries, and `Total` over all of them.
template <typename T> struct Sum { typedef double Part, Total; };
template <> struct Sum<short> { typedef int Part; typedef i64 Total; };

// Integers are added to the result in any order. Floats go to their run's own layer.
__device__ __forceinline__ void keep(i64* cell, i64, i64 sum) { atomicAdd((u64*)cell, (u64)sum); }
__device__ __forceinline__ void keep(double* cell, i64 layer, double sum) { cell[layer] = sum; }

// Blocks and threads own pairs of rows as in popcount.cu. From `first_entry` on, a block takes
// `run` entries (blockIdx.z).
template <typename T>
__global__ void __launch_bounds__(SIDE * SIDE, 2)
add_dot_products(const T* __restrict__ a, const T* __restrict__ b, int upper,
                 typename Sum<T>::Total* out, i64 first_entry, i64 run, i64 rows, i64 columns,
                 i64 width) {
  typedef typename Sum<T>::Part Part;
  __shared__ Part staged_a[DEPTH][TILE + 1], staged_b[DEPTH][TILE + 1];
  const int x = threadIdx.x, y = threadIdx.y, thread = y * SIDE + x;
  const i64 top = (i64)blockIdx.y * TILE, left = (i64)blockIdx.x * TILE;
  const i64 start = first_entry + blockIdx.z * run;
  const i64 stop = upper && blockIdx.x < blockIdx.y ? start : min(start + run, width);
  typename Sum<T>::Total dots[OWNED][OWNED] = {};
  for (i64 first = start; first < stop; first += DEPTH) {
    const int lane = thread % WARP;  // a warp stages consecutive entries of one row
    const bool inside = first + lane < stop;
#pragma unroll 2
    for (int in_tile = thread / WARP; in_tile < TILE; in_tile += SIDE * SIDE / WARP) {
      const i64 i = top + in_tile, j = left + in_tile;
      staged_a[lane][in_tile] = inside && i < rows ? a[i * width + first + lane] : 0;
      staged_b[lane][in_tile] = inside && j < columns ? b[j * width + first + lane] : 0;
    }
    __syncthreads();  // the entries are staged
    Part parts[OWNED][OWNED] = {};
#pragma unroll 2
    for (int k = 0; k < DEPTH; ++k)
#pragma unroll
      for (int r = 0; r < OWNED; ++r)
#pragma unroll
        for (int c = 0; c < OWNED; ++c)
          parts[r][c] += staged_a[k][y + SIDE * r] * staged_b[k][x + SIDE * c];
#pragma unroll
    for (int r = 0; r < OWNED; ++r)
#pragma unroll
      for (int c = 0; c < OWNED; ++c) dots[r][c] += parts[r][c];
    __syncthreads();  // the entries are used
  }
#pragma unroll
  for (int r = 0; r < OWNED; ++r)
#pragma unroll
    for (int c = 0; c < OWNED; ++c) {
      const i64 i = top + y + SIDE * r, j = left + x + SIDE * c;
      if (i < rows && j < columns) keep(out + i * columns + j, blockIdx.z * rows * columns, dots[r][c]);
    }
}

// Adds `layers` (count, cells) to `out`, first to last. A thread owns a cell.
__global__ void add_layers(const double* __restrict__ layers, i64 count, double* __restrict__ out,
                           i64 cells) {
  const i64 cell = (i64)blockIdx.x * blockDim.x + threadIdx.x;
  if (cell >= cells) return;
  double sum = out[cell];
  for (i64 layer = 0; layer < count; ++layer) sum += layers[layer * cells + cell];
  out[cell] = sum;
}
