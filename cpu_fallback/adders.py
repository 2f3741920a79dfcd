"""The carry-save adder, by which kernels count in bit planes."""

from cpu_fallback.jit import helper
from cpu_fallback.simd import Vec


@helper
def add_bits(total: Vec, a: Vec, b: Vec) -> tuple[Vec, Vec]:
    """A full adder in every bit: the sum and the carry, which NEON gets by one bit select."""
    either = a ^ b
    return total ^ either, a ^ (either & (a ^ total))
