// CUDA's built-in names for g++, so that a .cu file compiles unchanged and runs on fibers.cpp.
#pragma once
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <type_traits>
#include <utility>

namespace emulator {

struct Index { unsigned x, y, z; };

// Defined in fibers.cpp. `site` tells one barrier or shuffle in the source from another.
Index thread_index();
Index block_index();
Index block_size();
Index grid_size();
void barrier(int site);
uint64_t exchange(unsigned mask, uint64_t value, int lane_xor, int site);
constexpr int BALLOT = -1;  // in place of `lane_xor`: a bit for each lane whose value is not 0

inline int lane() {
  const Index at = thread_index(), size = block_size();
  return (at.x + size.x * (at.y + size.y * at.z)) % 32;
}

template <class T>
T shuffle_xor(unsigned mask, T value, int lane_xor, int site) {
  uint64_t bits = 0;
  memcpy(&bits, &value, sizeof value);
  bits = exchange(mask, bits, lane_xor, site);
  memcpy(&value, &bits, sizeof value);
  return value;
}

// Writes a parameter's NumPy type code, taken from the C++ type itself.
template <class T>
void write_code(char*& out) {
  if constexpr (std::is_pointer_v<T>) {
    *out++ = '*';
    write_code<std::remove_cv_t<std::remove_pointer_t<T>>>(out);
  } else {
    *out++ = std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : std::is_integral_v<T> ? 'u' : 'V';
    *out++ = std::is_arithmetic_v<T> ? '0' + sizeof(T) : '0';
    *out++ = ' ';
  }
}

template <class... Parameters>
void write_signature(void (*)(Parameters...), char* out) { (write_code<Parameters>(out), ...); }

template <class... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
  [&]<size_t... K>(std::index_sequence<K...>) {
    kernel(*static_cast<Parameters*>(arguments[K])...);
  }(std::index_sequence_for<Parameters...>{});
}

}  // namespace emulator

#define EMULATOR_EXPORT(...)                                                             \
  extern "C" __attribute__((visibility("default"))) void kernel_body(void** arguments) { \
    emulator::call(__VA_ARGS__, arguments);                                              \
  }                                                                                      \
  extern "C" __attribute__((visibility("default"))) void kernel_signature(char* out) {   \
    emulator::write_signature(__VA_ARGS__, out);                                         \
  }

#define __global__
#define __device__
#define __host__
#define __constant__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static  // one block runs at a time
#define threadIdx emulator::thread_index()
#define blockIdx emulator::block_index()
#define blockDim emulator::block_size()
#define gridDim emulator::grid_size()
#define __syncthreads() emulator::barrier(__LINE__)
#define __shfl_xor_sync(mask, value, lane_xor) emulator::shuffle_xor(mask, value, lane_xor, __LINE__)
#define __shfl_sync(mask, value, from) __shfl_xor_sync(mask, value, emulator::lane() ^ (from))
#define __ballot_sync(mask, flag) (unsigned)emulator::exchange(mask, flag, emulator::BALLOT, __LINE__)

constexpr int warpSize = 32;
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
inline int __ffs(unsigned word) { return __builtin_ffs(word); }
inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline int __popcll(unsigned long long word) { return __builtin_popcountll(word); }
template <class T> T max(T a, T b) { return a < b ? b : a; }
template <class T> T min(T a, T b) { return b < a ? b : a; }

// As in CUDA, there are no atomic operations on signed 64-bit integers.
#define EMULATOR_ATOMICS(T)                                                                     \
  inline T atomicAdd(T* at, T value) { return __atomic_fetch_add(at, value, __ATOMIC_RELAXED); } \
  inline T atomicOr(T* at, T value) { return __atomic_fetch_or(at, value, __ATOMIC_RELAXED); }
EMULATOR_ATOMICS(int)
EMULATOR_ATOMICS(unsigned)
EMULATOR_ATOMICS(unsigned long long)
