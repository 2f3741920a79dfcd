"""A short text of plain Newick, as a loop in a notebook parses it.

Setting up the reader of files takes many times as long as parsing a few trees. Whatever needs a
decision or a message is left to that reader.
"""

import re

import numpy as np

from cpu_fallback.hash_slots import table_size
from gpuphylo.io.blocks import NO_TRANSLATION
from gpuphylo.io.newick import _output, _parse, _tokens, status
from gpuphylo.io.newick.taxa import TokenTable
from gpuphylo.runtime.arrays import Array, packed_text
from gpuphylo.trees._walks import renumber_taxa
from gpuphylo.trees.column import Column
from gpuphylo.trees.forest import Forest, sorted_taxa
from gpuphylo.trees.metadata import TreeFile, TreeMetadata
from gpuphylo.trees.node_table import LENGTH, NodeTable

MOST_BYTES = 32 << 10
_PLAIN_TREES = re.compile(rb"(?>[ \r\n]*+\([-\w.+/|(),:]*+;)++[ \r\n]*+")


def _parsed(data: bytes) -> tuple[NodeTable, Array, list[str]] | None:
    """The trees with their leaves numbered as they first appear, their marks, and the names."""
    text = np.frombuffer(bytearray(data + bytes(_tokens.PADDING)), np.uint8)
    stops = (text == ord(";")).nonzero()[0]
    starts = np.zeros_like(stops)
    starts[1:] = stops[:-1] + 1
    census = _tokens.Census.of(text, len(data))
    room = census.node_ends + len(stops) + 1 + _output.RUN
    nodes = np.empty(room, np.int32)
    lengths = np.full(room if census.colons else 0, np.nan)
    marks = np.empty((room + census.colons, 4), np.int32)
    offsets = np.empty(len(stops) + 1, np.int64)
    stack = np.empty(len(data) + 1 + 2 * _output.RUN, np.int32)
    tokens = TokenTable(NO_TRANSLATION, table_size(8 * room))
    _, outcome, _ = _parse.parse_trees(
        text,
        starts,
        stops,
        False,
        True,
        -1,
        tokens.arrays,
        (nodes, lengths, marks, np.empty((0, 2), np.int64)),
        (stack, np.empty_like(nodes)),
        tokens.used,
        np.empty_like(stops),
        offsets,
    )
    if outcome != status.OK or tokens.used[_output.REPEATS]:
        return None
    columns = {LENGTH: Column(lengths[: offsets[-1]], np.nan)} if lengths.size else {}
    table = NodeTable(offsets, nodes[: offsets[-1]], columns)
    names = b",".join(tokens.new_tokens()).decode().split(",")
    return table, marks[: tokens.used[_output.MARKS]], names


def _is_unremarkable(table: NodeTable, marks: Array, names: list[str]) -> bool:
    may_have_ancestors = -1 in table.nodes
    has_odd_lengths = len(marks) > 0 and (marks[:, 0] != _output.LABEL).any()
    if table.lengths.size:
        may_have_decimal_commas = len({name[:1].isdigit() for name in names}) > 1
        has_odd_lengths = has_odd_lengths or may_have_decimal_commas or np.isnan(table.lengths[0])
    return not (may_have_ancestors or has_odd_lengths)


def plain_forest(data: bytes, name: str) -> Forest | None:
    """None if the text is long, has quotes, comments or blanks, or is in any way odd."""
    if len(data) > MOST_BYTES or not _PLAIN_TREES.fullmatch(data):
        return None
    parsed = _parsed(data)
    if parsed is None or not _is_unremarkable(*parsed):
        return None
    table, marks, names = parsed
    taxa, numbers = sorted_taxa(names)
    renumber_taxa(table.nodes, numbers, table.nodes)
    if len(marks):
        labels = [data[start:stop] for start, stop in marks[:, 2:].tolist()]
        table = table.with_labels(marks[:, 1], packed_text(labels))
    file = TreeFile(name, trees=len(table), run_sizes=[len(table)])
    return Forest(table, taxa, TreeMetadata.numbered(file, len(table)))
