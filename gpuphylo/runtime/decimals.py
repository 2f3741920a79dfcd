"""Compiled conversion between doubles and decimal text, exact in both directions.

Both directions multiply by the top 64 bits of a power of ten. That settles all but a few numbers
in a thousand; `to_double` answers NaN for those, and its caller takes a slower way.
"""

import math

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int32, int64, uint64

_LOWEST = -345
_HIGHEST = 345
LONGEST_NUMBER = 26
"""Bytes that `write_float` or `write_integer` may use."""


def _power_table() -> tuple[Array, Array]:
    """10**q is at least `top[q] * 2**shift[q]`, with the top bit of `top[q]` set."""
    tops = []
    shifts = []
    for q in range(_LOWEST, _HIGHEST + 1):
        scaled = 10**q << 64 if q >= 0 else (1 << 1280) // 10**-q
        excess = scaled.bit_length() - 64
        tops.append(scaled >> excess)
        shifts.append(excess - (64 if q >= 0 else 1280))
    return np.array(tops, np.uint64), np.array(shifts, np.int64)


_TOPS, _SHIFTS = _power_table()
_EXACT_POWERS = np.array([float(10**q) for q in range(23)])
_INTEGER_POWERS = np.array([10**q for q in range(19)], np.int64)
_ONE = uint64(1)
_ZEROS = uint64(0x3030303030303030)
_PLUS, _MINUS, _POINT, _ZERO, _LOWER_E = b"+-.0e"


@helper
def to_double(digits: int, exponent: int, truncated: bool) -> float:
    """The double nearest to `digits * 10**exponent`; `truncated` says that more digits followed."""
    if digits == 0:
        return 0.0
    if digits <= uint64(1 << 53) and -22 <= exponent <= 22:  # both exact: one rounding
        value = np.float64(int64(digits))
        return value / _EXACT_POWERS[-exponent] if exponent < 0 else value * _EXACT_POWERS[exponent]
    if not -300 <= exponent <= 285:
        return np.nan
    zeros = simd.leading_zeros(digits)
    product = simd.multiply_high(digits << zeros, _TOPS[exponent - _LOWEST])
    spare = uint64(10) + (product >> uint64(63))  # bits below the 53 that a double keeps
    below_half = int64(_ONE << (spare - _ONE)) - int64(product & ((_ONE << spare) - _ONE))
    if 0 <= below_half <= 2 + (int64(_ONE << zeros) if truncated else 0):
        return np.nan
    mantissa = int64(product >> spare) + (below_half < 0)
    power = _SHIFTS[exponent - _LOWEST] + 64 + int64(spare) - int64(zeros)
    return math.ldexp(np.float64(mantissa), int32(power))


@helper
def eight_bytes(text: Array, at: int) -> int:
    return simd.first(simd.reinterpret(simd.load(text, at, 8), np.uint64))


@helper
def digit_at(text: Array, at: int) -> int:
    """Above 9 for any other byte."""
    return uint64(text[uint64(at)]) - uint64(_ZERO)


@helper
def _others_than_digits(eight: int) -> int:
    """The lowest bit that is set is in the first byte that is no digit."""
    return ((eight + uint64(0x4646464646464646)) | (eight - _ZEROS)) & uint64(0x8080808080808080)


@helper
def _value_of(eight: int) -> int:
    """Of eight digits. A zero byte counts as the digit 0."""
    pairs = ((eight & uint64(0x0F0F0F0F0F0F0F0F)) * uint64(10 << 8 | 1)) >> uint64(8)
    fours = ((pairs & uint64(0x00FF00FF00FF00FF)) * uint64(100 << 16 | 1)) >> uint64(16)
    return ((fours & uint64(0x0000FFFF0000FFFF)) * uint64(10_000 << 32 | 1)) >> uint64(32)


@helper
def _leading_digits(eight: int) -> tuple[int, int]:
    """How many digits come first. If under eight, also their value, with zeros for the rest."""
    others = _others_than_digits(eight)
    kept = (others ^ (others - _ONE)) >> uint64(8)
    return int64(simd.trailing_zeros(others)) >> 3, _value_of(eight & kept)


@helper
def _read_usual_number(text: Array, start: int) -> tuple[float, int]:
    """One digit, a point and up to 14 digits, as most lengths are. Otherwise the end is `start`.

    So few digits are exact in a double, and one division rounds them correctly.
    """
    whole = digit_at(text, start)
    if whole > uint64(9) or text[uint64(start + 1)] != _POINT:
        return 0.0, start
    eight = eight_bytes(text, start + 2)
    if _others_than_digits(eight):
        count, value = _leading_digits(eight)
        return int64(whole * uint64(10**8) + value) / 1e8, start + 2 + count
    digits = whole * uint64(10**8) + _value_of(eight)
    if digit_at(text, start + 10) > uint64(9):
        return int64(digits) / 1e8, start + 10
    count, value = _leading_digits(eight_bytes(text, start + 10))
    if count > 6:
        return 0.0, start
    return int64(digits * uint64(10**6) + value // uint64(100)) / 1e14, start + 10 + count


@helper
def _read_digits(text: Array, at: int, digits: int) -> tuple[int, int, int]:
    """Append to `digits` while they fit. Returns the end, the digits and how many were dropped."""
    while digits < uint64(10**11) and not _others_than_digits(eight_bytes(text, at)):
        digits = digits * uint64(10**8) + _value_of(eight_bytes(text, at))
        at += 8
    dropped = 0
    while digit_at(text, at) < uint64(10):
        if digits < uint64(10**18):
            digits = digits * uint64(10) + digit_at(text, at)
        else:
            dropped += 1
        at += 1
    return at, digits, dropped


@helper
def read_decimal(text: Array, start: int) -> tuple[float, int]:
    """The value and the end of a plain decimal number; NaN leaves it to Python.

    The text must go on for nine bytes after the number.
    """
    value, at = _read_usual_number(text, start)
    if at > start and text[uint64(at)] | 32 != _LOWER_E:
        return value, at
    sign = text[uint64(start)]
    first = start + (sign == _MINUS or sign == _PLUS)
    at, digits, dropped = _read_digits(text, first, uint64(0))
    count = at - first
    exponent = dropped
    if text[uint64(at)] == _POINT:
        point = at + 1
        at, digits, late = _read_digits(text, point, digits)
        count = count + at - point
        exponent = exponent - (at - point - late)
        dropped = dropped + late
    if text[uint64(at)] | 32 == _LOWER_E:
        power_sign = text[at + 1]
        first = at + 1 + (power_sign == _MINUS or power_sign == _PLUS)
        at = first
        power = 0
        while digit_at(text, at) < uint64(10) and power < 10**6:
            power = 10 * power + int64(digit_at(text, at))
            at = at + 1
        count *= at > first
        exponent += -power if power_sign == _MINUS else power
    value = to_double(digits, exponent, dropped > 0) if count else np.nan
    return -value if sign == _MINUS else value, at


@helper
def _write_digits(value: int, count: int, out: Array, at: int) -> int:
    rest = uint64(value)
    for digit in range(at + count - 1, at - 1, -1):
        out[digit] = uint64(48) + rest % uint64(10)
        rest //= uint64(10)
    return at + count


@helper
def _digit_count(value: int) -> int:
    count = 1
    while count < 19 and value >= _INTEGER_POWERS[count]:
        count += 1
    return count


@helper
def write_integer(value: int, out: Array, at: int) -> int:
    """Write a number that is not negative, and return the position after it."""
    return _write_digits(value, _digit_count(value), out, at)


@helper
def write_fixed(value: int, decimals: int, out: Array, at: int) -> int:
    """Write `value / 10**decimals` with that many decimals."""
    unit = _INTEGER_POWERS[decimals]
    at = write_integer(value // unit, out, at)
    out[at] = 46
    return _write_digits(value % unit, decimals, out, at + 1)


@helper
def _shortest_digits(value: float, single: bool) -> tuple[int, int]:
    """Digits and a power of ten that read back as `value`, which is positive and finite."""
    fraction, binary = math.frexp(value)
    exponent = (((binary - 1) * 78913) >> 18) - 16  # leaves 17 or 18 digits
    product = simd.multiply_high(
        uint64(fraction * 2.0**53) << uint64(11), _TOPS[-exponent - _LOWEST]
    )
    doubled = int64(product >> uint64(-binary - _SHIFTS[-exponent - _LOWEST] - 1))
    digits = (doubled + 1) >> 1
    extra = int64(digits >= _INTEGER_POWERS[17])
    for count in range(6 if single else 15, 18):
        dropped = 17 + extra - count
        unit = _INTEGER_POWERS[dropped]
        shorter = (doubled + unit) // (2 * unit)
        back = to_double(uint64(shorter), exponent + dropped, False)
        if count == 17 or back == value or (single and np.float32(back) == np.float32(value)):
            digits = shorter
            exponent = exponent + dropped
            break
    while digits % 10 == 0:
        digits = digits // 10
        exponent = exponent + 1
    return digits, exponent


@helper
def write_float(value: float, single: bool, out: Array, at: int) -> int:
    """Write a finite number so that it reads back the same, as a float32 if `single`."""
    if math.copysign(1.0, value) < 0:
        out[at] = 45
        at = at + 1
        value = -value
    if value < 1e14 and value * 2 == math.floor(value * 2):
        return write_fixed(int64(value * 10), 1, out, at)
    digits, exponent = _shortest_digits(value, single)
    count = _digit_count(digits)
    magnitude = exponent + count - 1
    if 0 <= magnitude < count - 1:
        return write_fixed(digits, -exponent, out, at)
    if -6 <= magnitude < 0:
        out[at] = 48
        out[at + 1] = 46
        return _write_digits(digits, -exponent, out, at + 2)
    at = write_fixed(digits, count - 1, out, at) if count > 1 else write_integer(digits, out, at)
    out[at] = 101
    out[at + 1] = 45 if magnitude < 0 else 43
    return write_integer(abs(magnitude), out, at + 2)
