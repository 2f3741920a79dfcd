"""`find_rogues`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np

from gpuphylo.analysis.consensus.summary import consensus_threshold
from gpuphylo.analysis.convergence.burnin import require_settled
from gpuphylo.analysis.rogues._objective import Objective
from gpuphylo.analysis.rogues.bipartition_merging import merging_drops
from gpuphylo.analysis.rogues.moves import Limits, greedy_drops
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.analysis.rogues.result import Rogues, RogueStep, SearchInput
from gpuphylo.analysis.samples import as_sample
from gpuphylo.engine.devices import Resources
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames, read_names, taxon_flags
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import best_tree, profile_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import VALUES
from gpuphylo.inputs.taxa import harmonise_with_tree
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import note
from gpuphylo.runtime.options import (
    Missing,
    RogueConsensus,
    RogueMethod,
    RogueObjective,
    choice,
    random_seed,
    real_number,
    whole_number,
)
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.frequencies import most_left_out
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.pruning import keep_taxa
from gpuphylo.trees.weights import tree_weights, whole_weights

_BY_INDEX = ("lsi", "tii")
_MOST_TAXA_UNANNOUNCED = 20_000


@dataclass(frozen=True)
class SearchOptions:
    """How to search. `find_rogues` explains each option."""

    method: str = "sta"
    objective: str = "support"
    iterative: bool = False
    dropset: int = 1
    penalty: float = 0.0
    max_drop: int | None = None
    seed: int = 0


def _index_drops(
    pruned: PrunedProfile, given: SearchInput, options: SearchOptions, limits: Limits
) -> Iterator[list[int]]:
    """The least stable taxa first, by one ranking or by a new one after each drop."""
    from gpuphylo.analysis.rogues.leaf_stability import Indices

    threads, progress, _ = given.resources
    rooted = given.profile.rooted
    ranking = list[int]()
    for step in range(limits.most):
        if options.iterative or not step:
            kept = pruned.kept_flags()[: pruned.taxa]
            forest = keep_taxa(given.forest.topology(), kept, rooted, threads)
            indices = Indices(forest, rooted, threads, False if options.iterative else progress)
            if options.method == "lsi":
                values = indices.leaf_stability(options.seed)[0][0]
            else:
                values = -indices.instability(2.0)
            # Rounding lets equal values tie, so that the order of the names decides.
            order = np.argsort(np.round(values / max(abs(values).max(), 1e-300), 11), kind="stable")
            ranking = [t for t in np.flatnonzero(kept)[order].tolist() if not limits.protected[t]]
        if not ranking:
            return
        pruned.drop(ranking[:1])
        yield [ranking.pop(0)]


def _drops(
    pruned: PrunedProfile, given: SearchInput, options: SearchOptions, limits: Limits
) -> Iterator[list[int]]:
    """Each step's taxa. They have been dropped from `pruned` by the time that they come."""
    if options.method in _BY_INDEX:
        return _index_drops(pruned, given, options, limits)
    if options.method == "bma":
        engine = given.resources.engine()
        return merging_drops(pruned, limits, options.objective == "resolution", engine)
    if options.method == "thorough":
        from gpuphylo.analysis.rogues.thorough import thorough_drops

        return thorough_drops(pruned, options.dropset, limits, given.resources.progress)
    return greedy_drops(pruned, options.dropset, limits)


def _whole_weights(given: SearchInput) -> Array:
    """Empty if each tree counts once."""
    if (weights := tree_weights(given.profile.metadata)) is None:
        return np.empty(0, np.int32)
    # The greedy consensus sorts splits by counting, which takes a step for each unit of weight.
    most = max(16 * len(weights), 1 << 17) if given.consensus == "greedy" else 1 << 26
    return whole_weights(weights, most).counts.astype(np.int32)


def search(given: SearchInput, protected: Array, options: SearchOptions) -> Rogues:
    profile = given.profile
    method = options.method
    max_drop = options.max_drop
    weights = _whole_weights(given)
    trees = int(weights.sum()) or profile.trees
    taxa = len(profile.taxa)
    reference = (
        None if given.tree is None or method == "bma" else ReferenceSplits(given.tree, profile)
    )
    flat = trees if options.objective != "support" or method == "bma" else 0
    objective = Objective(
        most_left_out(given.threshold, trees),
        flat,
        reference is not None,
        given.consensus == "greedy",
    )
    if max_drop is None:
        max_drop = taxa // 3 if method in _BY_INDEX else taxa
    flags = np.concatenate((protected, ([True] if profile.rooted else []), [False])).astype(bool)
    limits = Limits(flags, max(min(max_drop, taxa - 4), 0), round(options.penalty * trees, 9))
    copies = 2 * (method == "thorough")
    pruned = PrunedProfile(profile, reference, objective, weights, given.resources.threads, copies)
    steps = list[RogueStep]()
    scores = list[int]()
    most = profile.most_splits

    def record(dropped: list[int]) -> None:
        total, splits = pruned.tally()
        scores.append(splits * flat if flat else total)
        rbic = (total if options.objective != "splits" else scores[-1]) / (trees * max(most, 1))
        ric = (taxa - len(pruned.dropped) + splits) / (taxa + most)
        gain = (scores[-1] - scores[-2:][0]) / trees
        steps.append(
            RogueStep(tuple(profile.taxa[taxon] for taxon in dropped), gain, rbic, ric, splits)
        )

    if taxa > _MOST_TAXA_UNANNOUNCED:
        note(
            f"The search's time grows with the square of the taxa, and {taxa:,} can take hours. "
            "--max-drop K or --penalty L ends it early."
        )
    record([])
    with Progress("Dropping", None, " taxa", given.resources.progress) as bar:
        for dropped in _drops(pruned, given, options, limits):
            record(dropped)
            bar.advance(len(dropped))
    if method in _BY_INDEX:  # these go on past the best step
        del steps[1 + int(np.argmax(np.array(scores) - limits.penalty * np.arange(len(scores)))) :]
    names = tuple(name for step in steps for name in step.taxa)
    return Rogues(steps[0].rbic, steps[-1].rbic, names, tuple(steps), method, _given=given)


def find_rogues(
    trees: Trees,
    *,
    method: RogueMethod = "sta",
    consensus: RogueConsensus = "majority",
    threshold: float | None = None,
    tree: Trees | None = None,
    objective: RogueObjective = "support",
    iterative: bool = False,
    dropset: int = 1,
    penalty: float = 0.0,
    protect: TaxonNames = (),
    max_drop: int | None = None,
    seed: int = 0,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Rogues:
    """Find taxa whose removal raises the support in the consensus, or on the best `tree`.

    The score is the RBIC: the summed frequencies of the kept splits, over the number of splits in
    a binary tree on all the taxa. Compute the replicates anew without the rogues, since pruned
    ones give a different consensus. Tree weights count.

    Parameters
    ----------
    method : {"sta", "thorough", "bma", "lsi", "tii"}
        "sta" drops the best taxon while that gains, as RogueNaRok does. "thorough" searches on
        from there, and never ends lower. "bma" merges pairs of splits. "lsi" and "tii" drop the
        least stable taxa by that index, and keep the best step.
    consensus : {"majority", "strict", "greedy"}
        The consensus whose support is scored.
    threshold : float, optional
        For "majority": count the splits in more than this share of the trees, from 0.5 to 1.
    tree : Tree, or a TreeSet or TreeScan of one topology, optional
        Score the support of this best tree, not that of a consensus.
    objective : {"support", "splits", "resolution"}
        "splits" counts each kept split as 1. "resolution" is for "bma": lost taxa cost nothing.
    iterative : bool
        For "lsi" and "tii": rank the taxa again after each drop.
    dropset : int
        For "sta" and "thorough": also try sets of up to this many taxa in one step.
    penalty : float
        The gain, in whole splits, that each dropped taxon must exceed.
    protect : str, iterable of str or pathlib.Path
        Taxa that are never dropped.
    max_drop : int, optional
        The most taxa to drop. For "lsi" and "tii" the default is a third of them.

    Returns
    -------
    Rogues

    References
    ----------
    Aberer and Stamatakis (2011) describe "sta", and Pattengale (2010), section 4.3, "bma".

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> find_rogues(simulate(taxa=20, nni=0, rogues=1)).dropped
    ('rogue1',)
    """
    choice("method", method, get_args(RogueMethod))
    choice("consensus", consensus, get_args(RogueConsensus))
    choice("objective", objective, get_args(RogueObjective))
    dropset = whole_number("dropset", dropset, 1, 32)
    penalty = real_number("penalty", penalty, 0)
    max_drop = None if max_drop is None else whole_number("max_drop", max_drop, 0)
    sets_consensus = consensus != "majority" or threshold is not None or objective != "support"
    for clashes, reason in (
        (iterative and method not in _BY_INDEX, "--iterative goes with --method lsi or tii"),
        (
            dropset > 1 and method not in ("sta", "thorough"),
            "--dropset goes with --method sta or thorough",
        ),
        (
            objective == "resolution" and method != "bma",
            "--objective resolution goes with --method bma; use splits",
        ),
        (
            method == "bma" and (consensus == "greedy" or penalty or objective == "splits"),
            "--method bma takes no greedy consensus, --penalty or --objective splits",
        ),
        (
            tree is not None and method != "bma" and sets_consensus,
            "--tree scores that tree's support; it takes no --consensus, --threshold or "
            "--objective",
        ),
    ):
        if clashes:
            raise InputError(reason)
    threshold = consensus_threshold(consensus, threshold)
    how = SearchOptions(method, objective, iterative, dropset, penalty, max_drop, random_seed(seed))
    with Options(rooted, missing, device, threads, progress, max_memory) as options:
        source = as_sample(TreeSource.of(trees, options=options))
        options = source.options
        best = best_tree(source, tree)
        names = read_names(protect)
        source = source.repeatable()
        best, forest = harmonise_with_tree(best, source.forest(VALUES), options)
        protected = taxon_flags(names, forest, "--protect")
        profile = profile_of(source, forest)
        resources = Resources.of(source.engine)
        require_settled(profile)
        given = SearchInput(forest, best, profile, consensus, threshold, resources, source)
        return search(given, protected, how)
