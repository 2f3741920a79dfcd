"""Making sure that trees hold the same taxa, and saying how they differ when they do not."""

from collections.abc import Sequence

import numpy as np

from gpuphylo.arrays import Array, Lists
from gpuphylo.errors import InputError
from gpuphylo.messages import counted, listed, near_matches
from gpuphylo.trees.names import name_key
from gpuphylo.trees.treeset import TreeSet


def taxa_of(trees: TreeSet, tree: int) -> Array:
    nodes = Lists(trees._columns.offsets, trees._columns.nodes).row(tree)
    return np.sort(nodes[nodes >= 0])


def trees_per_taxon(trees: TreeSet) -> Array:
    nodes = trees._columns.nodes
    return np.bincount(nodes[nodes >= 0], minlength=len(trees.taxa))


def require_same_taxa(trees: TreeSet, remedy: str, is_sample: bool = False) -> None:
    """Name the first tree whose taxa differ from those of the first tree.

    `is_sample` says that these are not all the trees, so that a count of the others would mislead.
    """
    if trees.same_taxa:
        return
    columns, first = trees._columns, taxa_of(trees, 0)
    in_first = np.zeros(len(trees.taxa) + 1, bool)  # the last place takes the inner nodes
    in_first[first] = True
    shared = columns.count(in_first[np.maximum(columns.nodes, -1)])
    odd = np.flatnonzero((shared != len(first)) | (trees._leaf_counts != len(first)))
    own, expected = ([trees.taxa[t] for t in taxa] for taxa in (taxa_of(trees, odd[0]), first))
    others = (
        f" So do those of {counted(len(odd) - 1, 'more tree')}."
        if len(odd) > 1 and not is_sample
        else ""
    )
    raise InputError(
        f"{trees._origins.describe(odd[0])}: its taxa differ from those of "
        f"{trees._origins.describe(0)}. {difference(own, expected)}{others} {remedy}"
    )


def difference(own: Sequence[str], expected: Sequence[str]) -> str:
    """What a tree lacks and what it has too many, in a sentence or two; nothing if neither."""
    own_keys, expected_keys = set(map(name_key, own)), set(map(name_key, expected))
    lacks = [name for name in expected if name_key(name) not in own_keys]
    extra = [name for name in own if name_key(name) not in expected_keys]
    faults = [f"lacks {listed(lacks)}"] if lacks else []
    faults += [f"also has {listed(extra)}"] if extra else []
    return f"It {' and '.join(faults)}.{near_matches(extra, lacks)}" if faults else ""
