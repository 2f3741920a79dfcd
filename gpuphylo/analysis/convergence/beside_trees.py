"""Parameter logs that go with runs of trees, and so lose the same burn-in."""

import os
from collections.abc import Sequence

import numpy as np

from gpuphylo.analysis.convergence.parameters import ParameterSummary, read_logs, summarise
from gpuphylo.errors import InputError
from gpuphylo.io.parameter_logs import Log
from gpuphylo.runtime.files import PathName
from gpuphylo.runtime.messages import counted
from gpuphylo.trees.metadata import TreeMetadata

Logs = PathName | Sequence[PathName] | None


def paths_of(logs: Logs) -> list[PathName]:
    return [logs] if isinstance(logs, str | os.PathLike) else list(logs or ())


def _burnin(log: Log, run: TreeMetadata) -> int:
    """The rows from before the run's first tree. The log may have been sampled at other steps."""
    first = run.records[0]
    file = run.files[first["file"]]
    dropped = int(first["sample"]) - 1
    generations = run.generations()
    # The trees and the log of one run end at about the same state.
    if generations[0] >= 0 and abs(generations[-1] - log.states[-1]) <= 0.1 * log.states[-1]:
        return int(np.searchsorted(log.states, generations[0])) if dropped else 0
    size = file.run_sizes[first["run"]] if file.run_sizes else int(run.records["sample"][-1])
    return dropped * len(log.states) // size


def parameters_beside(metadata: TreeMetadata, paths: Logs) -> ParameterSummary | None:
    if not (logs := read_logs(paths_of(paths))):
        return None
    runs = [metadata.take(trees) for trees in metadata.by_run().values()]
    if len(logs) != len(runs):
        raise InputError(
            f"the trees are of {counted(len(runs), 'run')}, and the logs of {len(logs):,}. Give "
            "a log for each run, in the order of the tree files."
        )
    return summarise(logs, list(map(_burnin, logs, runs)))
