"""Parsimony scores of trees on an alignment. A polytomy is taken as it stands, not resolved."""

import numpy as np

from gpuphylo.analysis.diversity._fitch import add_changes
from gpuphylo.errors import InputError
from gpuphylo.io.alignments import read_alignment
from gpuphylo.io.sources import Source, source_name
from gpuphylo.runtime.arrays import Array, bounds, pack_flags
from gpuphylo.runtime.messages import printable
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.taxon_sets import difference

_SITES_PER_PASS = 4096


def parsimony_scores(trees: Forest, source: Source, may_have_more: bool, threads: int) -> Array:
    names, states = read_alignment(source, trees.taxa)
    row_of = {key: row for row, key in enumerate(name_keys(names))}
    keys = name_keys(trees.taxa)
    if not (set(keys) <= set(row_of) and (may_have_more or len(keys) == len(row_of))):
        raise InputError(
            f"{printable(source_name(source))}: its names differ from the trees' taxa. "
            f"{difference(names, trees.taxa)}"
        )
    states = states[[row_of[key] for key in keys]]
    states = states[:, np.bitwise_and.reduce(states) == 0]  # other sites need no change
    planes = int(states.max(initial=1)).bit_length()
    node_table = trees.node_table
    scores = np.zeros(len(trees), np.int64)
    for start in range(0, states.shape[1], _SITES_PER_PASS):
        part = states[:, start : start + _SITES_PER_PASS]
        leaves = np.stack(
            [~pack_flags(part >> np.uint64(state) & np.uint64(1) == 0) for state in range(planes)],
            axis=1,
        )

        def score(rows: slice, leaves: Array = leaves) -> None:
            scratch = (
                np.empty_like(leaves),
                np.empty(leaves.shape[2], np.uint64),
                np.empty((planes, 32), np.uint64),
            )
            add_changes(
                bounds(node_table.offsets, rows), node_table.nodes, leaves, *scratch, scores[rows]
            )

        list(ordered_map(score, batches(node_table.offsets, 1 << 16), threads))
    return scores
