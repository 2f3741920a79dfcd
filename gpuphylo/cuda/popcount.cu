// Batched AND-popcount between the rows of a (rows, words) and b (columns, words), and the kernels
// built on it. Twins: cpu_fallback/popcount.py.
//
// A block of 16 x 16 threads owns 64 x 64 pairs. Thread (x, y) owns the rows y + 16r and the
// columns x + 16c, for r and c from 0 to 3, so eight loads from shared memory feed 32 POPC.

typedef long long i64;
typedef unsigned long long u64;

constexpr int SIDE = 16, OWNED = 4, TILE = SIDE * OWNED;
constexpr int HALF = 1, RATE = 2;

__device__ __forceinline__ i64 own_row(int r) { return (i64)blockIdx.y * TILE + threadIdx.y + SIDE * r; }
__device__ __forceinline__ i64 own_column(int c) { return (i64)blockIdx.x * TILE + threadIdx.x + SIDE * c; }

// Adds the common bits of this thread's pairs to `shared`. Every thread of the block must call it.
__device__ __forceinline__ void count_common(const u64* __restrict__ a, const u64* __restrict__ b,
                                             i64 rows, i64 columns, i64 words,
                                             int (&shared)[OWNED][OWNED]) {
  // 16 words of 64 rows, transposed. A half-warp reads 128 consecutive bytes of one row, and the
  // odd stride sends them to 16 different banks.
  __shared__ u64 staged_a[SIDE][TILE + 1], staged_b[SIDE][TILE + 1];
  const int x = threadIdx.x, y = threadIdx.y;
  for (i64 first = 0; first < words; first += SIDE) {
    const i64 word = first + x;
#pragma unroll
    for (int r = 0; r < OWNED; ++r) {
      const int in_tile = y + SIDE * r;
      const i64 i = (i64)blockIdx.y * TILE + in_tile, j = (i64)blockIdx.x * TILE + in_tile;
      staged_a[x][in_tile] = i < rows && word < words ? a[i * words + word] : 0;
      staged_b[x][in_tile] = j < columns && word < words ? b[j * words + word] : 0;
    }
    __syncthreads();  // the words are staged
    const int depth = words - first < SIDE ? (int)(words - first) : SIDE;
#pragma unroll 2
    for (int k = 0; k < depth; ++k) {
      u64 of_a[OWNED], of_b[OWNED];
#pragma unroll
      for (int r = 0; r < OWNED; ++r) {
        of_a[r] = staged_a[k][y + SIDE * r];
        of_b[r] = staged_b[k][x + SIDE * r];
      }
#pragma unroll
      for (int r = 0; r < OWNED; ++r)
#pragma unroll
        for (int c = 0; c < OWNED; ++c) shared[r][c] += __popcll(of_a[r] & of_b[c]);
    }
    __syncthreads();  // the words are used
  }
}

__global__ void __launch_bounds__(SIDE * SIDE)
and_popcount(const u64* __restrict__ a, const u64* __restrict__ b, int* __restrict__ out,
             i64 rows, i64 columns, i64 words) {
  int shared[OWNED][OWNED] = {};
  count_common(a, b, rows, columns, words, shared);
#pragma unroll
  for (int r = 0; r < OWNED; ++r)
#pragma unroll
    for (int c = 0; c < OWNED; ++c) {
      const i64 i = own_row(r), j = own_column(c);
      if (i < rows && j < columns) out[i * columns + j] = shared[r][c];
    }
}

// The bits set in either row, or with `exclusive` in just one. The sizes are the rows' bit counts.
__global__ void __launch_bounds__(SIDE * SIDE)
or_popcount(const u64* __restrict__ a, const u64* __restrict__ b, const int* __restrict__ sizes_a,
            const int* __restrict__ sizes_b, int exclusive, int* __restrict__ out, i64 rows,
            i64 columns, i64 words) {
  int shared[OWNED][OWNED] = {};
  count_common(a, b, rows, columns, words, shared);
#pragma unroll
  for (int r = 0; r < OWNED; ++r)
#pragma unroll
    for (int c = 0; c < OWNED; ++c) {
      const i64 i = own_row(r), j = own_column(c);
      if (i < rows && j < columns)
        out[i * columns + j] = sizes_a[i] + sizes_b[j] - (shared[r][c] << exclusive);
    }
}

// RF = size + size - 2 * (dense + rare shared splits), scaled and in the output's type.
// With `upper`, blocks below the diagonal do nothing.
template <typename T>
__global__ void __launch_bounds__(SIDE * SIDE)
rf_tile(const u64* __restrict__ a, const u64* __restrict__ b, const int* __restrict__ rare,
        const int* __restrict__ sizes_a, const int* __restrict__ sizes_b,
        const int* __restrict__ splits_a, const int* __restrict__ splits_b, int scale,
        i64 diagonal, int upper, T* __restrict__ out, i64 rows, i64 columns, i64 words) {
  if (upper && blockIdx.x < blockIdx.y) return;
  int shared[OWNED][OWNED] = {};
  count_common(a, b, rows, columns, words, shared);
#pragma unroll
  for (int r = 0; r < OWNED; ++r)
#pragma unroll
    for (int c = 0; c < OWNED; ++c) {
      const i64 i = own_row(r), j = own_column(c);
      if (i >= rows || j >= columns) continue;
      const int common = shared[r][c] + rare[i * columns + j];
      const int distance = j == i + diagonal ? 0 : sizes_a[i] + sizes_b[j] - 2 * common;
      T value = (T)distance;
      if constexpr ((T)0.5 != 0) {  // only floating-point outputs are scaled
        if (scale == HALF) value = (T)(distance * 0.5);
        if (scale == RATE && distance) value = (T)((double)distance / (splits_a[i] + splits_b[j]));
      }
      out[i * columns + j] = value;
    }
}

// Two sides fit in one tree if they are disjoint or nested, or, unrooted, cover all the taxa.
// `taxa` is -1 for clades.
__device__ __forceinline__ bool compatible(int common, int size_a, int size_b, int taxa) {
  return common == 0 || common == size_a || common == size_b || size_a + size_b - common == taxa;
}

// Bit j of row i of out (rows, ceil(columns / 64)) says whether a[i] and b[j] are compatible.
__global__ void __launch_bounds__(SIDE * SIDE)
compatibility(const u64* __restrict__ a, const u64* __restrict__ b,
              const int* __restrict__ sizes_a, const int* __restrict__ sizes_b, int taxa,
              u64* __restrict__ out, i64 rows, i64 columns, i64 words) {
  int shared[OWNED][OWNED] = {};
  count_common(a, b, rows, columns, words, shared);
#pragma unroll
  for (int r = 0; r < OWNED; ++r) {
    const i64 i = own_row(r);
    u64 bits = 0;
#pragma unroll
    for (int c = 0; c < OWNED; ++c) {
      const i64 j = own_column(c);
      if (i < rows && j < columns && compatible(shared[r][c], sizes_a[i], sizes_b[j], taxa))
        bits |= 1ull << (threadIdx.x + SIDE * c);
    }
    // The 16 threads of a row are one half of a warp.
    for (int step = 1; step < SIDE; step *= 2) bits |= __shfl_xor_sync(0xffffffffu, bits, step);
    if (threadIdx.x == 0 && i < rows) out[i * gridDim.x + blockIdx.x] = bits;
  }
}
