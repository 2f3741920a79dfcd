// The quartet and triplet distances of pairs of rerooted trees, of any degree.
// Twin and method: cpu_fallback/subsets.py. The fields of a rerooted tree: cpu_fallback/rerooting.py.
// The twin works only where two trees differ. Here every node meets every node, in step.

typedef long long i64;
typedef unsigned long long u64;
constexpr int PARENT = 0, LOW = 1, HIGH = 2, ELDER = 3, LEVEL = 4, TAXON = 6, POSITION = 7;
constexpr int COUNTS = 10, FIELDS = 11, TAXA = 0, INNER_NODES = 1, IS_BINARY = 2, SIBLING_PAIRS = 3;
constexpr int WARP = 32, MOST_THREADS = 512, LEVELS = 17;  // for up to 65,535 taxa

struct Tree {
  const int* fields;
  int width;
  __device__ int operator()(int field, int k) const { return fields[field * width + k]; }
  __device__ unsigned size(int node) const { return (*this)(HIGH, node) - (*this)(LOW, node); }
};

// X is an interval of b's positions, and Y another one without X. T weighs the taxa of Y and of Z.
struct Colouring {
  unsigned x_low, x_size, y_low, y_size, y_count, y_weight, z_weight;
};

// What a node of a adds up over its children. The products are each child's own.
struct Sums {
  unsigned x, y, xx, yt, xy, xt;
};

__device__ __forceinline__ u64 times(unsigned a, unsigned b) { return (u64)a * b; }

// Four times a colouring's share of the distance, from one walk up a.
__device__ __forceinline__ u64 walk(Tree a, Tree b, Colouring c, bool rooted) {
  const int root = a(COUNTS, INNER_NODES) - 1;
  const unsigned all_x = c.x_size, all_y = c.y_count;
  const unsigned all_t = c.z_weight * (a(COUNTS, TAXA) - all_x - all_y) + c.y_weight * all_y;
  const bool is_binary = a(COUNTS, IS_BINARY);
  Sums waiting[LEVELS], own = {};  // the ancestors' sums so far, and this node's
  u64 alike = 0, otherwise = 0;
  for (int node = 0, leaf = 0;; ++node) {
    for (leaf = max(leaf, a(LOW, node)); leaf < a(HIGH, node); ++leaf) {
      const unsigned position = b(POSITION, a(TAXON, leaf));
      const bool is_x = position - c.x_low < c.x_size, is_y = !is_x && position - c.y_low < c.y_size;
      own.x += is_x;
      own.y += is_y;
      own.yt += is_y * c.y_weight;
    }
    const unsigned x = own.x, y = own.y, t = c.z_weight * (a.size(node) - x - y) + c.y_weight * y;
    const unsigned x_up = all_x - x, y_up = all_y - y, t_up = all_t - t;
    const unsigned xx = x * x - x, xx_up = x_up * x_up - x_up;
    if (rooted) {
      alike += times(own.xx, y) + times(own.xy, x);
    } else {
      alike -= times(own.xx + xx_up, own.yt + y_up * t_up);
      if (!is_binary) otherwise -= times(own.xy + x_up * y_up, own.xt + x_up * t_up);
    }
    if (node == root) break;
    if (rooted) {
      alike -= times(xx, y) + times(x * y, x);
    } else {
      alike += times(xx + xx_up, y * t + y_up * t_up);
      if (!is_binary) otherwise += times(x * y + x_up * y_up, x * t + x_up * t_up);
    }

    own = {x, y, xx, y * t, x * y, x * t};
    const int parent = a(PARENT, node);
    Sums& elders = waiting[a(LEVEL, parent)];
    if (a(ELDER, node) >= 0)
      own = {x + elders.x,       y + elders.y,       own.xx + elders.xx,
             own.yt + elders.yt, own.xy + elders.xy, own.xt + elders.xt};
    if (parent != node + 1) {
      elders = own;
      own = {};
    }
  }
  const unsigned all_xx = all_x * all_x - all_x;
  if (rooted) return 4 * (times(all_xx, all_y) - alike);
  const u64 resolved = times(all_xx, all_y * (all_t - c.y_weight));
  return is_binary ? resolved - alike : 2 * (resolved - alike - otherwise);
}

// Four times the share of the sets that one node of b stands for.
__device__ __forceinline__ u64 share_of(Tree a, Tree b, int node, bool rooted) {
  const int parent = b(PARENT, node);
  const unsigned low = b(LOW, node), size = b.size(node), family = b.size(parent);
  int sibling = rooted ? -1 : b(ELDER, node);
  Colouring colouring = {low, size, (unsigned)b(LOW, parent), family, family - size, !rooted, 2};
  if (sibling >= 0 && size + b.size(sibling) == family) {
    colouring.y_weight = 0;  // its only sibling stands for all of xx|yy already
    sibling = -1;
  }
  for (u64 total = 0;; sibling = b(ELDER, sibling)) {
    const u64 share = walk(a, b, colouring, rooted);
    total += colouring.z_weight ? share : -share;
    if (sibling < 0) return total;
    colouring = {low, size, (unsigned)b(LOW, sibling), b.size(sibling), b.size(sibling), 1, 0};
  }
}

// The quartets, or the triplets, whose taxa all lie on different sides of one node.
__device__ __forceinline__ u64 unresolved_at(Tree tree, int node, bool rooted) {
  if (node >= tree(COUNTS, INNER_NODES) || tree(COUNTS, IS_BINARY)) return 0;
  unsigned left = tree.size(node);
  u64 ones = rooted ? 0 : tree(COUNTS, TAXA) - left, twos = 0, threes = 0, fours = 0;
  int child = node && tree(PARENT, node - 1) == node ? node - 1 : -1;
  while (left) {
    const unsigned size = child >= 0 ? tree.size(child) : 1;
    if (child >= 0) child = tree(ELDER, child);
    fours += threes * size;
    threes += twos * size;
    twos += ones * size;
    ones += size;
    left -= size;
  }
  return rooted ? threes : fours;
}

// Adds four times the distance to out[pair]. A block owns a pair (blockIdx.x), and a thread one
// inner node of b. Trees with more nodes than a block has threads take several blocks (blockIdx.y).
__global__ void __launch_bounds__(MOST_THREADS, 1)
count_differing(const int* __restrict__ trees, const int* __restrict__ firsts,
                const int* __restrict__ seconds, int rooted, i64* out, int width) {
  const Tree one = {trees + (i64)firsts[blockIdx.x] * FIELDS * width, width};
  const Tree other = {trees + (i64)seconds[blockIdx.x] * FIELDS * width, width};
  // Each two siblings of b need a walk of their own.
  const bool swaps = other(COUNTS, SIBLING_PAIRS) > one(COUNTS, SIBLING_PAIRS);
  const Tree a = swaps ? other : one, b = swaps ? one : other;
  const int node = blockIdx.y * blockDim.x + threadIdx.x;
  u64 total = 4 * (unresolved_at(b, node, rooted) - unresolved_at(a, node, rooted));
  if (node < b(COUNTS, INNER_NODES) - 1) total += share_of(a, b, node, rooted);
  for (int step = 1; step < WARP; step *= 2) total += __shfl_xor_sync(0xffffffffu, total, step);
  if (threadIdx.x % WARP == 0) atomicAdd((u64*)out + blockIdx.x, total);
}
