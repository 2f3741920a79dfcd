"""The compiled step from a node's comments to its annotations, as `key=value,key=value`."""

import string

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, kernel, uint64
from cpu_fallback.target import VECTOR_BYTES
from gpuphylo.io.newick._tokens import (
    COLON,
    COMMA,
    DOUBLE_QUOTE,
    EQUALS,
    IS_DELIMITER,
    OPEN_COMMENT,
    QUOTE,
    SEMICOLON,
    byte_table,
    comment_end,
    is_balanced,
    quoted_end,
)

_AMPERSAND = ord("&")
_NHX = tuple(b"&NHX:")
_IS_IN_NUMBER = byte_table(b"0123456789.+-eEna")
_IS_IN_KEY = byte_table(string.ascii_letters.encode() + b"0123456789_-")


@helper
def _copy_fields(text: Array, start: int, stop: int, out: Array, at: int) -> int:
    """Copy a comment's text if it has fields. Returns where they end, or -1."""
    signs = quotes = uint64(0)
    for k in range(0, stop - start, VECTOR_BYTES):
        part = simd.load(text, start + k, VECTOR_BYTES)
        simd.store(out, at + k, part)
        inside = ~uint64(0) >> uint64(64 - min(stop - start - k, VECTOR_BYTES))
        signs |= simd.lane_bits(simd.equals(part, EQUALS)) & inside
        quotes += simd.popcount(simd.lane_bits(simd.equals(part, DOUBLE_QUOTE)) & inside)
    return at + stop - start if signs and not quotes & uint64(1) else -1


@helper
def _copy_nhx(text: Array, start: int, stop: int, out: Array, at: int) -> int:
    """NHX parts its fields by colons, so a value that holds a comma gets quotes."""
    first = at
    while start < stop:
        end = start
        sign = -1
        has_comma = False
        has_quote = False
        while end < stop and text[end] != COLON:
            sign = end if sign < 0 and text[end] == EQUALS else sign
            has_comma |= text[end] == COMMA
            has_quote = has_quote or text[end] == DOUBLE_QUOTE
            end = end + 1
        if sign > start and not has_quote:
            for source in range(start, end):
                out[at] = text[source]
                out[at + 1] = DOUBLE_QUOTE
                at += 1 + (has_comma and (source == sign or source == end - 1))
            out[at] = COMMA
            at = at + 1
        start = end + 1
    return at - 1 if at > first else -1


@helper
def _copy_scores(text: Array, start: int, stop: int, out: Array, at: int) -> int:
    """QuartetScores writes `key:number;key:number`. Returns where the fields end, or -1."""
    is_number = False
    for source in range(start, stop):
        byte = text[source]
        if byte == (SEMICOLON if is_number else COLON) and text[source - 1] != OPEN_COMMENT:
            byte = COMMA if is_number else EQUALS
            is_number = not is_number
        elif not (_IS_IN_NUMBER[byte] if is_number else _IS_IN_KEY[byte]):
            return -1
        out[at + source - start] = byte
    return at + stop - start if is_number else -1


@helper
def _is_nhx(text: Array, at: int) -> bool:
    matches = True
    for k in range(len(_NHX)):
        matches = matches and text[at + k] == _NHX[k]
    return matches


@kernel
def gather_annotations(
    text: Array, spans: Array, rows: Array, offsets: Array, out: Array
) -> tuple[int, int]:
    """Join the annotations in each node's span of the text, as a row of `out`.

    A span runs from a node's first comment to its last, with perhaps its label and length between.
    `rows` gets each node's row, or -1. Text is copied in whole vectors, so `out` needs `PADDING`
    spare bytes. Returns the number of rows, and where the first comment that is no annotation
    starts, or -1.
    """
    count = 0
    used = 0
    first_lost = -1
    offsets[0] = 0
    for node in range(len(spans)):
        at = spans[node, 0]
        stop = spans[node, 1]
        first = used
        while at < stop:
            after = at + 1
            if text[at] == OPEN_COMMENT:
                after = max(comment_end(text, at, stop), after)
                start = used + (used > first)
                if text[at + 1] == _AMPERSAND and _is_nhx(text, at + 2):
                    end = _copy_nhx(text, at + 2 + len(_NHX), after - 1, out, start)
                elif text[at + 1] == _AMPERSAND:
                    end = _copy_fields(text, at + 2, after - 1, out, start)
                else:
                    end = _copy_scores(text, at + 1, after - 1, out, start)
                if end >= 0 and is_balanced(out, start, end):
                    if used > first:
                        out[used] = COMMA
                    used = end
                elif first_lost < 0:
                    first_lost = at
            elif (text[at] == QUOTE or text[at] == DOUBLE_QUOTE) and IS_DELIMITER[text[at - 1]]:
                after = max(quoted_end(text, at, stop), after)
            at = after
        rows[node] = count if used > first else -1
        offsets[count + 1] = used
        count += used > first
    return count, first_lost
