"""`convergence`: do MCMC runs agree, and has each explored enough?"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpuphylo.analysis.convergence.beside_trees import Logs, parameters_beside
from gpuphylo.analysis.convergence.burnin import unsettled_trees
from gpuphylo.analysis.convergence.frechet import frechet_ess
from gpuphylo.analysis.convergence.mixing import (
    copied_runs,
    effective_size,
    psrf,
)
from gpuphylo.analysis.convergence.parameters import ParameterSummary
from gpuphylo.analysis.convergence.result import Convergence, Run, standard_deviations
from gpuphylo.analysis.samples import (
    refuse_a_summary_tree,
)
from gpuphylo.arrays.statistics import named
from gpuphylo.distance.comparer import Comparer
from gpuphylo.distance.matrix import in_memory
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import refuse_weights
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import VALUES
from gpuphylo.inputs.taxa import (
    harmonise_taxa,
)
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note, printable
from gpuphylo.runtime.options import MetricName, Missing, Weights
from gpuphylo.runtime.randomness import permutations
from gpuphylo.splits.clades import Clades
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.profiling import build_profile
from gpuphylo.splits.repeats import Repeats, topology_hashes
from gpuphylo.trees.dating import are_time_trees, lengths_and_ages

_FOCAL_TREES = 100
_FRECHET_NANOSECONDS = 2e10
_MOST_FRECHET_TREES = 20_000


def _sides(clades: Clades, splits: Array, taxa: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    return named(clades.members(splits), taxa)


def _frequent_shares(profile: SplitProfile, groups: Iterable[Array]) -> tuple[Array, Array]:
    """The splits in a tenth or more of some group of trees, and their frequency in each group."""
    shares = np.array([profile.counts_in(trees) / max(len(trees), 1) for trees in groups])
    frequent = np.flatnonzero((shares >= 0.1).any(axis=0))
    return frequent, shares[:, frequent]


def _asdsf(shares: Array) -> float:
    return (
        math.nan
        if len(shares) < 2
        else float(standard_deviations(shares).mean())
        if shares.size
        else 0.0
    )


def _varies(series: Array) -> bool:
    """Rounding in the file alone moves a fixed root's age a little."""
    return bool(np.ptp(series) > 1e-6 * np.abs(series).max())


def _psrf(values: Array, runs: Iterable[Array]) -> float:
    return psrf([values[trees] for trees in runs]) if _varies(values) else math.nan


def _frechet_ess(comparer: Comparer, name: str, trees: Array) -> float:
    affordable = math.isqrt(int(2 * _FRECHET_NANOSECONDS / comparer.nanoseconds_per_pair))
    if (step := -(-len(trees) // min(max(affordable, 1), _MOST_FRECHET_TREES))) > 1:
        note(
            f"The Fréchet ESS of {printable(name)} uses one tree in {step:,}, and so may be too "
            "low."
        )
    return frechet_ess(comparer.among(trees[::step]))


def _on_burnin(runs: list[Run], dropped: list[int]) -> str:
    most = max(run.suggested_burnin for run in runs)
    if all(run.suggested_burnin <= already for run, already in zip(runs, dropped, strict=True)):
        return ""
    return (
        f"The traces settle after {counted(most, 'tree')}, so drop at least those, with --burnin "
        f"{most}."
    )


def _copies(
    profile: SplitProfile, measures: Array, members: dict[str, Array]
) -> tuple[str, str] | None:
    generations = profile.metadata.generations()
    steps = np.where(generations < 0, profile.metadata.records["sample"], generations)
    topologies = Repeats.among(topology_hashes(profile.incidence, 1)).of_tree
    values = np.vstack((topologies, measures))
    return copied_runs({name: (steps[trees], values[:, trees]) for name, trees in members.items()})


def assess(comparer: Comparer, seed: int, of_logs: ParameterSummary | None) -> Convergence:
    profile = comparer.profile
    engine = comparer.engine
    assert profile is not None
    refuse_weights(profile.metadata, "tests of convergence need the chain, sample by sample")
    samples = profile.metadata.records["sample"]
    members = profile.metadata.by_run()
    # A summary of time trees counts clades, so their runs must agree on clades.
    summed_up = profile
    if not profile.rooted and are_time_trees(comparer.forest):
        summed_up = build_profile(comparer.forest.topology(), True, engine.threads)
    frequent, shares = _frequent_shares(summed_up, members.values())
    sides = partial(_sides, Clades(summed_up, frequent, engine.threads), frequent, profile.taxa)
    runs = []
    traces = []
    halves = []
    landmark = next(iter(members.values()))[-1]
    measures = lengths_and_ages(comparer.forest.node_table, comparer.forest.metadata)
    for name, trees in members.items():
        focal = np.append(landmark, trees[permutations(len(trees), 1, seed)[0, :_FOCAL_TREES]])
        plan = comparer.among(np.append(focal, trees), len(focal))
        if plan.undefined:
            raise InputError(
                f"{printable(name)}: some trees lack a length or a support value, so this metric "
                "gives no trace. Use --metric rf."
            )
        distances = in_memory(plan.job, False, plan.engine)
        sizes = [effective_size(series) for series in distances[1:]]
        others = trees != landmark
        traces.append((samples[trees][others], distances[0][others]))
        halves.append(_frequent_shares(summed_up, np.array_split(trees, 2))[1])
        numeric = [series if _varies(series) else None for series in measures[:, trees]]
        settled = unsettled_trees(summed_up, trees, measures[:, trees])
        length_ess, age_ess = (math.nan if s is None else effective_size(s) for s in numeric)
        runs.append(
            Run(
                name=name,
                trees=len(trees),
                ess=float(np.median(sizes)),
                min_ess=min(sizes),
                frechet_ess=_frechet_ess(comparer, name, trees),
                length_ess=length_ess,
                root_age_ess=age_ess,
                suggested_burnin=int(samples[trees[settled]]) - 1,
                halves_asdsf=_asdsf(halves[-1]) if len(trees) > 1 else math.nan,
            )
        )
    return Convergence(
        _asdsf(shares),
        float(standard_deviations(shares).max(initial=0)) if runs[1:] else math.nan,
        tuple(runs),
        shares,
        metric=comparer.options.metric,
        length_psrf=_psrf(measures[0], members.values()),
        root_age_psrf=_psrf(measures[1], members.values()),
        _of_logs=of_logs,
        _copies=_copies(profile, measures, members),
        _label=comparer.options.label,
        _halves=halves[0],
        _on_burnin=_on_burnin(runs, [int(samples[trees[0]]) - 1 for trees in members.values()]),
        _traces=traces,
        _sides=sides,
    )


def convergence(
    *runs: Trees,
    log: Logs = None,
    metric: MetricName = "rf",
    weights: Weights = "length",
    support_from: int | str | None = None,
    lambda_: float = 0.0,
    approx: float | None = None,
    seed: int = 0,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Convergence:
    """Test whether MCMC runs agree, and whether each has explored enough.

    The ASDSF is that of MrBayes: the mean, over the splits in a tenth or more of some run, of the
    standard deviation of their frequencies. Of time trees, it takes the clades. The topological ESS
    is that of the series of distances to one focal tree of the run, for up to 100 choices of that
    tree. Tree lengths and root ages are compared between the runs by Gelman and Rubin's PSRF.

    The suggested burn-in is the number of first trees, up to half of those given, whose removal
    leaves the smallest standard error of the mean, if those clearly differ from the rest. It is the
    largest such number for the mean RF to the run's trees, the tree length and the root's age.

    Parameters
    ----------
    *runs : TreeSet, TreeScan or Bipartitions
        A set for each run, or one that was read from several files or from a log of several runs.
        A single run is assessed too. Drop the burn-in when you read them.
    log : path or sequence of paths, optional
        Each run's parameter log, which loses the same burn-in as its trees.
    metric : str
        Any metric of `distances`, for the ESS and the traces.
    approx : float, optional
        Estimate the distances, as in `distances`.

    Returns
    -------
    Convergence

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> convergence(simulate(seed=1), simulate(seed=2)).converged
    False
    """
    if not runs:
        raise InputError("convergence needs the runs' trees")
    distance = MetricOptions(
        metric, weights, "count", rooted, None, approx, seed, lambda_, support_from
    )
    with Options(
        distance.rooted,
        missing,
        device,
        threads,
        progress,
        max_memory,
        rooted_for=distance.rooted_for,
    ) as options:
        source = TreeSource.of(*runs, options=options)
        options = source.options
        distance = replace(distance, rooted=options.rooted)
        forest = harmonise_taxa(source.forest((*VALUES, *distance.columns_to_read)), options)
        refuse_a_summary_tree(forest)
        of_logs = parameters_beside(forest.metadata, log)
        return assess(Comparer.of(forest, distance, source), seed, of_logs)
