"""`convergence`: do MCMC runs agree, and has each explored enough?"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.distance.matrix import in_memory
from gpuphylo.analysis.distance.subsets import compare_rows
from gpuphylo.analysis.result import Result, Table, table_of
from gpuphylo.engine.devices import Engine, choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import note, printable
from gpuphylo.runtime.options import random_seed
from gpuphylo.runtime.randomness import permutations
from gpuphylo.splits.profile import SplitProfile, build_profile
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.treeset import TreeSet, as_set, join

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
    _view = "sets.draw_convergence"

    asdsf: float
    max_sdsf: float
    runs: tuple[Run, ...]
    frequencies: Array
    """(runs, splits), for the splits in a tenth or more of some run."""
    _traces: list[tuple[Array, Array]] = field(kw_only=True)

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

    def _summary(self) -> str:
        return self.verdict

    def _table(self) -> Table:
        return table_of(self.runs, Run._fields)


def effective_size(series: Array) -> float:
    """By Geyer's initial positive sequence of autocorrelations; at most the series' length."""
    size, centred = len(series), series - series.mean()
    if not centred.any():
        return float(size)
    covariances = np.fft.irfft(abs(np.fft.rfft(centred, 2 * size)) ** 2)[:size]
    pairs = covariances[: size // 2 * 2].reshape(-1, 2).sum(axis=1) / covariances[0]
    time = 2 * pairs[: np.argmax(np.append(pairs, 0) <= 0)].sum() - 1
    return round(size / max(float(time), 1), 3)


def assess(profile: SplitProfile, metadata: TreeMetadata, seed: int, engine: Engine) -> Convergence:
    members = metadata.by_run()
    shares = np.array([profile.counts_in(trees) / len(trees) for trees in members.values()])
    shares = shares[:, (shares >= 0.1).any(axis=0)]
    deviations = shares.std(axis=0, ddof=1) if len(members) > 1 else np.array([math.nan])
    runs, traces, landmark = [], [], next(iter(members.values()))[-1]
    for name, trees in members.items():
        focal = np.append(landmark, trees[permutations(len(trees), 1, seed)[0, :_FOCAL_TREES]])
        job = compare_rows(
            profile, metadata, np.append(focal, trees), engine.threads, len(focal)
        ).job
        trace, *series = in_memory(job, False, engine)
        sizes = [effective_size(own) for own in series]
        runs.append(Run(name, len(trees), float(np.median(sizes)), min(sizes)))
        others = trees != landmark
        traces.append((metadata.records["sample"][trees][others], trace[others]))
    mean = float(deviations.mean()) if deviations.size else 0.0
    return Convergence(mean, float(deviations.max(initial=0)), tuple(runs), shares, _traces=traces)


def note_burnin(metadata: TreeMetadata) -> None:
    if metadata.has_first_samples():
        note("No burn-in was dropped; MrBayes drops a quarter, which is --burnin 25%.")


def convergence(
    *runs: TreeSet,
    seed: int = 0,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Convergence:
    """Compare MCMC runs: a set read from several files, or several sets. Drop the burn-in first.

    ASDSF is MrBayes's: the mean, over splits in a tenth or more of some run, of the standard
    deviation of their frequencies. Topological ESS is that of the series of RF distances to one
    tree of the run, for up to 100 seeded choices of it.

    >>> from gpuphylo import simulate
    >>> convergence(simulate(seed=1), simulate(seed=2)).converged
    False
    """
    if not runs:
        raise InputError("convergence needs the runs' trees")
    engine, sets = choose_engine(device, threads, progress), [as_set(run) for run in runs]
    trees = intake.settled(
        join(sets, engine.threads) if sets[1:] else sets[0], missing, rooted, engine.threads
    )
    if len(files := list(trees._origins.by_run())) < 2:
        raise InputError(
            f"{printable(files[0])} is one run, and agreement takes two or more: give a file for "
            "each"
        )
    intake.warn_of_weights(trees._origins, "convergence")
    note_burnin(trees._origins)
    return assess(
        build_profile(trees._topology(), bool(rooted), engine.threads),
        trees._origins,
        random_seed(seed),
        engine,
    )
