"""Making sure that trees hold the same taxa, and saying how they differ when they do not."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, RaggedArray
from gpuphylo.runtime.messages import counted, listed, near_matches
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_key
from gpuphylo.trees.node_table import NodeTable

FEWEST_TAXA = 4
"""On fewer taxa, an unrooted tree has no split."""
_MOST_PROBES = 20  # the first trees, which are compared with all others for shared taxa


def taxa_of(trees: Forest, tree: int) -> Array:
    nodes = RaggedArray(trees.node_table.offsets, trees.node_table.nodes).row(tree)
    return np.sort(nodes[nodes >= 0])


def trees_per_taxon(trees: Forest) -> Array:
    nodes = trees.node_table.nodes
    return np.bincount(nodes[nodes >= 0], minlength=len(trees.taxa))


class DifferentTaxa(InputError):
    """The trees of a set differ in their taxa."""


class Overlap(NamedTuple):
    """How far trees agree in their taxa, which decides what `--missing` can do for them."""

    common: int
    """The taxa that all trees hold."""
    has_comparable_pair: bool
    """Whether two of the trees are known to share enough taxa for a distance."""

    def remedy(self, can_pair: bool) -> str:
        """`can_pair` says whether the analysis has `--missing pairwise`."""
        remedies = []
        if self.common >= FEWEST_TAXA:
            remedies.append(f"--missing common to prune to the {self.common:,} taxa that all hold")
        if can_pair and self.has_comparable_pair:
            remedies.append("--missing pairwise to compare each pair on the taxa that it shares")
        if remedies:
            return f"Use {', or '.join(remedies)}."
        return (
            f"The trees have {counted(self.common, 'taxon', 'taxa')} in common, too few to prune "
            "to. Check the names, or leave out the trees that differ."
        )


def overlap_of(parts: Iterable[NodeTable]) -> Overlap:
    """The overlap of the trees in `parts`, whose taxa are numbered alike."""
    tree_counts = np.zeros(0, np.int64)
    trees = 0
    has_pair = False
    probes: list[Array] = []
    for table in parts:
        counts = np.bincount(table.nodes[table.nodes >= 0], minlength=len(tree_counts))
        tree_counts = counts + np.pad(tree_counts, (0, len(counts) - len(tree_counts)))
        new_probes = range(min(len(table), _MOST_PROBES - len(probes)))
        earlier = len(probes)
        probes += [RaggedArray(table.offsets, table.nodes).row(tree) for tree in new_probes]
        for index, probe in enumerate(probes):
            if not has_pair:
                shared = table.count(np.isin(table.nodes, probe[probe >= 0]))
                if index >= earlier:
                    shared[index - earlier] = 0  # the probe itself
                has_pair = bool(shared.max() >= FEWEST_TAXA)
        trees += len(table)
    return Overlap(int((tree_counts == trees).sum()), has_pair)


def require_same_taxa(trees: Forest, remedy: str) -> None:
    if not trees.same_taxa:
        raise different_taxa(trees, remedy)


def different_taxa(trees: Forest, remedy: str, is_sample: bool = False) -> InputError:
    """An error that names the first tree whose taxa differ from those of the first tree.

    `is_sample` says that these are not all the trees, so that a count of the others would mislead.
    """
    table = trees.node_table
    first = taxa_of(trees, 0)
    in_first = np.zeros(len(trees.taxa) + 1, bool)  # the last entry stands for inner nodes
    in_first[first] = True
    shared = table.count(in_first[np.maximum(table.nodes, -1)])
    odd = np.flatnonzero((shared != len(first)) | (trees.leaf_counts != len(first)))
    found, expected = ([trees.taxa[t] for t in taxa] for taxa in (taxa_of(trees, odd[0]), first))
    others = (
        f" So do those of {counted(len(odd) - 1, 'more tree')}."
        if len(odd) > 1 and not is_sample
        else ""
    )
    return DifferentTaxa(
        f"{trees.metadata.describe(odd[0])}: its taxa differ from those of "
        f"{trees.metadata.describe(0)}. {difference(found, expected)}{others} {remedy}"
    )


def difference(found: Sequence[str], expected: Sequence[str]) -> str:
    """What a tree lacks and what it has too many, in a sentence or two; nothing if neither."""
    found_keys = set(map(name_key, found))
    expected_keys = set(map(name_key, expected))
    lacks = [name for name in expected if name_key(name) not in found_keys]
    extra = [name for name in found if name_key(name) not in expected_keys]
    faults = [f"lacks {listed(lacks)}"] if lacks else []
    faults += [f"also has {listed(extra)}"] if extra else []
    return f"It {' and '.join(faults)}.{near_matches(extra, lacks)}" if faults else ""
