"""A quick parser for trees with no blanks, quotes or comments, which most programs write.

It turns 64 bytes at a time into bit masks of the brackets, commas and colons. A node ends at a
comma or a closing bracket, so counting those says whose each name and length is. No name waits for
the one before it, and no branch depends on the tree's shape. It reports no fault: whatever is odd,
it leaves to the general parser.
"""

import math

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int32, int64, uint64
from gpuphylo.io.limits import NAME_BYTES, NESTING
from gpuphylo.io.newick._output import HARD_NUMBER, LABEL, MARKS, NODES, RUN, TREES, add_mark
from gpuphylo.io.newick._token_table import Table, has_repeat, token_number
from gpuphylo.io.newick._tokens import (
    BLANK,
    CLOSE,
    CLOSE_COMMENT,
    COLON,
    COMMA,
    HASH,
    OPEN,
    OPEN_COMMENT,
    QUOTE,
    SEMICOLON,
    byte_table,
    places_of,
    word_end,
)
from gpuphylo.runtime.decimals import read_decimal

_WIDTH = 64
_ONE = uint64(1)
_ENDS_NODE = byte_table(b",)")

Scratch = tuple[Array, Array]
"""The stack, and room for the tokens of one tree."""


@helper
def _before(stop: int, at: int) -> int:
    """A bit for each of the bytes from `at` that come before `stop`."""
    return (_ONE << uint64(stop - at)) - _ONE if stop - at < _WIDTH else ~uint64(0)


@helper
def _odd_bytes(text: Array, at: int) -> int:
    """Those that no plain tree has."""
    part = simd.load(text, at, _WIDTH)
    odd = simd.at_most(part, BLANK) | simd.equals(part, SEMICOLON)
    odd |= simd.equals(part, OPEN_COMMENT) | simd.equals(part, CLOSE_COMMENT)
    odd |= simd.equals(part, QUOTE) | simd.equals(part | 1, HASH)  # and the double quote
    return simd.lane_bits(odd)


@helper
def _delimiters(text: Array, at: int) -> int:
    """Those of a plain tree, and whatever may end it."""
    part = simd.load(text, at, _WIDTH)
    found = simd.at_most(part, BLANK) | simd.equals(part, COMMA)
    found |= simd.equals(part | 1, CLOSE) | simd.equals(part | 1, SEMICOLON)  # and ( and :
    return simd.lane_bits(found)


@helper
def _name_size(position: int, delimiters: int, next_delimiters: int) -> int:
    """At most `_WIDTH`."""
    later = next_delimiters << _ONE << (uint64(_WIDTH - 1) - position)
    return int64(simd.trailing_zeros(delimiters >> position | later))


@helper
def _count_before(counted: int, bits: int) -> int:
    """Of the bits of `counted`, those up to the lowest of `bits`."""
    return int64(simd.popcount(counted & (bits ^ (bits - _ONE))))


@helper
def _close(stack: Array, top: int, count: int, nodes: Array, first: int) -> None:
    """Copy `count` codes from the stack. Up to `RUN` take no branch."""
    simd.store(nodes, first, simd.load(stack, top, RUN))
    done = RUN
    while done < count:
        simd.store(nodes, first + done, simd.load(stack, top + done, RUN))
        done += RUN


@helper
def _open(stack: Array, top: int, count: int) -> None:
    """Put `count` nodes with one child each on the stack."""
    simd.store(stack, top - RUN, simd.splat(int32(-1), RUN))
    done = RUN
    while done < count:
        done += RUN
        simd.store(stack, top - done, simd.splat(int32(-1), RUN))


@helper
def _read_values(
    text: Array, start: int, stop: int, lengths: Array, marks: Array, used: Array
) -> bool:
    """Read the lengths, and mark the labels. Returns whether all the text is plain."""
    first_node = used[NODES]
    follows_close = uint64(0)
    for at in range(start, stop, _WIDTH):
        inside = _before(stop, at)
        if inside & _odd_bytes(text, at):
            return False
        closes = places_of(CLOSE, text, at)
        ends = closes | places_of(COMMA, text, at)
        colons = inside & places_of(COLON, text, at)
        labels = inside & (closes << _ONE | follows_close) & ~(ends | colons)
        follows_close = closes >> uint64(_WIDTH - 1)
        while labels:
            label = at + int64(simd.trailing_zeros(labels))
            end = word_end(text, label)
            if end - label > NAME_BYTES:
                return False
            add_mark(marks, used, LABEL, first_node + _count_before(ends, labels), label, end)
            labels &= labels - _ONE
        while colons:
            digits = at + int64(simd.trailing_zeros(colons)) + 1
            node = first_node + _count_before(ends, colons)
            value, end = read_decimal(text, digits)
            if end == digits or not (_ENDS_NODE[text[uint64(end)]] or end == stop):
                return False
            if math.isnan(value):
                add_mark(marks, used, HARD_NUMBER, node, digits, end)
            lengths[uint64(node)] = value
            colons &= colons - _ONE
        first_node += int64(simd.popcount(ends))
    return True


@helper
def _read_nodes(
    text: Array, start: int, stop: int, table: Table, nodes: Array, scratch: Scratch, used: Array
) -> bool:
    """Returns whether the brackets match, and every leaf has a name of its own.

    The stack grows down from `bottom`, and holds each open node's code: minus its children so far.
    """
    stack, tokens = scratch
    top = bottom = len(stack) - RUN
    first_node = used[NODES]
    last_leaf = leaf_count = opened = pushed = 0
    subtree_is_due = _ONE
    next_delimiters = _delimiters(text, start)
    for at in range(start, stop + 1, _WIDTH):
        inside = _before(stop, at)
        simd.prefetch(text, min(at + stop - start, len(text) - 1))  # of the next tree
        delimiters = next_delimiters
        next_delimiters = _delimiters(text, at + _WIDTH)
        opens = inside & places_of(OPEN, text, at)
        commas = inside & places_of(COMMA, text, at)
        ends = commas | inside & places_of(CLOSE, text, at)
        subtrees = (opens | commas) << _ONE | subtree_is_due
        subtree_is_due = (opens | commas) >> uint64(_WIDTH - 1)
        leaves = inside & subtrees & ~delimiters
        if subtrees != opens | leaves or opened + _WIDTH > NESTING:
            return False
        while leaves:
            node = first_node + _count_before(ends, leaves)
            if pushed:
                closed = node - last_leaf - 1
                if top + closed >= bottom:
                    return False
                _close(stack, top, closed, nodes, last_leaf + 1)
                top += closed
                stack[uint64(top)] -= 1
            new = opened + _count_before(opens, leaves) - pushed
            _open(stack, top, new)
            top -= new
            pushed += new
            position = simd.trailing_zeros(leaves)
            size = _name_size(position, delimiters, next_delimiters)
            if size == _WIDTH:
                return False
            token = token_number(text, at + int64(position), size, table, used)
            if token < 0:
                return False
            nodes[uint64(node)] = token
            tokens[uint64(leaf_count)] = token
            leaf_count += 1
            last_leaf = node
            leaves &= leaves - _ONE
        first_node += int64(simd.popcount(ends))
        opened += int64(simd.popcount(opens))
    closed = first_node - last_leaf
    used[TREES] += 1
    if top + closed != bottom or has_repeat(used[TREES], table, tokens[:leaf_count]):
        return False
    _close(stack, top, closed, nodes, last_leaf + 1)
    used[NODES] = first_node + 1
    return True


@helper
def parse_plain_tree(
    text: Array,
    start: int,
    stop: int,
    table: Table,
    out: tuple[Array, Array, Array, Array],
    scratch: Scratch,
    used: Array,
) -> bool:
    """Append a tree's nodes, if it is plain. Returns whether it was."""
    nodes, lengths, marks, _ = out
    marks_before = used[MARKS]
    is_plain = (
        text[start] == OPEN
        and _read_values(text, start, stop, lengths, marks, used)
        and _read_nodes(text, start, stop, table, nodes, scratch, used)
    )
    if not is_plain:
        used[MARKS] = marks_before
    return is_plain
