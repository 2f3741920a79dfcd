"""Parameter logs that go with runs of trees, and so lose the same burn-in."""

import os
import re
from collections.abc import Sequence

import numpy as np

from gpuphylo.analysis.convergence.parameters import ParameterSummary, read_logs, summarise
from gpuphylo.errors import InputError
from gpuphylo.io.parameter_logs import Log
from gpuphylo.runtime.files import PathName
from gpuphylo.runtime.messages import counted, note, printable, warn
from gpuphylo.trees.metadata import TreeMetadata

Logs = PathName | Sequence[PathName] | None

_STATE = re.compile(r"(?:state_|gen\.|rep\.)?(\d{1,18})", re.I)


def paths_of(logs: Logs) -> list[PathName]:
    return [logs] if isinstance(logs, str | os.PathLike) else list(logs or ())


def _burnin(log: Log, run: TreeMetadata) -> int:
    """A share is of the log's rows. A number counts trees, which may be sampled at other steps."""
    file, dropped = run.files[run.records["file"][0]], int(run.records["sample"][0]) - 1
    size, rows = file.trees // max(len(file.runs), 1), len(log.states)
    if file.burnin_share and abs(dropped - file.burnin_share * size) < 1:
        return int(file.burnin_share * rows)
    if not dropped or rows == size:
        return dropped
    first, last = (_STATE.fullmatch(name or "") for name in run.records["name"][[0, -1]])
    # The trees and the log of one run end at about the same state.
    if first and last and abs(int(last[1]) - log.states[-1]) <= 0.1 * log.states[-1]:
        before = int(np.searchsorted(log.states, int(first[1])))
        note(f"{printable(log.name)}: the burn-in is its {before:,} rows before state {first[1]}.")
        return before
    warn(
        f"{printable(log.name)} has {counted(rows, 'row')}, and its run {counted(size, 'tree')}. "
        f"The first {dropped:,} of each were dropped; give the burn-in as a share, such as 10%."
    )
    return dropped


def parameters_beside(metadata: TreeMetadata, paths: Logs) -> ParameterSummary | None:
    if not (logs := read_logs(paths_of(paths))):
        return None
    runs = [metadata.take(trees) for trees in metadata.by_run().values()]
    if len(logs) != len(runs):
        raise InputError(
            f"the trees are of {counted(len(runs), 'run')}, and the logs of {len(logs):,}. Give "
            "--log once for each run, in the order of the tree files."
        )
    return summarise(logs, list(map(_burnin, logs, runs)))
