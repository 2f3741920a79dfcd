"""Checks that trees suit an analysis: their roots, and their weights."""

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import note, warn
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED, TreeMetadata


def check_root_degrees(options: Options, metadata: TreeMetadata, root_degrees: Array) -> None:
    """The top node of an unrooted tree is taken for a root only if the user has asked for that."""
    are_marked = (metadata.records["rooting"] == ROOTED).all()
    if are_marked and options.can_root and not options.rooted:
        note("Every tree is rooted, but is compared as unrooted; --rooted compares clades.")
    if not options.rooted:
        return
    unrooted = np.flatnonzero(~metadata.rooted(root_degrees) & (root_degrees > 1))
    if not len(unrooted):
        return
    first = metadata.describe(unrooted[0])
    if options.rooted_for:
        raise InputError(
            f"{first} has no root, and {options.rooted_for} needs rooted trees. Root them with "
            f"`gpuphylo root`, or {options.rooting_remedy}."
        )
    more = len(unrooted) - 1
    others = {0: "", 1: ", and so does one more"}.get(more, f", and so do {more:,} more")
    warn(
        f"{first} looks unrooted{others}. --rooted takes the top node for the root, so the clades "
        "depend on how the tree was written. Root the trees, or drop --rooted."
    )


def check_rooting(options: Options, *forests: Forest) -> None:
    degrees = np.concatenate([forest.node_table.root_degrees() for forest in forests])
    parts = [forest.metadata for forest in forests]
    check_root_degrees(options, TreeMetadata.joined(parts) if parts[1:] else parts[0], degrees)


def refuse_weights(metadata: TreeMetadata, what_is_needed: str) -> None:
    """For tests that go by the order of the trees, or draw them at random."""
    if metadata.weights() is not None:
        weighted = metadata.take(np.flatnonzero(metadata.records["weight"] != 1))
        raise InputError(
            f"{weighted.first_file}: its trees have weights, and {what_is_needed}. Give the trees "
            "as they were sampled, each as often as it was found."
        )
