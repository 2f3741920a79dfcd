"""The compiled step from a node's comments to its annotations, as `key=value,key=value`."""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, kernel, uint64
from cpu_fallback.target import VECTOR_BYTES
from gpuphylo.io._scan import (
    COLON,
    COMMA,
    DOUBLE_QUOTE,
    EQUALS,
    IS_DELIMITER,
    OPEN_COMMENT,
    QUOTE,
    comment_end,
    is_balanced,
    quoted_end,
)

_AMPERSAND = ord("&")
_NHX = tuple(b"&NHX:")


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
        end, sign, has_comma, has_quote = start, -1, False, False
        while end < stop and text[end] != COLON:
            sign = end if sign < 0 and text[end] == EQUALS else sign
            has_comma |= text[end] == COMMA
            has_quote, end = has_quote or text[end] == DOUBLE_QUOTE, end + 1
        if sign > start and not has_quote:
            for source in range(start, end):
                out[at], out[at + 1] = text[source], DOUBLE_QUOTE
                at += 1 + (has_comma and (source == sign or source == end - 1))
            out[at], at = COMMA, at + 1
        start = end + 1
    return at - 1 if at > first else -1


@helper
def _is_nhx(text: Array, at: int) -> bool:
    matches = True
    for k in range(len(_NHX)):
        matches = matches and text[at + k] == _NHX[k]
    return matches


@kernel
def gather_annotations(text: Array, spans: Array, out: Array, ends: Array) -> None:
    """Join the annotations in each span of the text. `ends` gets where each ends in `out`.

    A span runs from a node's first comment to its last, with perhaps its label and length between.
    Text is copied in whole vectors, so `out` needs `PADDING` spare bytes.
    """
    used = 0
    for row in range(len(spans)):
        at, stop, first = spans[row, 0], spans[row, 1], used
        while at < stop:
            after = at + 1
            if text[at] == OPEN_COMMENT:
                after, start, end = (
                    max(comment_end(text, at, stop), after),
                    used + (used > first),
                    -1,
                )
                if text[at + 1] == _AMPERSAND and _is_nhx(text, at + 2):
                    end = _copy_nhx(text, at + 2 + len(_NHX), after - 1, out, start)
                elif text[at + 1] == _AMPERSAND:
                    end = _copy_fields(text, at + 2, after - 1, out, start)
                if end >= 0 and is_balanced(out, start, end):
                    if used > first:
                        out[used] = COMMA
                    used = end
            elif (text[at] == QUOTE or text[at] == DOUBLE_QUOTE) and IS_DELIMITER[text[at - 1]]:
                after = max(quoted_end(text, at, stop), after)
            at = after
        ends[row] = used
