// The Johnson-Lindenstrauss sketch. Twins, and the definition of the signs: cpu_fallback/sketch.py.

typedef long long i64;
typedef unsigned long long u64;

constexpr u64 STEP = 0x9E3779B97F4A7C15ull, EACH_BYTE = 0x0101010101010101ull;
constexpr int WARP = 32, SPLITS_PER_PASS = 255;  // as many as a byte can count
constexpr int SIDE = 16, OWNED = 4, TILE = SIDE * OWNED, DEPTH = 2 * SIDE;
constexpr int HALF = 1, RATE = 2;

__device__ __forceinline__ u64 mix(u64 word) {
  word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9ull;
  word = (word ^ (word >> 27)) * 0x94D049BB133111EBull;
  return word ^ (word >> 31);
}

// A block owns one tree (blockIdx.x), and a thread the 64 dimensions of one word of signs. It
// counts their set bits eight to a register.
__global__ void __launch_bounds__(64)
project(const i64* __restrict__ offsets, const int* __restrict__ splits,
        const u64* __restrict__ fingerprints, u64 seed, int* __restrict__ out, i64 dimensions) {
  __shared__ u64 keys[SPLITS_PER_PASS], flips[SPLITS_PER_PASS];
  const i64 start = offsets[blockIdx.x], stop = offsets[blockIdx.x + 1];
  const i64 word = (i64)blockIdx.y * blockDim.x + threadIdx.x;
  int ones[64] = {};
  for (i64 first = start; first < stop; first += SPLITS_PER_PASS) {
    const int count = stop - first < SPLITS_PER_PASS ? (int)(stop - first) : SPLITS_PER_PASS;
    for (int k = threadIdx.x; k < count; k += blockDim.x) {
      const i64 entry = splits[first + k];  // ~s takes the split s away
      const u64* print = fingerprints + 2 * (entry < 0 ? ~entry : entry);
      flips[k] = entry < 0 ? ~0ull : 0;
      keys[k] = mix(print[1] ^ mix(print[0] ^ mix(seed + STEP)));
    }
    __syncthreads();
    u64 counters[8] = {};
    for (int k = 0; k < count; ++k) {
      const u64 signs = mix(keys[k] + (u64)word * STEP) ^ flips[k];
#pragma unroll
      for (int bit = 0; bit < 8; ++bit) counters[bit] += (signs >> bit) & EACH_BYTE;
    }
#pragma unroll
    for (int d = 0; d < 64; ++d) ones[d] += (int)(counters[d % 8] >> (d / 8 * 8)) & 255;
    __syncthreads();
  }
#pragma unroll
  for (int d = 0; d < 64; ++d)
    if (64 * word + d < dimensions)
      out[blockIdx.x * dimensions + 64 * word + d] = 2 * ones[d] - (int)(stop - start);
}

// out (rows, width) gets vectors - centre, padded with zeros. One warp owns a row.
__global__ void centre_vectors(const int* __restrict__ vectors, const int* __restrict__ centre,
                               short* __restrict__ out, i64* __restrict__ norms,
                               int* __restrict__ peaks, i64 dimensions, i64 width) {
  i64 norm = 0;
  int peak = 0;
  for (i64 d = threadIdx.x; d < width; d += WARP) {
    const int value = d < dimensions ? vectors[blockIdx.x * dimensions + d] - centre[d] : 0;
    out[blockIdx.x * width + d] = (short)value;
    norm += (i64)value * value;
    peak = max(peak, max(value, -value));
  }
  for (int step = 1; step < WARP; step *= 2) {
    norm += __shfl_xor_sync(0xffffffffu, norm, step);
    peak = max(peak, __shfl_xor_sync(0xffffffffu, peak, step));
  }
  if (threadIdx.x == 0) {
    norms[blockIdx.x] = norm;
    peaks[blockIdx.x] = peak;
  }
}

// Squared distances over `dimensions`, from exact integer dot products: `safe` products at most
// are added in 32 bits. Blocks and threads own pairs as in popcount.cu.
template <typename T>
__global__ void __launch_bounds__(SIDE * SIDE, 2)
sketch_tile(const short* __restrict__ a, const short* __restrict__ b,
            const i64* __restrict__ norms_a, const i64* __restrict__ norms_b,
            const int* __restrict__ splits_a, const int* __restrict__ splits_b, i64 dimensions,
            i64 safe, int scale, int upper, T* __restrict__ out, i64 rows, i64 columns, i64 width) {
  if (upper && blockIdx.x < blockIdx.y) return;
  __shared__ int staged_a[DEPTH][TILE + 1], staged_b[DEPTH][TILE + 1];
  const int x = threadIdx.x, y = threadIdx.y, thread = y * SIDE + x;
  const int depth = safe < DEPTH ? (int)safe : DEPTH;
  const i64 top = (i64)blockIdx.y * TILE, left = (i64)blockIdx.x * TILE;
  i64 dots[OWNED][OWNED] = {};
  for (i64 first = 0; first < width; first += depth) {
    const int lane = thread % WARP;  // a warp stages consecutive dimensions of one row
    const bool inside = lane < depth && first + lane < width;
#pragma unroll 2
    for (int in_tile = thread / WARP; in_tile < TILE; in_tile += SIDE * SIDE / WARP) {
      const i64 i = top + in_tile, j = left + in_tile;
      staged_a[lane][in_tile] = inside && i < rows ? a[i * width + first + lane] : 0;
      staged_b[lane][in_tile] = inside && j < columns ? b[j * width + first + lane] : 0;
    }
    __syncthreads();
    int partial[OWNED][OWNED] = {};
#pragma unroll 4
    for (int k = 0; k < DEPTH; ++k)
#pragma unroll
      for (int r = 0; r < OWNED; ++r)
#pragma unroll
        for (int c = 0; c < OWNED; ++c)
          partial[r][c] += staged_a[k][y + SIDE * r] * staged_b[k][x + SIDE * c];
#pragma unroll
    for (int r = 0; r < OWNED; ++r)
#pragma unroll
      for (int c = 0; c < OWNED; ++c) dots[r][c] += partial[r][c];
    __syncthreads();
  }
#pragma unroll
  for (int r = 0; r < OWNED; ++r)
#pragma unroll
    for (int c = 0; c < OWNED; ++c) {
      const i64 i = top + y + SIDE * r, j = left + x + SIDE * c;
      if (i >= rows || j >= columns) continue;
      double estimate = (double)(norms_a[i] + norms_b[j] - 2 * dots[r][c]) / dimensions;
      if (scale == HALF) estimate *= 0.5;
      if (scale == RATE) estimate /= max(splits_a[i] + splits_b[j], 1);
      out[i * columns + j] = (T)estimate;
    }
}
