"""`parameter_summary`: what Tracer shows of parameter logs, and the PSRF between the runs."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis.convergence.mixing import (
    LEAST_ESS,
    MOST_PSRF,
    copied_runs,
    copies_text,
    psrf,
    tracer_ess,
)
from gpuphylo.errors import InputError
from gpuphylo.io.parameter_logs import Log, read_log
from gpuphylo.io.sampling import Sampling
from gpuphylo.result import Result, Table, table_of
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.files import PathName, distinct_endings
from gpuphylo.runtime.memory import memory_budget
from gpuphylo.runtime.messages import counted, listed, printable, quoted

ONE_RUN = "One run cannot prove convergence: give a second, independent one."
_FEWEST_ROWS = 3
_LAST_DIGITS = 1e-12  # as a share of a value; arithmetic alone moves a constant by less
_LEAST_SHARE_OF_A_STATE = 0.1


class Parameter(NamedTuple):
    parameter: str
    run: str
    mean: float
    median: float
    hpd_low: float
    hpd_high: float
    ess: float
    psrf: float


class Mixing(NamedTuple):
    parameter: str
    ess: float
    run: str
    """The one with that ESS, which is the lowest."""
    psrf: float

    @property
    def is_enough(self) -> bool:
        return self.ess >= LEAST_ESS and not self.psrf > MOST_PSRF


def psrf_text(value: float) -> str:
    shown = f"{value:,.3f}" if math.isfinite(value) else "infinite"
    return f"{shown}, {'within' if value <= MOST_PSRF else 'above'} the limit of {MOST_PSRF}"


@dataclass(frozen=True, eq=False, repr=False)
class ParameterSummary(Result):
    """The result of `parameter_summary`. Its plot shows the traces that have mixed worst.

    Attributes
    ----------
    parameters : tuple
        A named tuple for each `parameter` in each `run`, and in the run "all", which joins them end
        to end. It has the `mean`, the `median`, the 95 % interval from `hpd_low` to `hpd_high`, and
        the `ess`. Only "all" has a `psrf`. A parameter that never changes has neither. A
        discrete one has rows such as `root=Asia` for its frequent states, whose mean is a share.
    converged : bool
        Whether there are several runs, each with every ESS at least 200, and no PSRF is above 1.1.
        The runs must have the same parameters, and be no copies of each other.
    """

    _view = "traces.draw_traces"

    parameters: tuple[Parameter, ...]
    _logs: list[Log] = field(kw_only=True)
    _objections: tuple[str, ...] = field(kw_only=True)
    """Why the runs cannot be said to agree, whatever their ESS and PSRF."""

    @property
    def _mixing(self) -> dict[str, Mixing]:
        """Of the parameters that change. The worst come first."""
        found = []
        step = len(self._logs) + 1
        for start in range(0, len(self.parameters), step):
            *runs, joined = self.parameters[start : start + step]
            if not math.isnan(joined.ess):
                # A run that is stuck on one value has no ESS, and is the worst of all.
                ess, run = min((float(np.nan_to_num(row.ess)), row.run) for row in runs)
                found.append(Mixing(joined.parameter, ess, run, joined.psrf))
        found.sort(key=lambda one: (one.is_enough, one.ess))
        return {one.parameter: one for one in found}

    @property
    def _has_no_fault(self) -> bool:
        return not self._objections and all(one.is_enough for one in self._mixing.values())

    @property
    def converged(self) -> bool:
        return len(self._logs) > 1 and self._has_no_fault

    @property
    def _findings(self) -> str:
        return " ".join((*self._objections, self._on_mixing))

    @property
    def _on_mixing(self) -> str:
        if not (found := self._mixing.values()):
            return "No parameter of the logs changes."
        low = sum(one.ess < LEAST_ESS for one in found)
        worst = min(found, key=lambda one: one.ess)
        text = (
            f"The ESS is below {LEAST_ESS} for {low:,} of {counted(len(found), 'parameter')}; the "
            f"lowest is {worst.ess:,.0f}, for {quoted(worst.parameter)} in {printable(worst.run)}."
        )
        if len(self._logs) == 1:
            return text
        worst = max(found, key=lambda one: one.psrf)
        return f"{text} The highest PSRF, of {quoted(worst.parameter)}, is {psrf_text(worst.psrf)}."

    @property
    def summary(self) -> str:
        if len(self._logs) == 1:
            return f"{self._findings} {ONE_RUN}"
        outcome = "converged, by these tests" if self.converged else "not converged"
        return f"The parameters have {outcome}. {self._findings}"

    def to_columns(self) -> Table:
        return table_of(self.parameters, Parameter._fields)


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > _LAST_DIGITS * np.abs(values).max())


def _row(name: str, run: str, values: Array, between: float = math.nan) -> Parameter:
    ordered = np.sort(values)
    held = math.floor(0.95 * len(values) + 0.5)
    low = int(np.argmin(ordered[held - 1 :] - ordered[: len(values) - held + 1]))
    ess = tracer_ess(values) if _varies(values) else math.nan
    numbers = values.mean(), np.median(ordered), ordered[low], ordered[low + held - 1], ess, between
    return Parameter(name, run, *map(float, numbers))


def _as_numbers(name: str, runs: list[Array]) -> dict[str, list[Array]]:
    """A discrete parameter becomes a series of 0 and 1 for each state that is frequent in a run."""
    if all(values.dtype != object for values in runs):
        return {name: runs}
    runs = [values.astype(str) for values in runs]
    if len(np.unique(np.concatenate(runs))) == 1:
        return {}
    frequent = set()
    for values in runs:
        states, counts = np.unique(values, return_counts=True)
        frequent.update(states[counts >= _LEAST_SHARE_OF_A_STATE * len(values)].tolist())
    return {
        f"{name}={state}": [(values == state).astype(float) for values in runs]
        for state in sorted(frequent)
    }


def read_logs(paths: Sequence[PathName]) -> list[Log]:
    """Each under the shortest name that tells it from the others, and from the run `all`."""
    full = [os.fspath(path) for path in paths]
    names = list(map(os.path.basename, full))
    if len({*names, "all"}) <= len(names):
        names = (
            distinct_endings(full)
            if len({*full, "all"}) > len(full)
            else [f"{name} ({k})" for k, name in enumerate(names, 1)]
        )
    return [log for path, name in zip(paths, names, strict=True) for log in read_log(path, name)]


def summarise(logs: Sequence[Log], burnins: Sequence[int]) -> ParameterSummary:
    for log, burnin in zip(logs, burnins, strict=True):
        if len(log.states) - burnin < _FEWEST_ROWS:
            raise InputError(
                f"{printable(log.name)}: it has {counted(len(log.states), 'row')}, and a "
                f"burn-in of {burnin:,} leaves fewer than {_FEWEST_ROWS}."
            )
    logs = [log.take(slice(burnin, None)) for log, burnin in zip(logs, burnins, strict=True)]
    names = list(dict.fromkeys(name for log in logs for name in log.columns))
    objections = []
    if partial := [name for name in names if any(name not in log.columns for log in logs)]:
        objections.append(f"Not every log has {listed(partial)}, so they are not of one analysis.")
    series: dict[str, list[Array]] = {}
    for name in (name for name in names if name not in partial):
        series |= _as_numbers(name, [log.columns[name] for log in logs])
    rows = []
    for name, runs in series.items():
        runs = [values[np.abs(values) < 1e150] for values in runs]
        if min(map(len, runs)) >= _FEWEST_ROWS:
            joined = np.concatenate(runs)
            rows += [_row(name, log.name, values) for log, values in zip(logs, runs, strict=True)]
            rows.append(_row(name, "all", joined, psrf(runs) if _varies(joined) else math.nan))
        elif max(map(len, runs)) >= _FEWEST_ROWS:
            objections.append(f"{quoted(name)} is NaN or infinite in some runs, and not in others.")
    if not rows:
        raise InputError(f"{listed([log.name for log in logs])}: there is no parameter to sum up.")
    logs = [
        log._replace(columns={name: runs[k] for name, runs in series.items()})
        for k, log in enumerate(logs)
    ]
    values = {log.name: (log.states, np.array(list(log.columns.values()))) for log in logs}
    if copies := copied_runs(values):
        objections.append(copies_text(copies))
    return ParameterSummary(tuple(rows), _logs=logs, _objections=tuple(objections))


def parameter_summary(
    *logs: PathName, burnin: int | float | str | None = None, max_memory: int | str | None = None
) -> ParameterSummary:
    """The means, intervals, ESS and PSRF of the parameters in BEAST, MrBayes or RevBayes logs.

    The ESS and the intervals are Tracer's. A log that is still being written is read up to its last
    whole row. `convergence` takes the logs too, and judges them together with the trees.

    Parameters
    ----------
    *logs : str or os.PathLike
        A log for each run.
    burnin : int, float or str, optional
        The first rows to drop from each run: a number, a fraction such as 0.25, or "25%".

    Returns
    -------
    ParameterSummary

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = pathlib.Path(folder, "run.log")
    ...     _ = log.write_text("state rate\\n0 9\\n10 1\\n20 2\\n30 6\\n")
    ...     parameter_summary(log, burnin=1).parameters[0][:4]
    ('rate', 'run.log', 3.0, 2.0)
    """
    if not logs:
        raise InputError("give the runs' trees, or their logs")
    sampling = Sampling(burnin)
    with memory_budget(max_memory):
        runs = read_logs(logs)
        return summarise(runs, [sampling.burnin(len(run.states)) for run in runs])
