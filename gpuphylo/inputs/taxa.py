"""Bringing trees to one set of taxa, or saying why that cannot be done."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_rooting
from gpuphylo.inputs.source import AnalysisOptions
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, listed, note
from gpuphylo.runtime.options import choice
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.pruning import keep_taxa
from gpuphylo.trees.taxon_sets import (
    FEWEST_TAXA,
    difference,
    different_taxa,
    overlap_of,
    require_same_taxa,
    trees_per_taxon,
)


def _may_prune(options: AnalysisOptions) -> bool:
    missing = "error" if options.missing is None else options.missing
    return choice("missing", missing, ("error", "common")) == "common"


def _pruned(
    forest: Forest, kept: Array, options: AnalysisOptions, losses: Losses | None = None
) -> Forest:
    pruned = keep_taxa(forest, kept, options.rooted, options.threads, losses=losses)
    gone = (*forest.metadata.pruned_taxa, *itertools.compress(forest.taxa, ~kept))
    return replace(pruned, metadata=replace(pruned.metadata, pruned_taxa=gone))


def on_common_taxa(forest: Forest, options: AnalysisOptions, can_pair: bool = False) -> Forest:
    """The trees on the taxa that all of them hold, if the options allow the pruning.

    `can_pair` says whether an error may point to `--missing pairwise`.
    """
    may_prune = _may_prune(options)
    if forest.same_taxa:
        return forest
    if not may_prune:
        raise different_taxa(forest, overlap_of([forest.node_table]).remedy(can_pair))
    common = trees_per_taxon(forest) == len(forest)
    left = counted(int(common.sum()), "taxon", "taxa")
    if common.sum() < FEWEST_TAXA:
        names = [forest.taxa[taxon] for taxon in np.flatnonzero(common)]
        remedy = "Check the names, or leave out the trees that lack most taxa."
        if overlap_of([forest.node_table]).has_comparable_pair:
            remedy += " Exact distances can be had with --missing pairwise."
        raise InputError(
            f"{forest.metadata.first_file}: the trees have {left} in common"
            f"{f' ({listed(names)})' if names else ''}, and four are needed. {remedy}"
        )
    note(f"Pruned to the {left} that all trees hold, of {len(common):,}.")
    return _pruned(forest, common, options)


def harmonise_taxa(forest: Forest, options: AnalysisOptions, can_pair: bool = False) -> Forest:
    """The first step of most analyses: `on_common_taxa`, and a check of the trees' rooting."""
    pruned = on_common_taxa(forest, options, can_pair)
    check_rooting(options.rooted, forest)
    return pruned


@contextlib.contextmanager
def pointing_to_concordance(forest: Forest) -> Iterator[None]:
    """If trees are refused for differing in their taxa, say what does work on gene trees."""
    try:
        yield
    except InputError as error:
        if forest.same_taxa:
            raise
        raise InputError(
            f"{error} For gene trees, `gpuphylo concordance` gives support on a species tree, and "
            "`gpuphylo report` sums them up; both allow for missing taxa."
        ) from None


def on_named_taxa(
    forest: Forest, names: tuple[str, ...], options: AnalysisOptions, losses: Losses | None = None
) -> Forest:
    wanted = set(name_keys(names))
    kept = np.array([key in wanted for key in name_keys(forest.taxa)])
    return _pruned(forest, kept, options, losses)


def harmonise_with_tree(
    tree: Forest | None, forest: Forest, options: AnalysisOptions, can_pair: bool = False
) -> tuple[Forest | None, Forest]:
    """An optional single tree and a set, on the same taxa. Each keeps its own spelling of them."""
    if tree is None:
        return None, harmonise_taxa(forest, options, can_pair)
    may_prune = _may_prune(options)
    if not forest.same_taxa or difference(tree.taxa, forest.taxa):
        both = join([tree, forest], options.threads)
        if len(both.node_table.nodes) > len(tree.node_table.nodes) + len(forest.node_table.nodes):
            # The tips of one have shown that labels in the other are sampled ancestors.
            tree, forest = both.take([0]), both.take(np.arange(1, len(both)))
        if not (both.same_taxa or may_prune):
            remedy = overlap_of([both.node_table]).remedy(can_pair=False)
            require_same_taxa(forest, remedy)
            raise InputError(
                f"{tree.metadata.describe(0)}: its taxa differ from those of "
                f"{forest.metadata.describe(0)}. {difference(tree.taxa, forest.taxa)} {remedy}"
            )
    pruned = on_common_taxa(forest, options)
    check_rooting(options.rooted, tree, forest)
    if not difference(tree.taxa, pruned.taxa):
        return tree, pruned
    common = on_common_taxa(join([tree, pruned.take([0])]), options).taxa
    losses = Losses("Pruning")
    tree = on_named_taxa(tree, common, options, losses)
    losses.warn()
    return tree, on_named_taxa(pruned, common, options)
