"""The compiled Newick parser: one pass, an explicit stack, and no object for a node."""

import math

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int32, int64, kernel, uint64
from cpu_fallback.pipeline import advance, look_ahead
from gpuphylo.io.limits import NAME_BYTES, NESTING
from gpuphylo.io.newick import status
from gpuphylo.io.newick._output import (
    EMPTY_SPANS,
    HARD_NUMBER,
    LABEL,
    MARKS,
    NODES,
    REPEATS,
    RUN,
    TREES,
    WEIGHT,
    add_mark,
)
from gpuphylo.io.newick._plain import Scratch, parse_plain_tree
from gpuphylo.io.newick._token_table import Table, token_number, was_seen_in
from gpuphylo.io.newick._tokens import (
    BLANK,
    CLOSE,
    COLON,
    COMMA,
    DOUBLE_QUOTE,
    HASH,
    IS_DELIMITER,
    IS_SPACE,
    LINE_FEED,
    NOT_CLOSED,
    OPEN,
    OPEN_COMMENT,
    QUOTE,
    RETURN,
    byte_table,
    comment_end,
    filler_end,
    quoted_end,
    word_end,
)
from gpuphylo.runtime.decimals import digit_at, read_decimal

_POINT, _OPEN_BRACE, _CLOSE_BRACE = b".{}"
_IS_FIGURE = byte_table(b"0123456789./")
_IS_SUPPORT = byte_table(b"0123456789./,-")  # RAxML writes both certainty scores, as [-0.1,0.2]


@helper
def _is_population_size(text: Array, at: int) -> bool:
    """Whether BPP's `#0.0021` starts here. Without a decimal point, it may be part of a name."""
    if text[at] != HASH:
        return False
    end = at + 1
    while digit_at(text, end) < uint64(10):
        end += 1
    return end > at + 1 and text[end] == _POINT and digit_at(text, end + 1) < uint64(10)


@helper
def _state_history_end(text: Array, at: int, stop: int) -> int:
    """The end of SIMMAP's `{state,time:state,time}`, or of as much of it as there is."""
    while at < stop and text[at] != _CLOSE_BRACE and text[at] != OPEN and text[at] != CLOSE:
        at += 1
    return at + (at < stop and text[at] == _CLOSE_BRACE)


@helper
def _continued_end(text: Array, at: int, stop: int, over_blanks: bool) -> int:
    """Extend a word that ends at `at` over wrapped lines, and over blanks if asked."""
    while True:
        ahead = at
        while ahead < stop:
            byte = text[ahead]
            if not (byte == LINE_FEED or byte == RETURN or (over_blanks and byte == BLANK)):
                break
            ahead += 1
        byte = text[ahead]
        if ahead >= stop or IS_DELIMITER[byte] or byte == QUOTE or byte == DOUBLE_QUOTE:
            return at
        if _is_population_size(text, ahead):
            return at
        at = word_end(text, ahead)


@helper
def _name_end(text: Array, start: int, stop: int, is_tnt: bool) -> int:
    """The end of the name at `start`, or minus a status."""
    if text[uint64(start)] == QUOTE or text[uint64(start)] == DOUBLE_QUOTE:
        end = quoted_end(text, start, stop)
        return end if end > 0 else -status.OPEN_QUOTE
    end = word_end(text, start)
    if text[uint64(end)] <= BLANK and not is_tnt:
        end = _continued_end(text, end, stop, True)
    return end if end - start <= NAME_BYTES else -status.LONG_NAME


@helper
def _gap_end(text: Array, at: int, stop: int) -> int:
    """Skip white space and comments, and stop at a comment that never closes."""
    while at < stop:
        if IS_SPACE[text[at]]:
            at += 1
            continue
        end = comment_end(text, at, stop) if text[at] == OPEN_COMMENT else -1
        if end < 0:
            break
        at = end
    return at


@helper
def _unexpected(text: Array, at: int, stop: int, otherwise: int) -> int:
    if at >= stop:
        return status.CUT_SHORT
    if text[at] == OPEN_COMMENT:
        too_long = comment_end(text, at, stop) == NOT_CLOSED
        return status.LONG_COMMENT if too_long else status.OPEN_COMMENT
    return status.CONTROL_BYTE if text[at] < BLANK else otherwise


@helper
def _note_comments(spans: Array, node: int, start: int, stop: int) -> None:
    """Widen the span of a node's comments, which starts as zeros. `spans` is empty if unwanted."""
    if len(spans):
        spans[node, 0] = spans[node, 0] or start
        spans[node, 1] = stop


@helper
def _is_figure(text: Array, start: int, stop: int, is_support: bool) -> bool:
    at = start
    while _IS_SUPPORT[text[at]] if is_support else _IS_FIGURE[text[at]]:
        at += 1
    return at == stop and at > start


@helper
def _run_of(text: Array, at: int, byte: int) -> int:
    """How many bytes from `at` are this one, up to RUN."""
    others = ~simd.lane_bits(simd.equals(simd.load(text, at, 16), byte))
    return int64(simd.trailing_zeros(others | uint64(1 << RUN)))


@helper
def _parse_tree(
    text: Array,
    at: int,
    stop: int,
    is_tnt: bool,
    halt: int,
    table: Table,
    out: tuple[Array, Array, Array, Array],
    stack: Array,
    used: Array,
) -> tuple[int, int]:
    """Append one tree's nodes. Returns a status, and the position that it is about.

    The stack grows down from `bottom`, and holds each open node's code: minus its children so far.
    The length of a run of brackets cannot be predicted, so short runs take no branch.
    """
    nodes, lengths, marks, comments = out
    used[TREES] += 1
    node = used[NODES] - 1
    depth = 0
    bottom = len(stack) - RUN
    while True:
        # A subtree is due: any number of opening brackets, then a leaf.
        if depth + RUN <= NESTING:
            opened = _run_of(text, at, OPEN)
            simd.store(stack, bottom - depth - RUN, simd.splat(int32(-1), RUN))
            at = at + opened
            depth = depth + opened
        while IS_DELIMITER[text[uint64(at)]]:
            if text[uint64(at)] == OPEN:
                if depth >= NESTING:
                    return status.TOO_DEEP, at
                at = at + 1
                depth = depth + 1
                stack[uint64(bottom - depth)] = -1
                continue
            end = _gap_end(text, at, stop)
            if end == at:
                return _unexpected(text, at, stop, status.NO_NAME), at
            at = end
        end = _name_end(text, at, stop, is_tnt)
        if end < 0 or node + 1 == halt:
            return -min(end, 0), at
        number = token_number(text, at, end - at, table, used)
        if number < 0:
            return status.TABLE_FULL, at
        used[REPEATS] |= was_seen_in(used[TREES], table, number)
        node = node + 1
        at = end
        nodes[uint64(node)] = number
        may_label = has_length = False

        closed = _run_of(text, at, CLOSE)
        if text[uint64(at + closed)] == COMMA and closed < depth:  # with no length and no label
            simd.store(nodes, node + 1, simd.load(stack, bottom - depth, RUN))
            node = node + closed
            depth = depth - closed
            at = at + closed + 1
            stack[uint64(bottom - depth)] -= 1
            continue

        # What follows a node: its label, its length, and closing brackets, up to a comma.
        while True:
            byte = text[uint64(at)]
            if byte == COMMA and depth:
                stack[uint64(bottom - depth)] -= 1
                at += 1
                break
            if byte == CLOSE and depth:
                nodes[uint64(node + 1)] = stack[uint64(bottom - depth)]
                node = node + 1
                depth = depth - 1
                at = at + 1
                may_label = not is_tnt
                has_length = False
            elif byte == COLON and not has_length:
                start = at + 1
                if IS_DELIMITER[text[uint64(start)]]:
                    start = _gap_end(text, start, stop)
                    _note_comments(comments, node, at + 1, start)
                if IS_DELIMITER[text[uint64(start)]]:
                    return _unexpected(text, start, stop, status.NO_LENGTH), start
                value, end = read_decimal(text, start)
                at = end if IS_DELIMITER[text[uint64(end)]] else word_end(text, end)
                if text[uint64(at)] < BLANK:
                    at = _continued_end(text, at, stop, False)
                if at != end or math.isnan(value):
                    if text[start] == _OPEN_BRACE:
                        at = _state_history_end(text, start, stop)
                    add_mark(marks, used, HARD_NUMBER, node, start, at)
                lengths[uint64(node)] = value
                has_length = True
            elif byte == COLON and may_label:  # older Biopython wrote `):support:length`
                start = at - 1
                while text[start] != COLON:
                    start -= 1
                at = word_end(text, at + 1)
                may_label = False
                add_mark(marks, used, HARD_NUMBER, node, start + 1, at)
            elif at >= stop:
                used[NODES] = node + 1
                return status.CUT_SHORT if depth else status.OK, at
            elif IS_SPACE[byte]:
                at += 1
            elif byte == OPEN_COMMENT:
                end = comment_end(text, at, stop)
                if end < 0:
                    return _unexpected(text, at, stop, status.OPEN_COMMENT), at
                # RAxML puts support in brackets, and PHYLIP a tree's weight after its root.
                is_figure = _is_figure(text, at + 1, end - 1, has_length)
                if may_label and (has_length or not depth) and is_figure:
                    add_mark(marks, used, LABEL if has_length else WEIGHT, node, at + 1, end - 1)
                    may_label = False
                else:
                    _note_comments(comments, node, at, end)
                at = end
            elif _is_population_size(text, at):
                at = word_end(text, at)
            elif may_label and not has_length and not IS_DELIMITER[byte]:
                end = _name_end(text, at, stop, is_tnt)
                if end < 0:
                    return -end, at
                add_mark(marks, used, LABEL, node, at, end)
                at = end
                may_label = False
            elif is_tnt and depth and (byte == OPEN or not IS_DELIMITER[byte]):
                stack[bottom - depth] -= 1
                break
            else:
                return _unexpected(
                    text, at, stop, status.MISPLACED if depth else status.TRAILING
                ), at


@kernel
def parse_trees(
    text: Array,
    starts: Array,
    stops: Array,
    is_tnt: bool,
    needs_bracket: bool,
    halt: int,
    table: Table,
    out: tuple[Array, Array, Array, Array],
    scratch: Scratch,
    used: Array,
    bodies: Array,
    offsets: Array,
) -> tuple[int, int, int]:
    """Parse each span as one tree; a span with only comments gives a tree of no nodes.

    `text[stop]` is a semicolon, a line break, a tab or padding. `out` is the nodes, the lengths,
    the marks and the spans of comments. `bodies` gets where each tree starts after its comments.
    Parsing ends at the first fault, or at the leaf `halt`, to find its position. Returns the spans
    done, a status and a position.
    """
    offsets[0] = used[NODES] = used[MARKS] = used[REPEATS] = used[EMPTY_SPANS] = 0
    for tree in range(len(starts)):
        before = -1
        at = starts[tree]
        stop = stops[tree]
        while at > before:
            before = at
            at = _gap_end(text, filler_end(text, at, stop), stop)
        bodies[tree] = at
        may_be_plain = not is_tnt and halt < 0
        is_done = may_be_plain and parse_plain_tree(text, at, stop, table, out, scratch, used)
        if at < stop and not is_done:
            if needs_bracket and text[at] != OPEN:
                return tree, _unexpected(text, at, stop, status.NOT_A_TREE), at
            outcome, at = _parse_tree(text, at, stop, is_tnt, halt, table, out, scratch[0], used)
            if outcome != status.OK or at < stop:
                return tree, outcome, at
        offsets[tree + 1] = used[NODES]
        used[EMPTY_SPANS] += offsets[tree + 1] == offsets[tree]
    return len(starts), status.OK, 0


@kernel
def find_repeat(offsets: Array, nodes: Array, seen: Array) -> int:
    """The first leaf whose tree already holds its taxon, or -1.

    `seen` starts as -1. Its first entry stands for inner nodes, and entry t + 1 for taxon t.
    """
    for tree in range(len(offsets) - 1):
        tree_nodes = nodes[offsets[tree] : offsets[tree + 1]]
        if not len(tree_nodes):
            continue
        codes = look_ahead(tree_nodes)
        for node in range(len(tree_nodes)):
            code, codes = advance(tree_nodes, node, codes)
            entry = uint64((code + 1) & ~(code >> 63))
            seen[0] = -1
            if seen[entry] == tree:
                return offsets[tree] + node
            seen[entry] = tree
    return -1
