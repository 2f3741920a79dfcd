"""A compiled look at the TREE commands that samplers write, of which a file may have millions."""

import string

from cpu_fallback.jit import Array, helper, kernel
from gpuphylo.io.newick._tokens import (
    BLANK,
    CLOSE_COMMENT,
    EQUALS,
    OPEN_COMMENT,
    byte_table,
    spaces_end,
)

LONGEST_NAME = 100

_IS_IN_NAME = byte_table(f"{string.ascii_letters}{string.digits}_.".encode())
_T, _R, _E = b"tre"
_LOWER_CASE = 0x20


@helper
def _gap_end(text: Array, at: int, stop: int) -> int:
    """Skip white space and comments, and stop at a comment that holds another."""
    while True:
        at = spaces_end(text, at, stop)
        if at == stop or text[at] != OPEN_COMMENT:
            return at
        end = at + 1
        while end < stop and text[end] != OPEN_COMMENT and text[end] != CLOSE_COMMENT:
            end += 1
        if end == stop or text[end] == OPEN_COMMENT:
            return at
        at = end + 1


@helper
def _is_keyword(text: Array, at: int) -> bool:
    is_tr = text[at] | _LOWER_CASE == _T and text[at + 1] | _LOWER_CASE == _R
    return is_tr and text[at + 2] | _LOWER_CASE == _E and text[at + 3] | _LOWER_CASE == _E


@helper
def _plain_head(text: Array, start: int, stop: int) -> tuple[int, int, int]:
    """Where the name starts and stops, and where the tree starts. All are 0 for other commands."""
    keyword = spaces_end(text, start, stop)
    name = spaces_end(text, keyword + 4, stop)
    if name == keyword + 4 or not _is_keyword(text, keyword):
        return 0, 0, 0
    name_end = name
    while name_end < stop and _IS_IN_NAME[text[name_end]]:
        name_end += 1
    equals = _gap_end(text, name_end, stop)
    if not 0 < name_end - name <= LONGEST_NAME or text[equals] != EQUALS:
        return 0, 0, 0
    if text[_gap_end(text, equals + 1, stop)] == EQUALS:
        return 0, 0, 0
    return name, name_end, equals + 1


@kernel
def find_plain_trees(text: Array, starts: Array, stops: Array, spans: Array, names: Array) -> int:
    """Finds the commands `tree NAME = ...` whose name needs no quotes.

    Each command's row of `spans` gets the end of its name, and its tree's start and stop. The first
    two are 0 for other commands. `names` gets a blank after each command's name, if it has one.
    Returns the size of that text.
    """
    size = 0
    for command in range(len(stops)):
        name, name_end, tree = _plain_head(text, starts[command], stops[command])
        spans[command, 0] = name_end
        spans[command, 1] = tree
        spans[command, 2] = stops[command]
        for at in range(name, name_end):
            names[size] = text[at]
            size += 1
        names[size] = BLANK
        size += 1
    return size
