"""Bringing trees to one set of taxa, or saying why that cannot be done."""

import collections
import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_rooting
from gpuphylo.inputs.options import Options
from gpuphylo.runtime.messages import counted, listed, note
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.pruning import keep_taxa
from gpuphylo.trees.taxon_sets import (
    FEWEST_TAXA,
    DifferentTaxa,
    difference,
    different_taxa,
    overlap_of,
    require_same_taxa,
    trees_per_taxon,
)


def on_named_taxa(
    forest: Forest, names: tuple[str, ...], options: Options, losses: Losses | None = None
) -> Forest:
    if forest.taxa == names:
        return forest
    wanted = set(name_keys(names))
    kept = np.array([key in wanted for key in name_keys(forest.taxa)])
    if kept.all():
        return forest
    pruned = keep_taxa(forest, kept, options.rooted, options.threads, losses=losses)
    gone = (*forest.metadata.pruned_taxa, *itertools.compress(forest.taxa, ~kept))
    return replace(pruned, metadata=replace(pruned.metadata, pruned_taxa=gone))


def common_taxa(forests: Iterable[Forest]) -> tuple[str, ...]:
    """The taxa that all the trees hold, of which there must be four."""
    counts = collections.Counter[str]()
    trees = 0
    can_pair = False
    for forest in forests:
        counts.update(dict(zip(forest.taxa, trees_per_taxon(forest).tolist(), strict=True)))
        if not trees:
            file = forest.metadata.first_file
            can_pair = overlap_of([forest.node_table])[1]
        trees += len(forest)
    names = tuple(name for name, count in counts.items() if count == trees)
    left = counted(len(names), "taxon", "taxa")
    if len(names) < min(FEWEST_TAXA, len(counts)):
        remedy = "Check the names, or leave out the trees that lack most taxa."
        if can_pair:
            remedy += " Exact distances can be had with --missing pairwise."
        shown = f" ({listed(names)})" if names else ""
        raise DifferentTaxa(
            f"{file}: the trees have {left} in common{shown}, and four are needed. {remedy}"
        )
    if len(names) < len(counts):
        note(f"Pruned to the {left} that all trees hold, of {len(counts):,}.")
    return names


def on_common_taxa(forest: Forest, options: Options) -> Forest:
    """The trees on the taxa that all of them hold, if the options allow the pruning."""
    may_prune = options.may_prune
    if forest.same_taxa or options.is_pairwise:
        return forest
    if not may_prune:
        raise different_taxa(forest, overlap_of([forest.node_table]).remedy(options.can_pair))
    return on_named_taxa(forest, common_taxa([forest]), options)


def harmonise_taxa(forest: Forest, options: Options) -> Forest:
    """The first step of most analyses: `on_common_taxa`, and a check of the trees' rooting."""
    pruned = on_common_taxa(forest, options)
    check_rooting(options, forest)
    return pruned


@contextlib.contextmanager
def pointing_to_concordance() -> Iterator[None]:
    """If trees are refused for differing in their taxa, say what does work on gene trees."""
    try:
        yield
    except DifferentTaxa as error:
        raise InputError(
            f"{error} For gene trees, `gpuphylo concordance` gives support on a species tree, and "
            "`gpuphylo report` sums them up; both allow for missing taxa."
        ) from None


def harmonise_with_tree(
    tree: Forest | None, forest: Forest, options: Options
) -> tuple[Forest | None, Forest]:
    """An optional single tree and a set, on the same taxa. Each keeps its own spelling of them."""
    if tree is None:
        return None, harmonise_taxa(forest, options)
    may_prune = options.may_prune
    if not forest.same_taxa or difference(tree.taxa, forest.taxa):
        both = join([tree, forest], options.threads)
        if len(both.node_table.nodes) > len(tree.node_table.nodes) + len(forest.node_table.nodes):
            # The tips of one have shown that labels in the other are sampled ancestors.
            tree = both.take([0])
            forest = both.take(np.arange(1, len(both)))
        if not (both.same_taxa or may_prune):
            remedy = overlap_of([both.node_table]).remedy(can_pair=False)
            require_same_taxa(forest, remedy)
            raise InputError(
                f"{tree.metadata.describe(0)}: its taxa differ from those of "
                f"{forest.metadata.describe(0)}. {difference(tree.taxa, forest.taxa)} {remedy}"
            )
    pruned = on_common_taxa(forest, options)
    check_rooting(options, tree, forest)
    if not difference(tree.taxa, pruned.taxa):
        return tree, pruned
    common = on_common_taxa(join([tree, pruned.take([0])]), options).taxa
    losses = Losses("Pruning")
    tree = on_named_taxa(tree, common, options, losses)
    losses.warn()
    return tree, on_named_taxa(pruned, common, options)


def on_taxa_of(taxa: tuple[str, ...], forest: Forest, options: Options, whose: str) -> Forest:
    """Trees that are to be set beside an earlier result, which has these taxa."""
    if options.may_prune and set(name_keys(taxa)) <= set(name_keys(forest.taxa)):
        forest = on_named_taxa(forest, taxa, options)
    remedy = "All the trees need the same taxa."
    if fault := difference(forest.taxa, taxa):
        first = forest.metadata.describe(0)
        raise InputError(f"{first}: its taxa differ from {whose}. {fault} {remedy}")
    require_same_taxa(forest, remedy)
    return forest
