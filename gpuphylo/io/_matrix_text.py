"""Compiled text output of strips of a distance matrix."""

import math

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from gpuphylo.runtime.decimals import write_fixed, write_float, write_integer
from gpuphylo.trees._newick_writer import write_row

NEWLINE, BLANK, COLON = b"\n :"
_NAN = np.frombuffer(b"NaN", np.uint8)


def _short_numbers() -> Array:
    """For each number below 10,000: its digits from the lowest byte, and their count on top."""
    texts = np.arange(10_000).astype("S8")
    return texts.view("<u8") | (np.strings.str_len(texts).astype(np.uint64) << uint64(56))


_SHORT = _short_numbers()


@helper
def _write_count(value: int, out: Array, at: int) -> int:
    """May overwrite up to seven bytes past the number."""
    if uint64(value) >= uint64(len(_SHORT)):
        return write_integer(value, out, at)
    word = _SHORT[uint64(value)]
    simd.store(out, at, simd.splat(word, 1))
    return at + int64(word >> uint64(56))


@helper
def _write_value(values: Array, i: int, j: int, single: bool, out: Array, at: int) -> int:
    value = values[uint64(i), uint64(j)]
    if isinstance(value, (np.int32, np.int64)):
        return _write_count(int64(value), out, at)
    if math.isnan(value):
        out[at] = _NAN[0]
        out[at + 1] = _NAN[1]
        out[at + 2] = _NAN[2]
        return at + 3
    return write_float(value, single, out, at)


@kernel
def write_rows(
    values: Array,
    top: int,
    names: tuple[Array, Array],
    separator: int,
    single: bool,
    ends: Array,
    out: Array,
) -> None:
    """A line for each row: its name and its values. `ends` gets the ends of the lines."""
    at = 0
    for i in range(values.shape[0]):
        at = write_row(names, top + i, out, at)
        for j in range(values.shape[1]):
            out[uint64(at)] = separator
            at = _write_value(values, i, j, single, out, at + 1)
        out[at] = NEWLINE
        ends[i] = at = at + 1


@kernel
def write_pairs(
    values: Array,
    top: int,
    names: tuple[Array, Array],
    separator: int,
    single: bool,
    ends: Array,
    out: Array,
) -> None:
    """A line for each pair above the diagonal, on which the strip starts: two names and a value."""
    at = 0
    for i in range(values.shape[0]):
        for j in range(i + 1, values.shape[1]):
            at = write_row(names, top + i, out, at)
            out[at] = separator
            at = write_row(names, top + j, out, at + 1)
            out[at] = separator
            at = _write_value(values, i, j, single, out, at + 1)
            out[at] = NEWLINE
            at += 1
        ends[i] = at


@kernel
def write_raxml(values: Array, top: int, upper: bool, most: int, ends: Array, out: Array) -> None:
    """RAxML's lines `i j: RF relative`, counted from 0; `most` is the largest possible RF."""
    at = 0
    for i in range(values.shape[0]):
        for j in range(i + 1 if upper else 0, values.shape[1]):
            at = _write_count(top + i, out, at)
            out[at] = BLANK
            at = _write_count(top + j if upper else j, out, at + 1)
            out[at] = COLON
            out[at + 1] = BLANK
            at = _write_count(values[i, j], out, at + 2)
            out[at] = BLANK
            at = write_fixed(int64(np.rint(values[i, j] * 1e6 / max(most, 1))), 6, out, at + 1)
            out[at] = NEWLINE
            at += 1
        ends[i] = at
