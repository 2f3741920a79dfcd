"""`consensus`: from the user's options to the tree's splits, lengths and annotations."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from gpuphylo.analysis.consensus import divisions, time_tree
from gpuphylo.analysis.consensus.summary import Consensus, chosen_splits, consensus_threshold
from gpuphylo.analysis.convergence.burnin import require_settled
from gpuphylo.analysis.editing.rooted_trees import check_outgroup, require_root_on, rooted_on
from gpuphylo.analysis.reporting.sample_kind import name_of_support
from gpuphylo.analysis.samples import (
    as_sample,
    can_take_clades,
    counting_clades,
    holds_time_trees,
)
from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import best_tree, profile_of, read_profile
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import EVERYTHING, VALUES
from gpuphylo.inputs.taxa import harmonise_with_tree, on_named_taxa, pointing_to_concordance
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note, silenced, warn
from gpuphylo.runtime.options import ConsensusMethod, Heights, Labels, Missing, choice
from gpuphylo.splits.frequencies import Frequencies
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.splits.tree_building import tree_of_splits
from gpuphylo.trees.annotation_text import Field, annotated
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.labels import with_names_kept
from gpuphylo.trees.node_table import LABEL, NodeTable
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.treeset import Tree


def _given_topology(table: NodeTable, tree: Forest, profile: SplitProfile) -> tuple[Array, Array]:
    """The node codes of the simplified tree, and each inner branch's split, or -1."""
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
    passes: time_tree.Passes,
) -> Forest:
    """A rooted summary with posteriors, and with `heights` all that TreeAnnotator would add.

    "auto" takes mean heights, unless those put a node above its parent.
    """
    codes, splits = topology
    bare = replace(profile, node_table=profile.node_table.topology())
    tree = tree_of_splits(bare, frequencies, codes, splits, labels, name)
    table = tree.node_table
    fields = []
    if heights:
        summarise = partial(time_tree.summarise_nodes, profile, frequencies.weights, topology)
        needs_ancestors = heights == "ca" or not frequencies.counts_of(splits).all()
        nodes = summarise(needs_ancestors, passes, engine)
        lengths = nodes.branch_lengths(codes, "mean" if heights == "auto" else heights)
        if heights == "auto" and (lengths < 0).any():
            note(
                "Mean heights would give a negative branch, so those of common ancestors are used."
            )
            if not needs_ancestors:
                with silenced():
                    nodes = summarise(True, passes, engine)
            lengths = nodes.branch_lengths(codes, "ca")
        if negative := int((lengths < 0).sum()):
            remedy = " --heights ca gives none." if heights in ("mean", "median") else ""
            warn(f"{counted(negative, 'branch has', 'branches have')} a negative length.{remedy}")
        table = table.with_lengths(lengths)
        fields = nodes.fields
    if labels == "none":  # blank labels keep Newick from showing the posteriors in their place
        inner = np.flatnonzero(codes[:-1] < 0)
        table = table.with_labels(inner, [""] * len(inner))
    shares = np.append(np.minimum(frequencies.counts_of(splits) / frequencies.total, 1), 1.0)
    clades = np.flatnonzero(codes < 0)  # a tree of one leaf has none, not even at its root
    posteriors = Field("posterior", clades, shares[: len(clades)])
    return Forest(annotated(table, [posteriors, *fields]), tree.taxa, tree.metadata)


def _pass_over(source: TreeSource, profile: SplitProfile) -> Iterator[tuple[slice, NodeTable]]:
    done = 0
    for batch in source.batches(EVERYTHING):
        table = on_named_taxa(batch, profile.taxa, source.options).node_table
        yield slice(done, done + len(batch)), simplified(table, len(profile.taxa), True, 1)
        done += len(batch)


def _with_rooting(
    source: TreeSource, needs_roots: str, target: Forest | None, may_root: bool
) -> tuple[TreeSource, bool]:
    """The source, rooted if clades are to be counted; and whether nodes go by their heights."""
    if needs_roots and not source.options.rooted:
        return source.as_rooted(needs_roots, source.options.rooting_remedy), True
    if needs_roots:
        return source, True
    if not may_root:
        return source, False
    if holds_time_trees(source) and can_take_clades(target):
        return counting_clades(source), True
    if target is not None and not target.is_rooted[0]:
        return source, False
    if target is None or source.options.rooted:
        return source, target is not None
    with silenced():
        are_rooted = source.each()[0].forest().is_rooted.all()
    if not are_rooted:
        return source, False
    return source.as_rooted("--tree", "give --unrooted"), True


def consensus(
    trees: Trees,
    *,
    method: ConsensusMethod = "majority",
    threshold: float | None = None,
    heights: Heights | None = None,
    tree: Trees | None = None,
    outgroup: TaxonNames | None = None,
    labels: Labels = "percent",
    rooted: bool | None = None,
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
        branch. It implies `rooted`. Time trees get heights by default, and so do any trees with
        lengths under the last four methods, or with a rooted `tree`. Those are means, or common
        ancestors' if means would give a negative branch.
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
    choice("method", method, get_args(ConsensusMethod))
    choice("labels", labels, get_args(Labels))
    if tree is not None and (method != "majority" or threshold is not None):
        raise InputError("--tree gives the topology, so it takes no --method or --threshold")
    threshold = consensus_threshold(method, threshold)
    needs_roots = f"--method {method}" if method in divisions.METHODS else ""
    if heights is not None:
        needs_roots = f"--heights {choice('heights', heights, get_args(Heights))}"
    if needs_roots and rooted is False:
        raise InputError(f"{needs_roots} needs rooted trees, so it cannot go with --unrooted")
    options = Options(bool(rooted), missing, device, threads, progress, max_memory)
    with options, pointing_to_concordance():
        source = as_sample(TreeSource.of(trees, options=options))
        options = source.options
        outgroup = check_outgroup(outgroup, options.rooted or bool(needs_roots))
        target = best_tree(source, tree)
        may_root = rooted is not False and (outgroup is None or holds_time_trees(source))
        source, has_heights = _with_rooting(source, needs_roots, target, may_root)
        if has_heights or target is not None:
            source = source.repeatable()
            given = source.forest(() if has_heights else VALUES)
            target, forest = harmonise_with_tree(target, given, source.options)
            profile = profile_of(source, forest.topology() if has_heights else forest)
        else:
            profile = read_profile(source, length_sums=True)
        require_settled(profile)
        frequencies = Frequencies.of(profile)
        engine = source.engine
        if target is None:
            topology, entropy = chosen_splits(profile, frequencies, engine, method, threshold)
        else:
            named = simplified(
                target.node_table.keeping([LABEL]), len(target.taxa), profile.rooted, 1
            )
            topology = _given_topology(named, target, profile)
            entropy = None
        name = method if target is None else "given"
        if has_heights:
            passes = time_tree.Passes(partial(_pass_over, source, profile))
            has_lengths = not np.isnan(passes.first_batch[1].lengths).all()
            kind = heights or ("auto" if has_lengths else None)
            made = summary_tree(profile, frequencies, topology, name, labels, engine, kind, passes)
        else:
            made = tree_of_splits(profile, frequencies, *topology, labels, name, engine.threads)
        if target is not None:
            made = replace(made, node_table=with_names_kept(made.node_table, named))
    if has_heights:
        require_root_on(outgroup, made)
        outgroup = None
    counts = frequencies.counts_of(topology[1])
    result = Consensus(Tree(made), counts, counts / frequencies.total)
    shown = Tree(rooted_on(outgroup, made))
    numbers = name_of_support(profile.metadata)
    result.__setstate__({"entropy": entropy, "shown": shown, "numbers": numbers})
    return result
