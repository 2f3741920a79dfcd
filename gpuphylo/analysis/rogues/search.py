"""`find_rogues`."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.consensus.frequencies import most_left_out
from gpuphylo.analysis.consensus.summary import consensus_threshold
from gpuphylo.analysis.rogues._merging import Objective
from gpuphylo.analysis.rogues.bipartition_merging import merging_drops
from gpuphylo.analysis.rogues.moves import Limits, greedy_drops
from gpuphylo.analysis.rogues.pruned_profile import PrunedProfile
from gpuphylo.analysis.rogues.result import Rogues, RogueStep, Setting
from gpuphylo.engine.devices import Resources, choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.options import choice, random_seed, real_number, whole_number
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.profile import build_profile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.treeset import Tree, TreeSet

_BY_INDEX = ("lsi", "tii")


def _index_drops(
    pruning: PrunedProfile,
    setting: Setting,
    method: str,
    iterative: bool,
    limits: Limits,
    seed: int,
) -> Iterator[list[int]]:
    """The least stable taxa first, by one ranking or by a new one after each drop."""
    from gpuphylo.analysis.rogues.leaf_stability import Indices

    engine, rooted, ranking = setting.resources, setting.profile.rooted, list[int]()
    for step in range(limits.most):
        if iterative or not step:
            kept = pruning.kept_flags()[: pruning.taxa]
            trees = intake.keep_taxa(setting.trees, kept, engine.threads, rooted)
            indices = Indices(
                trees, rooted, engine.threads, False if iterative else engine.progress
            )
            values = (
                indices.leaf_stability(seed)[0][0] if method == "lsi" else -indices.instability(2.0)
            )
            # Rounding lets equal values tie, and so fall to the names.
            order = np.argsort(np.round(values / max(abs(values).max(), 1e-300), 11), kind="stable")
            ranking = [t for t in np.flatnonzero(kept)[order].tolist() if not limits.protected[t]]
        if not ranking:
            return
        pruning.drop(ranking[:1])
        yield [ranking.pop(0)]


def search(
    setting: Setting,
    protected: Array,
    method: str = "sta",
    objective: str = "support",
    iterative: bool = False,
    dropset: int = 1,
    penalty: float = 0.0,
    max_drop: int | None = None,
    seed: int = 0,
) -> Rogues:
    profile, engine = setting.profile, setting.resources.engine()
    trees, taxa = profile.trees, len(profile.taxa)
    reference = (
        None if setting.tree is None or method == "bma" else ReferenceSplits(setting.tree, profile)
    )
    flat = trees if objective != "support" or method == "bma" else 0
    worth = Objective(
        most_left_out(setting.threshold, trees),
        flat,
        reference is not None,
        setting.consensus == "greedy",
    )
    if max_drop is None:
        max_drop = taxa // 3 if method in _BY_INDEX else taxa
    flags = np.concatenate((protected, [True] * profile.rooted, [False])).astype(bool)
    limits = Limits(flags, max(min(max_drop, taxa - 4), 0), round(penalty * trees, 9))
    pruning = PrunedProfile(profile, reference, worth, engine.threads)
    if method in _BY_INDEX:
        drops = _index_drops(pruning, setting, method, iterative, limits, seed)
    elif method == "bma":
        drops = merging_drops(pruning, limits, objective == "resolution", engine)
    elif method == "thorough":
        from gpuphylo.analysis.rogues.thorough import thorough_drops

        drops = thorough_drops(pruning, dropset, limits, engine.progress)
    else:
        drops = greedy_drops(pruning, dropset, limits)

    steps, scores, most = list[RogueStep](), list[int](), profile.most_splits

    def record(dropped: list[int]) -> None:
        total, splits = pruning.tally()
        scores.append(splits * flat if flat else total)
        rbic = (total if objective != "splits" else scores[-1]) / (trees * max(most, 1))
        ric = (taxa - len(pruning.dropped) + splits) / (taxa + most)
        gain = (scores[-1] - scores[-2:][0]) / trees
        steps.append(
            RogueStep(tuple(profile.taxa[taxon] for taxon in dropped), gain, rbic, ric, splits)
        )

    record([])
    with Progress("Dropping", None, " taxa", engine.progress) as bar:
        for dropped in drops:
            record(dropped)
            bar.advance(len(dropped))
    if method in _BY_INDEX:
        del steps[1 + int(np.argmax(np.array(scores) - limits.penalty * np.arange(len(scores)))) :]
    names = tuple(name for step in steps for name in step.taxa)
    return Rogues(steps[0].rbic, steps[-1].rbic, names, tuple(steps), method, _setting=setting)


def find_rogues(
    trees: TreeSet,
    *,
    method: str = "sta",
    consensus: str = "majority",
    threshold: float | None = None,
    tree: Tree | TreeSet | None = None,
    objective: str = "support",
    iterative: bool = False,
    dropset: int = 1,
    penalty: float = 0.0,
    protect: str | Iterable[str] = (),
    max_drop: int | None = None,
    seed: int = 0,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Rogues:
    """Find taxa whose removal raises the support in the consensus, or on the best `tree`.

    The score is RBIC: the summed frequencies of the kept splits over the splits of a binary tree
    on all the taxa. `"sta"` drops the best taxon, or set of up to `dropset`, while that gains more
    than `penalty` a taxon. `"thorough"` searches on from there and never ends lower. `"bma"`
    merges pairs of splits. `"lsi"` and `"tii"` prune by a stability index. Replicates should be
    computed anew without the rogues, not just pruned.

    >>> from gpuphylo import simulate
    >>> find_rogues(simulate(taxa=20, nni=0, rogues=1)).dropped
    ('rogue1',)
    """
    choice("method", method, ("sta", "bma", "lsi", "tii", "thorough"))
    choice("consensus", consensus, ("majority", "strict", "greedy"))
    choice("objective", objective, ("support", "splits", "resolution"))
    dropset, penalty = whole_number("dropset", dropset, 1, 32), real_number("penalty", penalty, 0)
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
    engine = choose_engine(device, threads, progress)
    best, trees = intake.settled_with_optional_tree(tree, trees, missing, rooted, engine.threads)
    protected = intake.flags_of(protect, trees, "--protect")
    intake.warn_of_weights(trees._origins, "the search for rogues")
    profile = build_profile(trees, bool(rooted), engine.threads)
    setting = Setting(trees, best, profile, consensus, threshold, Resources.of(engine))
    return search(
        setting,
        protected,
        method,
        objective,
        iterative,
        dropset,
        penalty,
        max_drop,
        random_seed(seed),
    )
