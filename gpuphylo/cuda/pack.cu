// Making bit matrices from lists, and taking them apart again. Twins: cpu_fallback/pack.py.

typedef long long i64;
typedef unsigned long long u64;

// Row i of out (rows, words) gets the bits columns[offsets[i] : offsets[i + 1]]. A block owns a row.
__global__ void pack_bits(const i64* __restrict__ offsets, const int* __restrict__ columns,
                          u64* __restrict__ out, i64 words) {
  u64* row = out + blockIdx.x * words;
  for (i64 word = threadIdx.x; word < words; word += blockDim.x) row[word] = 0;
  __syncthreads();
  const i64 stop = offsets[blockIdx.x + 1];
  for (i64 entry = offsets[blockIdx.x] + threadIdx.x; entry < stop; entry += blockDim.x) {
    const int column = columns[entry];
    atomicOr(row + (column >> 6), 1ull << (column & 63));
  }
}

// Row i of out (rows, words) gets the taxa among nodes[starts[i] : stops[i]]. A node is a leaf if it
// is from 0 to taxa - 1. A block owns a row.
__global__ void pack_leaves(const int* __restrict__ nodes, const i64* __restrict__ starts,
                            const i64* __restrict__ stops, int taxa, u64* __restrict__ out,
                            i64 words) {
  u64* row = out + blockIdx.x * words;
  for (i64 word = threadIdx.x; word < words; word += blockDim.x) row[word] = 0;
  __syncthreads();
  const i64 stop = stops[blockIdx.x];
  for (i64 at = starts[blockIdx.x] + threadIdx.x; at < stop; at += blockDim.x) {
    const int node = nodes[at];
    if (0 <= node && node < taxa) atomicOr(row + (node >> 6), 1ull << (node & 63));
  }
}

// out[i, j] gets bit j of row i of bits (rows, words). A block owns a row.
__global__ void unpack_bits(const u64* __restrict__ bits, unsigned char* __restrict__ out,
                            i64 columns, i64 words) {
  const u64* row = bits + blockIdx.x * words;
  for (i64 j = threadIdx.x; j < columns; j += blockDim.x)
    out[blockIdx.x * columns + j] = (row[j >> 6] >> (j & 63)) & 1;
}

// out[i] gets the number of bits set in row i of bits (rows, words). A warp owns a row.
__global__ void count_bits(const u64* __restrict__ bits, int* __restrict__ out, i64 words) {
  constexpr int WARP = 32;
  int count = 0;
  for (i64 word = threadIdx.x; word < words; word += WARP)
    count += __popcll(bits[blockIdx.x * words + word]);
  for (int step = 1; step < WARP; step *= 2) count += __shfl_xor_sync(0xffffffffu, count, step);
  if (threadIdx.x == 0) out[blockIdx.x] = count;
}
