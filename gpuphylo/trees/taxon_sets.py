"""Making sure that trees hold the same taxa, and saying how they differ when they do not."""

import numpy as np

from gpuphylo.arrays import Array, Lists
from gpuphylo.errors import InputError
from gpuphylo.messages import counted, listed, near_matches
from gpuphylo.trees.treeset import TreeSet


def taxa_of(trees: TreeSet, tree: int) -> Array:
    nodes = Lists(trees._columns.offsets, trees._columns.nodes).row(tree)
    return np.sort(nodes[nodes >= 0])


def trees_per_taxon(trees: TreeSet) -> Array:
    nodes = trees._columns.nodes
    return np.bincount(nodes[nodes >= 0], minlength=len(trees.taxa))


def require_same_taxa(trees: TreeSet, remedy: str) -> None:
    """Name the first tree whose taxa differ from those of the first tree."""
    if trees.same_taxa:
        return
    columns, first = trees._columns, taxa_of(trees, 0)
    in_first = np.zeros(len(trees.taxa) + 1, bool)  # the last place takes the inner nodes
    in_first[first] = True
    shared = columns.count(in_first[np.maximum(columns.nodes, -1)])
    odd = np.flatnonzero((shared != len(first)) | (trees._leaf_counts != len(first)))
    own = taxa_of(trees, odd[0])
    lacks = [trees.taxa[taxon] for taxon in np.setdiff1d(first, own)]
    extra = [trees.taxa[taxon] for taxon in np.setdiff1d(own, first)]
    faults = [f"lacks {listed(lacks)}"] if lacks else []
    faults += [f"also has {listed(extra)}"] if extra else []
    others = f" So do {counted(len(odd) - 1, 'more tree')}." if len(odd) > 2 else ""
    raise InputError(
        f"{trees._origins.describe(odd[0])}: its taxa differ from those of "
        f"{trees._origins.describe(0)}.{others} It {' and '.join(faults)}."
        f"{near_matches(extra, lacks)} {remedy}"
    )
