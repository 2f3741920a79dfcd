"""Telling the user what an analysis ignores about the trees: their roots and their weights."""

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import note, printable, warn
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata


def check_root_degrees(rooted: bool, metadata: TreeMetadata, root_degrees: Array) -> None:
    """Say so if the option `rooted` does not go with the trees."""
    is_rooted = metadata.rooted(root_degrees)
    if is_rooted.all() and not rooted:
        note("Every tree is rooted, but is compared as unrooted; --rooted compares clades.")
    unrooted = np.flatnonzero(~is_rooted & (root_degrees > 1))
    if rooted and len(unrooted):
        more = len(unrooted) - 1
        others = {0: "", 1: ", and so does one more"}.get(more, f", and so do {more:,} more")
        warn(
            f"{metadata.describe(unrooted[0])} looks unrooted{others}. --rooted takes the top node "
            "for the root, so the clades depend on how the tree was written. Root the trees, or "
            "drop --rooted."
        )


def check_rooting(rooted: bool, *forests: Forest) -> None:
    degrees = np.concatenate([forest.node_table.root_degrees() for forest in forests])
    parts = [forest.metadata for forest in forests]
    check_root_degrees(rooted, TreeMetadata.joined(parts) if parts[1:] else parts[0], degrees)


def warn_of_weights(metadata: TreeMetadata, analysis: str) -> None:
    if metadata.weights() is not None:
        first_weighted = np.argmax(metadata.records["weight"] != 1)
        file = metadata.files[metadata.records["file"][first_weighted]].name
        warn(f"{printable(file)}: the trees have weights, which {analysis} does not use.")
