"""SplitMix64 (Steele, Lea and Flood 2014): the same random bits on every machine and device."""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, uint64
from cpu_fallback.simd import Vec

STEP = uint64(0x9E3779B97F4A7C15)


@helper
def mix(word: Vec) -> Vec:
    """Scramble a uint64, or a vector of them."""
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@helper
def below(bound: int, state: Array) -> int:
    """The next random number from 0 to `bound - 1`. `state` is one uint64."""
    state[0] += STEP
    return int64(simd.multiply_high(mix(state[0]), uint64(bound)))
