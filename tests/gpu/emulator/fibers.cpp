// Runs a CUDA grid on one CPU thread. Each CUDA thread is a fiber that runs to its next barrier
// or shuffle. This file is never instrumented; with ANNOTATE it tells ThreadSanitizer that only
// barriers order the fibers, so that any other sharing is reported as a race.
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <vector>

#include "cuda_on_cpu.h"

#ifdef ANNOTATE
#include <sanitizer/tsan_interface.h>
#define SANITIZER(call) call
#else
#define SANITIZER(call)
#endif

namespace emulator {
namespace {

constexpr int WARP = 32, MOST_THREADS = 1024;
constexpr size_t STACK_BYTES = 128 << 10;
enum State { READY, AT_BARRIER, AT_SHUFFLE, FINISHED };

struct Fiber {
  void* stack_pointer;
  ucontext_t context;
  void* sanitizer;
  Index index;
  State state;
  int site, lane_xor;
  unsigned mask;
  uint64_t sent, received;
};

Fiber fibers[MOST_THREADS], scheduler, *current;
char* stacks;
Index block, threads_a_block, blocks_a_grid;
void (*body)(void**);
void** arguments;
unsigned barriers_passed;
[[maybe_unused]] char block_start, block_end, barrier_edges[2];

#ifdef __x86_64__  // swapcontext makes a system call, and is ten times slower
extern "C" void switch_stacks(void** save, void* load);
asm(R"(
  .text
  .hidden switch_stacks
switch_stacks:
  .irp register, rbp, rbx, r12, r13, r14, r15
  push %\register
  .endr
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  .irp register, r15, r14, r13, r12, rbx, rbp
  pop %\register
  .endr
  ret
)");
#endif

void resume(Fiber& from, Fiber& to) {
  SANITIZER(__tsan_switch_to_fiber(to.sanitizer, __tsan_switch_to_fiber_no_sync));
#ifdef __x86_64__
  switch_stacks(&from.stack_pointer, to.stack_pointer);
#else
  swapcontext(&from.context, &to.context);
#endif
}

void wait(State state, int site) {
  current->state = state;
  current->site = site;
  resume(*current, scheduler);
}

void fiber_main() {
  for (;;) {  // once for each block
    SANITIZER(__tsan_acquire(&block_start));
    body(arguments);
    SANITIZER(__tsan_release(&block_end));
    wait(FINISHED, 0);
  }
}

void create(int thread) {
  Fiber& fiber = fibers[thread];
  const unsigned width = threads_a_block.x, height = threads_a_block.y;
  fiber.index = {thread % width, thread / width % height, thread / width / height};
  SANITIZER(if (!fiber.sanitizer) fiber.sanitizer = __tsan_create_fiber(0));
  char* stack = stacks + thread * STACK_BYTES;
#ifdef __x86_64__
  // Staggered, so that the stacks do not all meet in one cache set.
  void** top = reinterpret_cast<void**>(stack + STACK_BYTES - thread % 64 * 64);
  top[-2] = reinterpret_cast<void*>(fiber_main);
  fiber.stack_pointer = top - 8;  // below the return address lie six saved registers
#else
  getcontext(&fiber.context);
  fiber.context.uc_stack = {stack, 0, STACK_BYTES};
  makecontext(&fiber.context, fiber_main, 0);
#endif
}

// Order 0 is forward, 1 is reverse, and any other is random.
std::vector<unsigned> ordered(size_t count, int order, std::mt19937& random) {
  std::vector<unsigned> places(count);
  std::iota(places.begin(), places.end(), 0u);
  if (order == 1) std::reverse(places.begin(), places.end());
  if (order > 1) std::shuffle(places.begin(), places.end(), random);
  return places;
}

// Completes the shuffle of a warp whose lanes have all reached the same one.
bool finish_shuffle(Fiber* warp, int lanes) {
  for (int lane = 0; lane < WARP; ++lane)
    if (lane >= lanes || warp[lane].state != AT_SHUFFLE || warp[lane].site != warp->site ||
        warp[lane].mask != 0xffffffffu)
      return false;
  uint64_t votes = 0;
  for (int lane = 0; lane < WARP; ++lane) votes |= uint64_t{warp[lane].sent != 0} << lane;
  for (int lane = 0; lane < WARP; ++lane) {
    warp[lane].received = warp->lane_xor == BALLOT ? votes : warp[lane ^ warp[lane].lane_xor].sent;
    warp[lane].state = READY;
  }
  return true;
}

bool run_block(const std::vector<unsigned>& threads) {
  const int count = threads.size();
  for (int thread = 0; thread < count; ++thread) fibers[thread].state = READY;
  for (;;) {
    for (unsigned thread : threads)
      if (fibers[thread].state == READY) resume(scheduler, *(current = fibers + thread));
    bool moved = false;
    for (int first = 0; first < count; first += WARP) moved |= finish_shuffle(fibers + first, count - first);
    if (moved) continue;
    for (int thread = 0; thread < count; ++thread)
      if (fibers[thread].state != fibers->state || fibers[thread].site != fibers->site) return false;
    if (fibers->state != AT_BARRIER) return fibers->state == FINISHED;
    ++barriers_passed;
    for (int thread = 0; thread < count; ++thread) fibers[thread].state = READY;
  }
}

}  // namespace

Index thread_index() { return current->index; }
Index block_index() { return block; }
Index block_size() { return threads_a_block; }
Index grid_size() { return blocks_a_grid; }

void barrier(int site) {
  [[maybe_unused]] char* edge = barrier_edges + barriers_passed % 2;
  SANITIZER(__tsan_release(edge));
  wait(AT_BARRIER, site);
  SANITIZER(__tsan_acquire(edge));
}

uint64_t exchange(unsigned mask, uint64_t value, int lane_xor, int site) {
  current->mask = mask;
  current->sent = value;
  current->lane_xor = lane_xor;
  wait(AT_SHUFFLE, site);
  return current->received;
}

// `shape` is the grid and then the block. `shared` lists the address and size of each shared
// array, which is poisoned before each block. Returns false if threads diverged at a barrier.
extern "C" bool run_grid(void (*kernel)(void**), void** values, const Index* shape, int order,
                         const uint64_t* shared, int shared_count) {
  body = kernel;
  arguments = values;
  blocks_a_grid = shape[0];
  threads_a_block = shape[1];
  if (!stacks) stacks = static_cast<char*>(aligned_alloc(4096, MOST_THREADS * STACK_BYTES));
  SANITIZER(scheduler.sanitizer = __tsan_get_current_fiber());
  const int threads = shape[1].x * shape[1].y * shape[1].z;
  for (int thread = 0; thread < threads; ++thread) create(thread);
  std::mt19937 random(order);
  for (unsigned place : ordered(size_t{shape[0].x} * shape[0].y * shape[0].z, order, random)) {
    block = {place % shape[0].x, place / shape[0].x % shape[0].y, place / shape[0].x / shape[0].y};
    for (int k = 0; k < shared_count; ++k) memset(reinterpret_cast<void*>(shared[2 * k]), 0x5B + k, shared[2 * k + 1]);
    const std::vector<unsigned> turns = ordered(threads, order, random);
    SANITIZER(__tsan_release(&block_start));
    const bool finished = run_block(turns);
    SANITIZER(__tsan_acquire(&block_end));
    if (!finished) return false;
  }
  return true;
}

}  // namespace emulator
