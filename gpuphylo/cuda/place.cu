// Copy a tile (rows, columns), whose first cell is the pair (top, left), to its place in the
// result. Twins: cpu_fallback/place.py. A block of 32 x 8 threads owns 32 x 32 cells.

typedef long long i64;

constexpr int SIDE = 32;

template <typename T>
__global__ void place_square(const T* __restrict__ tile, i64 top, i64 left, int mirror,
                             T* __restrict__ out, i64 rows, i64 columns, i64 width) {
  __shared__ T staged[SIDE][SIDE + 1];  // lets the mirrored writes run along rows too
  const i64 first_row = (i64)blockIdx.y * SIDE, first_column = (i64)blockIdx.x * SIDE;
  for (int y = threadIdx.y; y < SIDE; y += blockDim.y) {
    const i64 i = first_row + y, j = first_column + threadIdx.x;
    if (i < rows && j < columns && (!mirror || left + j >= top + i))
      out[(top + i) * width + left + j] = staged[y][threadIdx.x] = tile[i * columns + j];
  }
  if (!mirror) return;
  __syncthreads();
  for (int y = threadIdx.y; y < SIDE; y += blockDim.y) {
    const i64 i = first_row + threadIdx.x, j = first_column + y;
    if (i < rows && j < columns && left + j > top + i)
      out[(left + j) * width + top + i] = staged[threadIdx.x][y];
  }
}

template <typename T>
__global__ void place_condensed(const T* __restrict__ tile, i64 top, i64 left, i64 trees,
                                i64 start, T* __restrict__ out, i64 rows, i64 columns) {
  const i64 j = (i64)blockIdx.x * SIDE + threadIdx.x;
  for (int y = threadIdx.y; y < SIDE; y += blockDim.y) {
    const i64 i = (i64)blockIdx.y * SIDE + y, row = top + i;
    if (i < rows && j < columns && left + j > row)
      out[row * (2 * trees - row - 3) / 2 + left + j - 1 - start] = tile[i * columns + j];
  }
}
