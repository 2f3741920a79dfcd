"""What the compiled parsers write, besides the nodes and their lengths."""

from cpu_fallback.jit import Array, helper

# Kinds of mark: (kind, node, start, stop) points Python at text that it has to look at.
LABEL = 0
HARD_NUMBER = 1
WEIGHT = 2
# Places in `used`.
NODES = 2
MARKS = 3
TREES = 4
"""Counts every attempt at a tree, so that the table can say where a token was last seen."""
REPEATS = 5
"""Not 0 if some tree has a token twice."""
EMPTY_SPANS = 6
"""The number of spans that hold no tree."""
PLACES = 7
RUN = 8
"""So many brackets in a row are taken at once. The nodes and the stack need that much to spare."""


@helper
def add_mark(marks: Array, used: Array, kind: int, node: int, start: int, stop: int) -> None:
    row = used[MARKS]
    marks[row, 0] = kind
    marks[row, 1] = node
    marks[row, 2] = start
    marks[row, 3] = stop
    used[MARKS] = row + 1
