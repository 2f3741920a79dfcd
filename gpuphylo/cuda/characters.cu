// RF of trees that lack taxa, each pair on the taxa that it shares.
// Twin and method: cpu_fallback/characters.py. The lists of joins: cpu_fallback/joins.py.
// Here a thread owns 32 characters of one row tree, and every row tree has `width` such words.

typedef long long i64;
typedef unsigned long long u64;
constexpr int PLACE = 8, LEVELS = 14, CONTINUES = 1, UNFINISHED = 2, FEWEST_TAXA = 4;
constexpr int HALF = 1, RATE = 2;
constexpr int LANES = 8, WALKS = 32;  // of a block: words of characters, and column trees at once

struct Join {
  int first, second, result, flags;
};

// The four numbers of a join are read as one word.
__device__ __forceinline__ Join join_at(const unsigned short* steps, i64 k) {
  const u64 word = reinterpret_cast<const u64*>(steps)[k];
  return {int(word & 0xFFFF) / PLACE, int(word >> 16 & 0xFFFF) / PLACE,
          int(word >> 32 & 0xFFFF) / PLACE, int(word >> 48)};
}

// The leaves of one block's characters lie together, so that they stay in the L1 cache.
__device__ __forceinline__ i64 first_leaf(i64 word, int taxa) {
  return word / LANES * taxa * LANES + word % LANES;
}

// Each leaf gets its characters' ones in the low half of a word, and their zeros in the high half.
__global__ void mark_characters(const i64* offsets, const unsigned short* steps, i64 top,
                                           i64 rows, int width, int taxa, u64* leaves) {
  const i64 word = (i64)blockIdx.x * blockDim.x + threadIdx.x;
  if (word >= rows * width) return;
  u64* own = leaves + first_leaf(word, taxa);
  for (int taxon = 0; taxon < taxa; ++taxon) own[taxon * LANES] = 0;
  const i64 start = offsets[top + word / width];
  const int joins = int(offsets[top + word / width + 1] - start), low = 32 * int(word % width);
  unsigned above[LEVELS];
  above[0] = 0;
  for (int k = joins - 1; k >= 0; --k) {
    const Join join = join_at(steps, start + k);
    unsigned ones = above[join.result - taxa];
    if (unsigned(k - low) < 32 && !(join.flags & UNFINISHED)) ones |= 1u << (k - low);
    for (int side = 0; side < 2; ++side) {
      const int place = side ? join.second : join.first;
      if (place < taxa) {
        own[place * LANES] = ones | (u64)~ones << 32;
      } else {
        above[place - taxa] = ones;
      }
    }
  }
}

__device__ __forceinline__ u64 with_halves_swapped(u64 word) { return word << 32 | word >> 32; }

// missing[column, word] gets the characters that are no split of that column tree.
__global__ void __launch_bounds__(LANES * WALKS)
    test_characters(const i64* offsets, const unsigned short* steps, i64 top, i64 rows, i64 left,
                    i64 columns, int width, int taxa, int rooted, int upper, const u64* leaves,
                    unsigned* missing) {
  __shared__ u64 stacks[LEVELS][WALKS * LANES];  // no thread reads another's
  const i64 word = (i64)blockIdx.x * LANES + threadIdx.x;
  if (word >= rows * width) return;
  const int thread = threadIdx.y * LANES + threadIdx.x;
  const u64* own = leaves + first_leaf(word, taxa);
  for (i64 j = (i64)blockIdx.y * WALKS + threadIdx.y; j < columns; j += (i64)gridDim.y * WALKS) {
    if (upper && left + j < top + word / width) continue;
    u64 twice_so_far[LEVELS], fails = 0;
    for (i64 k = offsets[left + j], stop = offsets[left + j + 1]; k < stop; ++k) {
      const Join join = join_at(steps, k);
      const u64 a = join.first < taxa ? own[join.first * LANES] : stacks[join.first - taxa][thread];
      const u64 b =
          join.second < taxa ? own[join.second * LANES] : stacks[join.second - taxa][thread];
      const int level = join.result - taxa;
      u64 twice = a & b;
      if (join.flags & CONTINUES) twice |= twice_so_far[level];
      if (join.flags & UNFINISHED) twice_so_far[level] = twice;
      stacks[level][thread] = a | b;
      fails |= twice & with_halves_swapped(a | b);
    }
    missing[j * rows * width + word] = unsigned(rooted ? fails : fails & fails >> 32);
  }
}

struct Counts {
  int splits, missing;
};

// Of a tree that is pruned to another's taxa.
__device__ __forceinline__ Counts count_splits(const unsigned short* steps, i64 start, i64 stop,
                                               const u64* taxon_bits, int taxa, bool rooted,
                                               const unsigned* missing) {
  constexpr unsigned HOLDS = 1, STAYS = 2, IS_MISSING = 4, HALVED = 8, REPEATED = 16;
  unsigned char stack[LEVELS];
  unsigned state = 0;
  Counts counts = {-1, 0};  // the top node is no split
  for (i64 k = start; k < stop; ++k) {
    const Join join = join_at(steps, k);
    const unsigned a = join.first < taxa ? unsigned(taxon_bits[join.first / 64] >> join.first % 64) & 1
                                         : stack[join.first - taxa];
    const unsigned b = join.second < taxa
                           ? unsigned(taxon_bits[join.second / 64] >> join.second % 64) & 1
                           : stack[join.second - taxa];
    const bool in_both = a & b & HOLDS, stayed = (join.flags & CONTINUES) && (a & STAYS);
    const bool is_missing = missing && missing[(k - start) / 32] >> (k - start) % 32 & 1;
    state = (a | b) & (in_both ? HOLDS : HOLDS | HALVED | REPEATED);
    if (in_both && !stayed) state |= b & IS_MISSING ? HALVED | REPEATED : HALVED;
    if (in_both || stayed) state |= STAYS;
    if (is_missing) state |= IS_MISSING;
    counts.splits += in_both && !stayed;
    counts.missing += is_missing && (in_both || stayed);
    stack[join.result - taxa] = state;
  }
  if (!rooted) {
    counts.splits -= (state & HALVED) != 0;
    counts.missing -= (state & REPEATED) != 0;
  }
  return counts;
}

__global__ void pruned_rf(const i64* offsets, const unsigned short* steps,
                                               const u64* taxon_bits, i64 top, i64 rows, i64 left,
                                               i64 columns, int width, int taxa, int rooted,
                                               int scale, int upper, const unsigned* missing,
                                               double* out) {
  const i64 cell = (i64)blockIdx.x * blockDim.x + threadIdx.x;
  if (cell >= rows * columns) return;
  const i64 i = cell / columns, j = cell % columns, row = top + i, column = left + j;
  if (upper && column < row) return;
  const int words = (taxa + 63) / 64;
  const u64 *of_row = taxon_bits + row * words, *of_column = taxon_bits + column * words;
  int shared = 0;
  for (int k = 0; k < words; ++k) shared += __popcll(of_row[k] & of_column[k]);
  const Counts a = count_splits(steps, offsets[row], offsets[row + 1], of_column, taxa, rooted,
                                missing + (j * rows + i) * width);
  const Counts b =
      count_splits(steps, offsets[column], offsets[column + 1], of_row, taxa, rooted, nullptr);
  double distance = 2 * a.missing - a.splits + b.splits;
  if (scale == HALF) distance *= 0.5;
  if (scale == RATE) distance /= max(a.splits + b.splits, 1);
  out[cell] = shared < FEWEST_TAXA ? __longlong_as_double(0x7FF8000000000000) : distance;
}
