// Incidence lists to bit matrices. Twin: cpu_fallback/pack.py.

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
