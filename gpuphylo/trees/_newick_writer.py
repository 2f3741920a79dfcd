"""The compiled Newick writer."""

import math

from cpu_fallback.jit import Array, helper, kernel
from gpuphylo.runtime.decimals import write_float

OPEN, CLOSE, COMMA, COLON, SEMICOLON, NEWLINE = b"(),:;\n"
OPEN_COMMENT, AMPERSAND, CLOSE_COMMENT = b"[&]"


@helper
def write_row(texts: tuple[Array, Array], row: int, out: Array, at: int) -> int:
    """Copy one row of packed text, and return the position after it."""
    offsets, values = texts
    for source in range(offsets[row], offsets[row + 1]):
        out[at] = values[source]
        at += 1
    return at


@kernel
def write_newick(
    offsets: Array,
    nodes: Array,
    lengths: Array,
    labels: Array,
    annotations: Array,
    label_text: tuple[Array, Array],
    annotation_text: tuple[Array, Array],
    names: tuple[Array, Array],
    prefixes: tuple[Array, Array],
    stack: Array,
    opens: Array,
    out: Array,
) -> int:
    """Write each tree on a line, after its prefix. Returns the bytes used."""
    at = 0
    for tree in range(len(offsets) - 1):
        start = offsets[tree]
        count = offsets[tree + 1] - offsets[tree]
        top = 0
        for node in range(count):  # each inner node opens a bracket before its first leaf
            opens[node] = 0
            if nodes[start + node] >= 0:
                stack[top] = node
                top += 1
            else:
                top += nodes[start + node] + 1
                opens[stack[top - 1]] += 1
        at = write_row(prefixes, tree, out, at)
        for node in range(start, start + count):
            if nodes[node] >= 0:
                if node > start:
                    out[at] = COMMA
                    at += 1
                out[at : at + opens[node - start]] = OPEN
                at = write_row(names, nodes[node], out, at + opens[node - start])
            else:
                out[at] = CLOSE
                at += 1
                if len(labels) and labels[node] >= 0:
                    at = write_row(label_text, labels[node], out, at)
            if len(annotations) and annotations[node] >= 0:
                out[at] = OPEN_COMMENT
                out[at + 1] = AMPERSAND
                at = write_row(annotation_text, annotations[node], out, at + 2) + 1
                out[at - 1] = CLOSE_COMMENT
            if len(lengths) and not math.isnan(lengths[node]):
                out[at] = COLON
                at = write_float(lengths[node], False, out, at + 1)
        out[at] = SEMICOLON
        out[at + 1] = NEWLINE
        at += 2
    return at
