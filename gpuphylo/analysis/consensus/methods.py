"""`consensus`: from the user's options to the tree's splits, lengths and annotations."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from gpuphylo.analysis.consensus import divisions, time_tree
from gpuphylo.analysis.consensus.summary import Consensus, chosen_splits, consensus_threshold
from gpuphylo.analysis.consensus.tree_building import tree_of_splits
from gpuphylo.analysis.editing.rooted_trees import check_outgroup, rooted_on
from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import warn_of_one_tree
from gpuphylo.inputs.names import TaxonNames
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.source import EVERYTHING, VALUES, Trees, TreeSource
from gpuphylo.inputs.taxa import harmonise_with_tree, on_named_taxa, pointing_to_concordance
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import warn
from gpuphylo.runtime.options import Missing, choice
from gpuphylo.splits.frequencies import LABEL_STYLES, Frequencies
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.annotations import annotated
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.treeset import Tree

METHODS = ("majority", "strict", "greedy", "mcc", *divisions.METHODS)


def _require_roots(what: str, *forests: Forest | None) -> None:
    for forest in forests:
        if forest is not None and not forest.is_rooted.all():
            raise InputError(
                f"{forest.metadata.describe(int(np.argmin(forest.is_rooted)))} has no root, and "
                f"{what} needs rooted trees. Root them with `gpuphylo root`, or give --rooted if "
                "the top node is the root."
            )


def _given_topology(tree: Forest, profile: SplitProfile) -> tuple[Array, Array]:
    """Its node codes, and the split of each inner node but the root, or -1."""
    table = simplified(tree.node_table.topology(), len(tree.taxa), profile.rooted, 1)
    reference = ReferenceSplits(Forest(table, tree.taxa, tree.metadata), profile)
    if unseen := int((reference.found < 0).sum()):
        warn(f"{tree.metadata.first_file}: no tree has {unseen:,} of its branches.")
    return np.where(table.nodes < 0, table.nodes, reference.items), reference.found


def summary_tree(
    profile: SplitProfile,
    frequencies: Frequencies,
    topology: tuple[Array, Array],
    name: str,
    labels: str,
    engine: Engine,
    heights: str | None,
    one_pass: time_tree.Pass,
) -> Forest:
    """A rooted summary with posteriors, and with `heights` all that TreeAnnotator would add."""
    codes, splits = topology
    bare = replace(profile, node_table=profile.node_table.topology())
    tree = tree_of_splits(bare, frequencies, codes, splits, labels, name)
    table, by_node = tree.node_table, [dict[str, object]() for _ in codes]
    if heights:
        needs_ancestors = heights == "ca" or not frequencies.counts_of(splits).all()
        by_node = time_tree.summarise_nodes(
            profile, frequencies.weights, topology, needs_ancestors, one_pass, engine
        )
        table = table.with_lengths(time_tree.branch_lengths(codes, by_node, heights))
    shares = np.append(np.minimum(frequencies.counts_of(splits) / frequencies.total, 1), 1.0)
    for node, share in zip(np.flatnonzero(codes < 0).tolist(), shares.tolist(), strict=False):
        by_node[node] = {"posterior": share} | by_node[node]
    return Forest(annotated(table, by_node), tree.taxa, tree.metadata)


def _pass_over(source: TreeSource, profile: SplitProfile) -> Iterator[tuple[slice, NodeTable]]:
    done = 0
    for batch in source.batches(EVERYTHING):
        table = on_named_taxa(batch, profile.taxa, source.options).node_table
        yield slice(done, done + len(batch)), simplified(table, len(profile.taxa), True, 1)
        done += len(batch)


def consensus(
    trees: Trees,
    *,
    method: Literal[
        "majority", "strict", "greedy", "mcc", "hipstr", "mrhipstr", "ccd0", "ccd1"
    ] = "majority",
    threshold: float | None = None,
    heights: Literal["mean", "median", "ca"] | None = None,
    tree: Trees | None = None,
    outgroup: TaxonNames | None = None,
    labels: Literal["percent", "fraction", "count", "none"] = "percent",
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Consensus:
    """One tree that sums up `trees`, with support as labels, and mean lengths or node heights.

    Tree weights count. With heights, the tree has TreeAnnotator's annotations, and files are read
    in several passes so that their lengths and traits are never all in memory.

    Parameters
    ----------
    method : {"majority", "strict", "greedy", "mcc", "hipstr", "mrhipstr", "ccd0", "ccd1"}
        "majority" keeps the splits in more than half of the trees, and "strict" those in all.
        "greedy" goes on by falling frequency and keeps each split that fits. "mcc" takes the splits
        of the tree with the largest product of split frequencies. The others need rooted binary
        trees, and may give a tree that was never sampled. "hipstr" maximises that product over the
        divisions of clades that were sampled, "mrhipstr" does so while keeping every majority
        clade, and "ccd0" does so over all divisions into sampled clades. "ccd1" maximises the
        product of each division's frequency within its clade.
    threshold : float, optional
        For "majority": keep the splits in more than this share of the trees, from 0.5 to 1.
    heights : {"mean", "median", "ca"}, optional
        Place each node at the mean or median height of its clade, over the trees that have it; or
        at the mean height of its taxa's common ancestor, over all trees, which gives no negative
        branch. It implies `rooted`. For trees with lengths, "mean" is the default of the last four
        methods, and of `tree` if all the trees are rooted.
    tree : Tree, or a TreeSet or TreeScan of one topology, optional
        Annotate this topology in place of a method's. A clade that no tree has gets the height of
        its common ancestor.
    outgroup : str, iterable of str or pathlib.Path, optional
        Root an unrooted consensus on these taxa, as `root` does.
    labels : {"percent", "fraction", "count", "none"}
        How support is written in the labels.

    Returns
    -------
    Consensus

    References
    ----------
    Baele et al. (2025) define HIPSTR, Berling et al. (2025) the CCDs, and Heled and Bouckaert
    (2013) common-ancestor heights.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> consensus(parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")).to_newick()
    '(A,B,(C,D)67);'
    >>> consensus(parse_trees("((A:1,B:1):3,C:4); ((A:3,B:3):3,C:6);"), method="hipstr").to_newick()
    '((A:2.0,B:2.0)100:3.0,C:5.0);'
    """
    choice("method", method, METHODS)
    choice("labels", labels, LABEL_STYLES)
    if tree is not None and (method != "majority" or threshold is not None):
        raise InputError("--tree gives the topology, so it takes no --method or --threshold")
    threshold = consensus_threshold(method, threshold)
    needs_roots = f"--method {method}" if method in divisions.METHODS else ""
    if heights is not None:
        needs_roots = f"--heights {choice('heights', heights, time_tree.HEIGHTS)}"
    options = Options(rooted or bool(needs_roots), missing, device, threads, progress, max_memory)
    with options, pointing_to_concordance():
        source = TreeSource.of(trees, options=options)
        outgroup, target = check_outgroup(outgroup, options.rooted), source.best_tree(tree)
        may_have_heights = target is not None and outgroup is None and bool(target.is_rooted[0])
        if has_heights := bool(needs_roots) or may_have_heights:
            source = source.repeatable()
            given = source.forest()
            if needs_roots and not (rooted or source.has_clades):
                _require_roots(needs_roots, given, target)
            has_heights = options.rooted = options.rooted or bool(given.is_rooted.all())
        if has_heights or target is not None:
            given = given if has_heights else source.forest(VALUES)
            target, forest = harmonise_with_tree(target, given, options)
            profile = source.profile_of(forest.topology() if has_heights else forest)
            sample: Forest | None = forest
        else:
            profile, sample = source.profile(length_sums=True), source.opening
        warn_of_one_tree(profile.metadata)
        frequencies, engine = Frequencies.of(profile), options.engine
        if target is None:
            topology, entropy = chosen_splits(profile, frequencies, engine, method, threshold)
        else:
            topology, entropy = _given_topology(target, profile), None
        name = method if target is None else "given"
        if has_heights:
            one_pass = partial(_pass_over, source, profile)
            if heights is None and not np.isnan(next(one_pass())[1].lengths).all():
                heights = "mean"
            made = summary_tree(
                profile, frequencies, topology, name, labels, engine, heights, one_pass
            )
        else:
            made = tree_of_splits(profile, frequencies, *topology, labels, name)
            if sample is not None and sample.is_rooted.all():
                dates = time_tree.dates_of_tips(sample.node_table, len(sample.taxa))
                time_tree.warn_unless_dated(dates, made.node_table)
    counts = frequencies.counts_of(topology[1])
    result = Consensus(Tree(made), counts, counts / frequencies.total)
    result.__setstate__({"entropy": entropy, "shown": Tree(rooted_on(outgroup, made))})
    return result
