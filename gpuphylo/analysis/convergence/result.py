"""The result of `convergence`, and its verdict."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.convergence.mixing import (
    LEAST_ESS,
    MOST_PSRF,
    copies_text,
)
from gpuphylo.analysis.convergence.parameters import ONE_RUN, Parameter, ParameterSummary, psrf_text
from gpuphylo.result import Result, Table, table_of
from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.names import name_list

MOST_ASDSF = 0.01


def standard_deviations(shares: Array) -> Array:
    """Of each split's frequency, between the runs."""
    return shares.std(axis=0, ddof=1) if len(shares) > 1 else np.full(shares.shape[1], np.nan)


class Run(NamedTuple):
    name: str
    trees: int
    ess: float
    """The median over the focal trees."""
    min_ess: float
    frechet_ess: float
    length_ess: float
    root_age_ess: float
    suggested_burnin: int
    halves_asdsf: float


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Result):
    """The result of `convergence`. Its table has a row for each run.

    Attributes
    ----------
    asdsf : float
        The average standard deviation of split frequencies between the runs; NaN for one run.
    max_sdsf : float
        The largest of those standard deviations.
    length_psrf, root_age_psrf : float
        The potential scale reduction factors of the tree length and of the root's age, which are
        near 1 if the runs agree. NaN for one run, and where the trees have no such value, or all
        have the same.
    runs : tuple
        A named tuple for each run: its `name`, its number of `trees`, and the median `ess` and the
        `min_ess` over the focal trees. `frechet_ess` is the Fréchet correlation ESS, and
        `length_ess` and `root_age_ess` are NaN where trees have no such value, or it never changes.
        `suggested_burnin` counts trees from the start of the file. `halves_asdsf` is the ASDSF
        between the run's own two halves.
    frequencies : numpy.ndarray
        A row for each run, and a column for each split that is in a tenth or more of some run.
    converged : bool
        Whether the ASDSF is at most 0.01, every run's ESS at least 200, and no PSRF above 1.1.
        That includes the parameters of any logs. One run never has, nor have two copies of one.
    parameters : tuple
        The rows of `parameter_summary`, if logs were given.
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
    length_psrf: float = field(default=math.nan, kw_only=True)
    root_age_psrf: float = field(default=math.nan, kw_only=True)
    _of_logs: ParameterSummary | None = field(default=None, kw_only=True)
    _copies: tuple[str, str] | None = field(default=None, kw_only=True)
    _label: str = field(kw_only=True)
    _halves: Array = field(kw_only=True)
    """The split frequencies in the two halves of the first run."""
    _on_burnin: str = field(kw_only=True)
    _traces: list[tuple[Array, Array]] = field(kw_only=True)
    _sides: Callable[[], Iterator[tuple[str, ...]]] = field(kw_only=True)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._of_logs.parameters if self._of_logs else ()

    @property
    def _logs_pass(self) -> bool:
        return self._of_logs is None or self._of_logs._has_no_fault

    @property
    def _psrfs(self) -> dict[str, float]:
        named = {"tree length": self.length_psrf, "root age": self.root_age_psrf}
        return {name: value for name, value in named.items() if not math.isnan(value)}

    @property
    def converged(self) -> bool:
        return (
            self.asdsf <= MOST_ASDSF
            and min(run.ess for run in self.runs) >= LEAST_ESS
            and max(self._psrfs.values(), default=1) <= MOST_PSRF
            and self._logs_pass
            and self._copies is None
        )

    @property
    def _is_doubtful(self) -> bool:
        if self.runs[1:]:
            return not self.converged
        return self.runs[0].ess < LEAST_ESS or not self._logs_pass

    @property
    def verdict(self) -> str:
        ess = min(run.ess for run in self.runs)
        mixing = (
            f"topological ESS is {ess:,.0f}, {'at least' if ess >= LEAST_ESS else 'below'} the "
            f"{LEAST_ESS} wanted"
        )
        of_logs = f" {self._of_logs._findings}" if self._of_logs else ""
        if len(self.runs) == 1:
            halves = self.runs[0].halves_asdsf
            agreement = (
                "" if math.isnan(halves) else f" The ASDSF between its halves is {halves:.4f}."
            )
            return f"The chain's {mixing}.{agreement}{of_logs} {ONE_RUN}"
        if self._copies:
            return f"The runs have not been shown to converge: {copies_text(self._copies)}"
        outcome = "converged, by these tests" if self.converged else "not converged"
        sentences = [
            f"The runs have {outcome}: ASDSF is {self.asdsf:.6f}, "
            f"{'within' if self.asdsf <= MOST_ASDSF else 'above'} the limit of {MOST_ASDSF} (the "
            f"maximum is {self.max_sdsf:.6f}), and the lowest run's {mixing}."
        ]
        for name, value in self._psrfs.items():
            sentences.append(f"The PSRF of the {name} is {psrf_text(value)}.")
        return " ".join(sentences) + of_logs

    @property
    def summary(self) -> str:
        return f"{self.verdict} {self._on_burnin}".strip()

    def to_columns(self) -> Table:
        return table_of(self.runs, Run._fields)

    def parameters_frame(self) -> Any:
        """`parameters` as a table.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas

        return pandas.DataFrame(self.parameters, columns=Parameter._fields)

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
        deviations = standard_deviations(self.frequencies)
        splits = list(map(name_list, self._sides()))
        return pandas.DataFrame({"split": splits, **columns, "sdsf": deviations})
