// PTX instructions as C++ functions, after NVIDIA's "Parallel Thread Execution ISA". ptx.py turns
// `mul.wide.s32 d, a, b` into `d = ptx::mul_wide<s32>(a, b)`, and refuses what is not listed here.
#pragma once
#include <stdio.h>
#include <stdlib.h>

#include <limits>

#include "cuda_on_cpu.h"

typedef bool pred;
typedef uint8_t u8, b8;
typedef uint16_t u16, b16;
typedef uint32_t u32, b32;
typedef uint64_t u64, b64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef float f32;
typedef double f64;

// A register has no type. Each instruction reads its bits as the type that it names.
struct Bits {
  u64 bits = 0xA5A5A5A5A5A5A5A5;
  Bits() = default;
  template <class T> Bits(T value) : bits(value) {}
  Bits(f32 value) : bits(__builtin_bit_cast(u32, value)) {}
  Bits(f64 value) : bits(__builtin_bit_cast(u64, value)) {}
  template <class T> operator T() const { return bits; }
  operator f32() const { return __builtin_bit_cast(f32, (u32)bits); }
  operator f64() const { return __builtin_bit_cast(f64, bits); }
};

// A card faults on an address that is no multiple of the whole access.
template <class T>
T* aligned(u64 address, int count) {
  if (address % (count * sizeof(T))) fputs("misaligned address\n", stderr), abort();
  return (T*)address;
}

template <class T> constexpr unsigned WIDTH = 8 * sizeof(T);
template <class T> using Wide = std::conditional_t<std::is_signed_v<T>, __int128, unsigned __int128>;

// A float that becomes an integer is clamped, and NaN has a value of its own.
template <class To>
To clamped(f64 value) {
  typedef std::numeric_limits<To> Range;
  if constexpr (std::is_floating_point_v<To>) return value;
  else if (value != value) return Range::min() | To(1) << (WIDTH<To> - 1);
  else return value <= Range::min() ? Range::min() : value >= Range::max() ? Range::max() : (To)value;
}

namespace ptx {

template <class T> T mov(T a) { return a; }
template <class T> T selp(T a, T b, pred takes_a) { return takes_a ? a : b; }

template <class T> T add(T a, T b) { return a + b; }
template <class T> T sub(T a, T b) { return a - b; }
template <class T> T mul(T a, T b) { return a * b; }
template <class T> T mul_lo(T a, T b) { return (u64)a * b; }
template <class T> T mul_hi(T a, T b) { return (Wide<T>)a * b >> WIDTH<T>; }
template <class T> u64 mul_wide(T a, T b) { return (u64)a * b; }
template <class T> T mad_lo(T a, T b, T c) { return (u64)a * b + c; }
template <class T> u64 mad_wide(T a, T b, u64 c) { return (u64)a * b + c; }
template <class T> T fma_rn(T a, T b, T c) { return fma(a, b, c); }
template <class T> T div(T a, T b) { return a / b; }
template <class T> T div_rn(T a, T b) { return a / b; }
template <class T> T rem(T a, T b) { return a % b; }
template <class T> T sqrt_rn(T a) { return sqrt(a); }
template <class T> T neg(T a) { return -a; }
template <class T> T abs(T a) { return a <= 0 ? 0 - a : a; }
template <class T> T min(T a, T b) { return b < a || a != a ? b : a; }
template <class T> T max(T a, T b) { return b > a || a != a ? b : a; }

// C++ keeps the plain names of these four for itself.
template <class T> T and_(T a, T b) { return a & b; }
template <class T> T or_(T a, T b) { return a | b; }
template <class T> T xor_(T a, T b) { return a ^ b; }
template <class T> T not_(T a) { return std::is_same_v<T, pred> ? !a : ~(u64)a; }
template <class T> T shl(T a, u32 by) { return by < WIDTH<T> ? (u64)a << by : 0; }
template <class T> T shr(T a, u32 by) { return (Wide<T>)a >> min(by, WIDTH<T>); }
template <class T> u32 popc(T a) { return __builtin_popcountll(a); }
template <class T> u32 bfind_shiftamt(T a) { return a ? __builtin_clzll(a) - (64 - WIDTH<T>) : -1; }

template <class T> T brev(T a) {
  T reversed = 0;
  for (unsigned bit = 0; bit < WIDTH<T>; ++bit) reversed = reversed << 1 | (a >> bit & 1);
  return reversed;
}

template <class T> T bfi(T field, T into, u8 start, u8 length) {
  const T mask = shl<T>(shl<T>(1, length) - 1, start);
  return (into & ~mask) | (shl(field, start) & mask);
}

// Comparisons are false for NaN, but for those that end in "u".
template <class T> pred setp_eq(T a, T b) { return a == b; }
template <class T> pred setp_ne(T a, T b) { return a < b || a > b; }
template <class T> pred setp_lt(T a, T b) { return a < b; }
template <class T> pred setp_le(T a, T b) { return a <= b; }
template <class T> pred setp_gt(T a, T b) { return a > b; }
template <class T> pred setp_ge(T a, T b) { return a >= b; }
template <class T> pred setp_neu(T a, T b) { return a != b; }
template <class T> pred setp_ltu(T a, T b) { return !(a >= b); }
template <class T> pred setp_leu(T a, T b) { return !(a > b); }
template <class T> pred setp_gtu(T a, T b) { return !(a <= b); }
template <class T> pred setp_geu(T a, T b) { return !(a < b); }
template <class T> pred setp_nan(T a, T b) { return a != a || b != b; }

template <class To, class T> To cvt(T a) { return a; }
template <class To, class T> To cvt_rn(T a) { return a; }
template <class To, class T> To cvt_rni(T a) { return clamped<To>(rint(a)); }
template <class To, class T> To cvt_rpi(T a) { return clamped<To>(ceil(a)); }
template <class To, class T> To cvt_rzi(T a) { return clamped<To>(trunc(a)); }
template <class To, class T> To cvt_ftz(T a) { return isnormal(a) || !isfinite(a) ? a : copysign(0, a); }
template <class To, class T> To cvt_rn_ftz(T a) { return cvt_ftz<To, To>(a); }
template <class T> T cvta_to_global(T address) { return address; }

template <class T> T atom_add(u64 address, T a) { return __atomic_fetch_add(aligned<T>(address, 1), a, 0); }
template <class T> T atom_or(u64 address, T a) { return __atomic_fetch_or(aligned<T>(address, 1), a, 0); }

// These wait for the other lanes, which must all be at the same `site`.
template <class T> T shfl_sync_bfly(T a, u32 lane_xor, u32, u32 mask, int site) {
  return emulator::exchange(mask, a, lane_xor, site);
}
template <class T> T shfl_sync_idx(T a, u32 lane, u32, u32 mask, int site) {
  return emulator::exchange(mask, a, emulator::lane() ^ (lane & 31), site);
}
template <class T> T vote_sync_ballot(pred a, u32 mask, int site) {
  return emulator::exchange(mask, a, emulator::BALLOT, site);
}

}  // namespace ptx
