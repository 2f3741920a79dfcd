// Quartet, triplet, path and KC distances as quadratic forms in the trees' terms.
// Twins, the method and the arguments: cpu_fallback/terms.py. T is unsigned, u64 or double.

typedef long long i64;

constexpr int QUARTET = 0, TRIPLET = 1, PATH = 2;

// The product of the terms (P, Q) and (R, S), given the number of taxa in each intersection.
template <typename T>
__device__ __forceinline__ T product(int kind, T pr, T ps, T qr, T qs) {
  if (kind == QUARTET) {
    const T straight = pr * qs, crossed = ps * qr, both = straight + crossed;
    return both * both + both - straight * (pr + qs) - crossed * (ps + qr);
  }
  if (kind == TRIPLET) return pr * (pr * qs - qs + ps * qr);
  if (kind == PATH) return pr * qs + ps * qr;
  const bool is_same_leaf = pr == 1 && ps == 0 && qr == 0;  // KC has an entry for a leaf's branch
  return is_same_leaf ? 2 : pr * pr - pr;
}

// The taxa in both of two sides. An odd side is the complement of its split.
__device__ __forceinline__ int overlap(const int* __restrict__ overlaps, i64 splits_b, int side_a,
                                       int split_size_a, int side_b, int side_size_b) {
  const int shared = overlaps[(side_a >> 1) * splits_b + (side_b >> 1)];
  const int with_split_a = side_b & 1 ? split_size_a - shared : shared;
  return side_a & 1 ? side_size_b - with_split_a : with_split_a;
}

// scores (count_a, count_b) gets the product of each two terms. A thread owns one of those.
template <typename T>
__global__ void score_terms(int kind, int taxa, const int* __restrict__ overlaps,
                            const int* __restrict__ sizes_a, const int* __restrict__ sizes_b,
                            const int* __restrict__ terms_a, const int* __restrict__ terms_b,
                            T* __restrict__ scores, i64 count_a, i64 count_b, i64 splits_b) {
  const i64 cell = (i64)blockIdx.x * blockDim.x + threadIdx.x;
  if (cell >= count_a * count_b) return;
  const i64 term = cell / count_b, column = cell - term * count_b;
  const int p = terms_a[2 * term], q = terms_a[2 * term + 1];
  const int r = terms_b[2 * column], s = terms_b[2 * column + 1];
  const int size_p = sizes_a[p >> 1], size_q = sizes_a[q >> 1];
  const int size_r = r & 1 ? taxa - sizes_b[r >> 1] : sizes_b[r >> 1];
  const int size_s = s & 1 ? taxa - sizes_b[s >> 1] : sizes_b[s >> 1];
  scores[cell] = product<T>(kind, overlap(overlaps, splits_b, p, size_p, r, size_r),
                            overlap(overlaps, splits_b, p, size_p, s, size_s),
                            overlap(overlaps, splits_b, q, size_q, r, size_r),
                            overlap(overlaps, splits_b, q, size_q, s, size_s));
}

// out[i, left + t] gets the weighted scores[:, t] of tree i's terms, added in order. A thread owns
// one cell, and a warp reads consecutive scores.
template <typename T>
__global__ void score_trees(const T* __restrict__ scores, const i64* __restrict__ offsets,
                            const int* __restrict__ terms, const T* __restrict__ weights,
                            T* __restrict__ out, i64 left, i64 count, i64 rows, i64 columns) {
  const i64 cell = (i64)blockIdx.x * blockDim.x + threadIdx.x;
  if (cell >= rows * count) return;
  const i64 i = cell / count, t = cell - i * count;
  T sum = 0;
  for (i64 entry = offsets[i]; entry < offsets[i + 1]; ++entry)
    sum += scores[terms[entry] * count + t] * weights[entry];
  out[i * columns + left + t] = sum;
}

// Adds to out[i, j] the weighted scores[i] of tree j's terms, in order. A thread owns one cell.
template <typename T>
__global__ void sum_terms(const T* __restrict__ scores, const i64* __restrict__ offsets,
                          const int* __restrict__ terms, const T* __restrict__ weights,
                          T* __restrict__ out, i64 rows, i64 columns, i64 count) {
  const i64 cell = (i64)blockIdx.x * blockDim.x + threadIdx.x;
  if (cell >= rows * columns) return;
  const i64 i = cell / columns, j = cell - i * columns;
  T sum = out[cell];
  for (i64 entry = offsets[j]; entry < offsets[j + 1]; ++entry)
    sum += scores[i * count + terms[entry]] * weights[entry];
  out[cell] = sum;
}
