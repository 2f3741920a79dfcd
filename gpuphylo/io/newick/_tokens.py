"""Compiled scans of tree text: where tokens, comments and statements end.

The text is followed by at least `PADDING` zero bytes, so a vector may be loaded at any position.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from cpu_fallback.target import VECTOR_BYTES
from gpuphylo.io.limits import COMMENT_BYTES, NAME_BYTES

OPEN, CLOSE, COMMA, COLON, SEMICOLON, OPEN_COMMENT, CLOSE_COMMENT = b"(),:;[]"
QUOTE, DOUBLE_QUOTE, EQUALS, HASH, BLANK, LINE_FEED, RETURN = b"'\"=# \n\r"
_N, _A = b"NA"
PADDING = 128
OUT_OF_TEXT = -1
NOT_CLOSED = -2


def byte_table(members: bytes) -> Array:
    table = np.zeros(256, np.bool_)
    table[list(members)] = True
    return table


IS_SPACE = byte_table(b" \t\n\v\f\r\x1a")  # the last is the end-of-file mark of DOS
IS_DELIMITER = byte_table(bytes(range(33)) + b"(),:;[]")


@helper
def word_end(text: Array, at: int) -> int:
    """The first delimiter from `at`."""
    while True:
        part = simd.load(text, at, 16)
        found = simd.at_most(part, BLANK) | simd.equals(part, COMMA)
        found |= simd.equals(part | 1, CLOSE) | simd.equals(part | 1, SEMICOLON)  # and ( and :
        found |= simd.equals(part, OPEN_COMMENT) | simd.equals(part, CLOSE_COMMENT)
        bits = simd.lane_bits(found)
        if bits:
            return at + int64(simd.trailing_zeros(bits))
        at += 16


@helper
def _next_of(text: Array, at: int, stop: int, a: int, b: int, c: int, d: int) -> int:
    """The first of four bytes from `at`; at least `stop` if there is none before it."""
    while at < stop:
        part = simd.load(text, at, VECTOR_BYTES)
        found = simd.equals(part, a) | simd.equals(part, b)
        bits = simd.lane_bits(found | simd.equals(part, c) | simd.equals(part, d))
        if bits:
            return at + int64(simd.trailing_zeros(bits))
        at += VECTOR_BYTES
    return at


@helper
def quoted_end(text: Array, start: int, stop: int) -> int:
    """The position after the quoted name at `start`, which must close on its line."""
    quote = text[start]
    at = start + 1
    last = min(stop, start + NAME_BYTES + 2)
    while True:
        at = _next_of(text, at, last, quote, quote, LINE_FEED, RETURN)
        if at >= last:
            return OUT_OF_TEXT if last == stop else NOT_CLOSED
        if text[at] != quote:
            return NOT_CLOSED
        if text[at + 1] != quote:
            return at + 1
        at += 2


@helper
def _skip_value(text: Array, quote: int, stop: int) -> int:
    """The quote that closes `="`, or at least `stop` if the text ends first.

    A semicolon or a line break shows that `quote` opens no value, and then it is returned itself.
    """
    closing = _next_of(text, quote + 1, stop, DOUBLE_QUOTE, SEMICOLON, LINE_FEED, RETURN)
    return closing if closing >= stop or text[closing] == DOUBLE_QUOTE else quote


@helper
def places_of(byte: int, text: Array, at: int) -> int:
    """A bit for each of the 64 bytes from `at` that is this one."""
    return simd.lane_bits(simd.equals(simd.load(text, at, 64), byte))


@helper
def _short_comment_end(text: Array, start: int) -> int:
    """In one step, for the short comment that a sampler puts on each node. -1 for any other."""
    closes = places_of(CLOSE_COMMENT, text, start + 1)
    inside = closes ^ (closes - uint64(1))
    quotes = inside & places_of(DOUBLE_QUOTE, text, start + 1)
    opening_quotes = quotes & places_of(EQUALS, text, start)
    may_be_hidden = opening_quotes > quotes ^ opening_quotes  # the last quote follows `=`
    if not closes or may_be_hidden or inside & places_of(OPEN_COMMENT, text, start + 1):
        return -1
    return start + 2 + int64(simd.trailing_zeros(closes))


@helper
def comment_end(text: Array, start: int, stop: int) -> int:
    """The position after the comment at `start`. Comments nest; `key="..."` hides brackets."""
    last = min(stop, start + COMMENT_BYTES)
    end = _short_comment_end(text, start)
    if 0 < end <= last:
        return end
    at = start + 1
    depth = 1
    while depth:
        at = _next_of(text, at, last, OPEN_COMMENT, CLOSE_COMMENT, DOUBLE_QUOTE, DOUBLE_QUOTE)
        if at >= last:
            return OUT_OF_TEXT if last == stop else NOT_CLOSED
        if text[at] != DOUBLE_QUOTE:
            depth += 1 if text[at] == OPEN_COMMENT else -1
        elif text[at - 1] == EQUALS:
            closing = _skip_value(text, at, last)
            at = closing if closing < last else at
        at += 1
    return at


@helper
def is_balanced(text: Array, start: int, stop: int) -> bool:
    """Whether each bracket and `="` is closed, so that the text can be written inside a comment."""
    at = start
    depth = 0
    while depth >= 0:
        at = _next_of(text, at, stop, OPEN_COMMENT, CLOSE_COMMENT, DOUBLE_QUOTE, DOUBLE_QUOTE)
        if at >= stop:
            break
        if text[at] != DOUBLE_QUOTE:
            depth += 1 if text[at] == OPEN_COMMENT else -1
        elif at > start and text[at - 1] == EQUALS:
            at = _skip_value(text, at, stop)
            if at >= stop:
                return False
        at += 1
    return depth == 0


@helper
def spaces_end(text: Array, at: int, stop: int) -> int:
    while at < stop and IS_SPACE[text[at]]:
        at += 1
    return at


@helper
def filler_end(text: Array, at: int, stop: int) -> int:
    """Skip white space, byte-order marks and `#` lines before a tree."""
    while at < stop:
        if IS_SPACE[text[at]]:
            at += 1
        elif text[at] == 0xEF and text[at + 1] == 0xBB and text[at + 2] == 0xBF:
            at += 3
        elif text[at] == HASH:
            at = _next_of(text, at, stop, LINE_FEED, LINE_FEED, RETURN, RETURN)
        else:
            break
    return min(at, stop)


@kernel
def find_statement_ends(
    text: Array, stop: int, is_newick: bool, is_final: bool, ends: Array
) -> tuple[int, int]:
    """`ends` gets the semicolons outside quotes and comments, until it is full.

    Returns their number, and the position of a comment that is too long, or -1.
    """
    count = 0
    at = filler_end(text, 0, stop) if is_newick else 0
    while count < len(ends):
        at = _next_of(text, at, stop, SEMICOLON, OPEN_COMMENT, QUOTE, DOUBLE_QUOTE)
        if at >= stop:
            break
        if text[at] == SEMICOLON:
            ends[count] = at
            count += 1
            at = filler_end(text, at + 1, stop) if is_newick else at + 1
        elif text[at] == OPEN_COMMENT:
            after = comment_end(text, at, stop)
            if after < 0:
                return count, at if after == NOT_CLOSED else -1
            at = after
        elif at == 0 or IS_DELIMITER[text[at - 1]] or text[at - 1] == EQUALS:
            after = quoted_end(text, at, stop)
            if after == OUT_OF_TEXT and not is_final:
                break
            at = after if after > 0 else at + 1  # the parser reports a quote left open
        else:
            at += 1  # an apostrophe inside a word
    return count, -1


@kernel
def count_commas(text: Array, at: int, stop: int) -> int:
    """The commas of one tree outside quotes and comments, which is one less than its leaves."""
    count = 0
    while at < stop:
        after = at + 1
        if text[at] == COMMA:
            count += 1
        elif text[at] == OPEN_COMMENT:
            after = comment_end(text, at, stop)
        elif (text[at] == QUOTE or text[at] == DOUBLE_QUOTE) and IS_DELIMITER[text[at - 1]]:
            after = quoted_end(text, at, stop)
        at = after if after > 0 else stop
    return count


class Census(NamedTuple):
    line_breaks: int
    node_ends: int
    """The commas and brackets that could each end a node."""
    colons: int
    has_hashes: bool
    has_comments: bool
    has_na: bool
    """Whether the letters `NA` occur anywhere."""
    is_ascii: bool

    @classmethod
    def of(cls, text: Array, stop: int) -> "Census":
        return cls(*_count_bytes(text, stop))


@kernel
def _count_bytes(text: Array, stop: int) -> tuple[int, int, int, bool, bool, bool, bool]:
    lines = nodes = colons = uint64(0)
    hashes = comments = nas = top_bits = uint64(0)
    for at in range(0, stop, VECTOR_BYTES):
        part = simd.load(text, at, VECTOR_BYTES)
        following = simd.load(text, at + 1, VECTOR_BYTES)
        inside = ~uint64(0) >> uint64(64 - min(stop - at, VECTOR_BYTES))
        lone_returns = simd.equals(part, RETURN) & (simd.equals(following, LINE_FEED) ^ 0xFF)
        breaks = simd.equals(part, LINE_FEED) | lone_returns
        node_ends = simd.equals(part, COMMA) | simd.equals(part, CLOSE)
        lines += simd.popcount(simd.lane_bits(breaks) & inside)
        nodes += simd.popcount(simd.lane_bits(node_ends) & inside)
        colons += simd.popcount(simd.lane_bits(simd.equals(part, COLON)) & inside)
        hashes |= simd.lane_bits(simd.equals(part, HASH)) & inside
        comments |= simd.lane_bits(simd.equals(part, OPEN_COMMENT)) & inside
        nas |= simd.lane_bits(simd.equals(part, _N) & simd.equals(following, _A)) & inside
        top_bits |= simd.lane_bits(part) & inside
    is_ascii = not top_bits
    return int64(lines), int64(nodes), int64(colons), hashes > 0, comments > 0, nas > 0, is_ascii
