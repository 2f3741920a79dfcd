"""`convergence`: do MCMC runs agree, and has each explored enough?"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.arrays.statistics import named
from gpuphylo.analysis.cautions import warn_of_weights
from gpuphylo.analysis.distance.comparer import Comparer
from gpuphylo.analysis.distance.matrix import in_memory
from gpuphylo.analysis.harmonise import (
    harmonise_taxa,
)
from gpuphylo.analysis.inputs import AnalysisOptions, Trees, rooting_for
from gpuphylo.analysis.result import Result, Table, table_of
from gpuphylo.engine.devices import choose_engine
from gpuphylo.errors import InputError
from gpuphylo.metrics.options import MetricOptions
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import note, printable
from gpuphylo.runtime.options import random_seed
from gpuphylo.runtime.randomness import permutations
from gpuphylo.splits.clades import Clades
from gpuphylo.trees.forest import join
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.names import name_list

MOST_ASDSF, LEAST_ESS = 0.01, 200
_FOCAL_TREES = 100


class Run(NamedTuple):
    name: str
    trees: int
    ess: float
    """The median over the focal trees."""
    min_ess: float


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Result):
    """The result of `convergence`. Its table has a row for each run.

    Attributes
    ----------
    asdsf : float
        The average standard deviation of split frequencies between the runs.
    max_sdsf : float
        The largest of those standard deviations.
    runs : tuple
        A named tuple for each run: its `name`, its number of `trees`, and the median `ess` and the
        `min_ess` over the focal trees.
    frequencies : numpy.ndarray
        A row for each run, and a column for each split that is in a tenth or more of some run.
    converged : bool
        Whether the ASDSF is at most 0.01 and every run's ESS at least 200.
    verdict : str
        The outcome in plain sentences.
    metric : str
        The metric of the ESS and the traces.
    """

    _view = "sets.draw_convergence"

    asdsf: float
    max_sdsf: float
    runs: tuple[Run, ...]
    frequencies: Array
    metric: str = field(default="rf", kw_only=True)
    _label: str = field(kw_only=True)
    _traces: list[tuple[Array, Array]] = field(kw_only=True)
    _sides: Callable[[], Iterator[tuple[str, ...]]] = field(kw_only=True)

    @property
    def converged(self) -> bool:
        return self.asdsf <= MOST_ASDSF and min(run.ess for run in self.runs) >= LEAST_ESS

    @property
    def verdict(self) -> str:
        ess = min(run.ess for run in self.runs)
        mixing = (
            f"topological ESS is {ess:,.0f}, {'at least' if ess >= LEAST_ESS else 'below'} the "
            f"{LEAST_ESS} wanted"
        )
        if len(self.runs) == 1:
            return (
                f"The chain's {mixing}. One run cannot show convergence: give a second, "
                "independent one."
            )
        outcome = "converged, by these tests" if self.converged else "not converged"
        return (
            f"The runs have {outcome}: ASDSF is {self.asdsf:.6f}, "
            f"{'within' if self.asdsf <= MOST_ASDSF else 'above'} the limit of {MOST_ASDSF} (the "
            "maximum is "
            f"{self.max_sdsf:.6f}), and the lowest run's {mixing}."
        )

    @property
    def summary(self) -> str:
        return self.verdict

    def to_columns(self) -> Table:
        return table_of(self.runs, Run._fields)

    def splits_frame(self) -> Any:
        """`frequencies` as a labelled table, with a row for each of its splits.

        Returns
        -------
        pandas.DataFrame
            The `split` as its taxa, its `frequency_NAME` in each run, and their standard deviation
            `sdsf`. An unrooted split is its side without the first taxon.
        """
        import pandas

        by_run = zip(self.runs, self.frequencies, strict=True)
        columns = {f"frequency_{run.name}": shares for run, shares in by_run}
        deviations = self.frequencies.std(axis=0, ddof=1)
        splits = list(map(name_list, self._sides()))
        return pandas.DataFrame({"split": splits, **columns, "sdsf": deviations})


def _sides(clades: Clades, splits: Array, taxa: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    return named(clades.members(splits), taxa)


def effective_size(series: Array) -> float:
    """By Geyer's initial positive sequence of autocorrelations; at most the series' length."""
    size, centred = len(series), series - series.mean()
    if not centred.any():
        return float(size)
    covariances = np.fft.irfft(abs(np.fft.rfft(centred, 2 * size)) ** 2)[:size]
    pairs = covariances[: size // 2 * 2].reshape(-1, 2).sum(axis=1) / covariances[0]
    time = 2 * pairs[: np.argmax(np.append(pairs, 0) <= 0)].sum() - 1
    return round(size / max(float(time), 1), 3)


def assess(comparer: Comparer, seed: int) -> Convergence:
    profile, engine = comparer.profile, comparer.engine
    assert profile is not None
    metadata, members = profile.metadata, profile.metadata.by_run()
    shares = np.array([profile.counts_in(trees) / len(trees) for trees in members.values()])
    frequent = np.flatnonzero((shares >= 0.1).any(axis=0))
    shares = shares[:, frequent]
    sides = partial(_sides, Clades(profile, frequent, engine.threads), frequent, profile.taxa)
    deviations = shares.std(axis=0, ddof=1) if len(members) > 1 else np.array([math.nan])
    runs, traces, landmark = [], [], next(iter(members.values()))[-1]
    for name, trees in members.items():
        focal = np.append(landmark, trees[permutations(len(trees), 1, seed)[0, :_FOCAL_TREES]])
        plan = comparer.among(np.append(focal, trees), len(focal))
        trace, *series = in_memory(plan.job, False, plan.engine)
        sizes = [effective_size(distances) for distances in series]
        runs.append(Run(name, len(trees), float(np.median(sizes)), min(sizes)))
        others = trees != landmark
        traces.append((metadata.records["sample"][trees][others], trace[others]))
    mean = float(deviations.mean()) if deviations.size else 0.0
    return Convergence(
        mean,
        float(deviations.max(initial=0)),
        tuple(runs),
        shares,
        metric=comparer.options.metric,
        _label=comparer.options.label,
        _traces=traces,
        _sides=sides,
    )


def note_burnin(metadata: TreeMetadata) -> None:
    if metadata.has_first_samples():
        note("No burn-in was dropped; MrBayes drops a quarter, which is --burnin 25%.")


def convergence(
    *runs: Trees,
    metric: str = "rf",
    weights: str = "length",
    lambda_: float = 0.0,
    approx: float | None = None,
    seed: int = 0,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Convergence:
    """Test whether MCMC runs agree, and whether each has explored enough.

    The ASDSF is that of MrBayes: the mean, over the splits in a tenth or more of some run, of the
    standard deviation of their frequencies. The topological ESS is that of the series of
    distances to one focal tree of the run, for up to 100 choices of that tree.

    Parameters
    ----------
    *runs : TreeSet, TreeScan or Bipartitions
        Several sets, or one that was read from several files or from a log of several runs. Drop
        the burn-in when you read them.
    metric : str
        Any metric of `distances`, for the ESS and the traces.
    weights : {"length", "support"}
        For "wrf" and "kf", as in `distances`.
    lambda_ : float
        For "path" and "kc", as in `distances`.
    approx : float, optional
        Estimate the distances, as in `distances`.
    seed : int
        For the random choices. The same seed gives the same result on any device.
    rooted : bool
        Whether to use clades, not unrooted splits.
    missing : "common", optional
        Prune trees that differ in their taxa to those that all hold. Otherwise they are an error.
    device : str
        "auto", "cpu", "gpu", or cards by number, as in "gpu:0,1".
    threads : int, optional
        By default, one for each core that the process may use.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.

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
    seed, rooted = random_seed(seed), rooting_for(rooted, *runs)
    distance = MetricOptions(metric, weights, "count", rooted, None, approx, seed, lambda_)
    options = AnalysisOptions(distance.rooted, missing, choose_engine(device, threads, progress))
    parts = [(options.load if distance.columns else options.load_topologies)(run) for run in runs]
    forest = harmonise_taxa(join(parts, options.threads) if parts[1:] else parts[0], options)
    if len(names := list(forest.metadata.by_run())) < 2:
        raise InputError(
            f"{printable(names[0])} is one run, and agreement takes two or more: give a file for "
            "each"
        )
    warn_of_weights(forest.metadata, "convergence")
    note_burnin(forest.metadata)
    return assess(Comparer.of(forest, distance, options.engine), seed)
