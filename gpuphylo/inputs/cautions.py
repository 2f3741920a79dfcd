"""Telling the user what an analysis ignores about the trees: their roots and their weights."""

import numpy as np

from gpuphylo.inputs.options import Options
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, note, printable, warn
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.labels import Label
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_arrays import inner_labels
from gpuphylo.trees.node_table import LABEL


def check_root_degrees(options: Options, metadata: TreeMetadata, root_degrees: Array) -> None:
    """Say so if the option `rooted` does not go with the trees."""
    is_rooted = metadata.rooted(root_degrees)
    if is_rooted.all() and options.can_root and not options.rooted:
        note("Every tree is rooted, but is compared as unrooted; --rooted compares clades.")
    unrooted = np.flatnonzero(~is_rooted & (root_degrees > 1))
    if options.rooted and len(unrooted):
        more = len(unrooted) - 1
        others = {0: "", 1: ", and so does one more"}.get(more, f", and so do {more:,} more")
        warn(
            f"{metadata.describe(unrooted[0])} looks unrooted{others}. --rooted takes the top node "
            "for the root, so the clades depend on how the tree was written. Root the trees, or "
            "drop --rooted."
        )


def check_rooting(options: Options, *forests: Forest) -> None:
    degrees = np.concatenate([forest.node_table.root_degrees() for forest in forests])
    parts = [forest.metadata for forest in forests]
    check_root_degrees(options, TreeMetadata.joined(parts) if parts[1:] else parts[0], degrees)


def warn_of_one_tree(metadata: TreeMetadata) -> None:
    """For analyses that want a sample. MrBayes may write its one consensus tree twice."""
    is_repeated = len(metadata) == 2 and all(name.startswith("con_") for name in metadata.names())
    is_from_a_file = any(file.path or file.name == "standard input" for file in metadata.files)
    if is_from_a_file and (len(metadata) == 1 or is_repeated):
        warn(
            f"{metadata.first_file} gives just one tree, where a sample is expected. Each of its "
            "splits therefore counts as 100 %, whatever support it carries. Give the replicates or "
            "the posterior sample."
        )


def without_labels(tree: Forest, analysis: str) -> Forest:
    """A tree that is to get new labels, with a warning if that costs its clades their names."""
    table = tree.node_table
    if not table.labels.size:
        return tree
    # The name of a node with one child may yet prove to be a sampled ancestor.
    nodes = np.flatnonzero((table.labels >= 0) & (table.nodes != -1))
    if names := [name for label in inner_labels(table)[nodes] if (name := Label.of(label).name)]:
        warn(
            f"{tree.metadata.first_file}: {analysis} writes its values in place of the clade "
            f"names {listed(names)}."
        )
    return Forest(table.with_texts(LABEL, nodes, [""] * len(nodes)), tree.taxa, tree.metadata)


def warn_of_weights(metadata: TreeMetadata, analysis: str) -> None:
    if metadata.weights() is not None:
        first_weighted = np.argmax(metadata.records["weight"] != 1)
        file = metadata.files[metadata.records["file"][first_weighted]].name
        warn(f"{printable(file)}: the trees have weights, which {analysis} does not use.")
