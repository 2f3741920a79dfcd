"""A forest as the plain dictionary that pickles store. Every earlier version must still open."""

import os
from typing import Any

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, RaggedArray
from gpuphylo.trees.column import Column
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import RECORD, TreeFile, TreeMetadata
from gpuphylo.trees.node_table import LABEL, LENGTH, NodeTable

VERSION = 3
_OF_FILES = (
    "name",
    "path",
    "trees",
    "is_mcmc_log",
    "runs",
    "run_sizes",
    "generations",
    "traces",
    "intervals",
)


def to_state(forest: Forest) -> dict[str, Any]:
    table = forest.node_table
    metadata = forest.metadata
    files = [file.__getstate__() for file in metadata.files]
    return {
        "version": VERSION,
        "taxa": forest.taxa,
        "offsets": table.offsets,
        "nodes": table.nodes,
        "columns": {
            name: (column.values, column.missing, column.pool and column.pool.pair)
            for name, column in ((name, one.compact()) for name, one in table.columns.items())
        },
        "files": [{key: file[key] for key in _OF_FILES} for file in files],
        "other_inputs": metadata.__getstate__()["other_inputs"],
        **{name: metadata.records[name].copy() for name in RECORD.names or ()},
    }


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had two fixed columns, knew a file only by its name, and took it for one run."""
    columns = {
        LENGTH: (state["lengths"], np.nan, None),
        LABEL: (state["labels"], -1, (state["label_offsets"], state["label_text"])),
    }
    return state | {
        "columns": {name: column for name, column in columns.items() if column[0].size},
        "files": [
            {"name": name, "path": os.path.realpath(name) if os.path.isfile(name) else None}
            for name in state["files"]
        ],
        "other_inputs": (),
        "run": 0,
        "sample": state["number"],
    }


def _for_kernels(array: Array) -> Array:
    """A read-only array would have every kernel compiled a second time."""
    return np.require(array, requirements=("C", "W"))


def from_state(state: dict[str, Any]) -> Forest:
    """Version 2 has paths in place of their digests, and knows nothing of generations."""
    if state["version"] > VERSION:
        raise InputError("these trees were pickled by a newer gpuphylo; upgrade to open them")
    if state["version"] == 1:
        state = _from_version_1(state)
    records = np.empty(len(state["number"]), RECORD)
    for name in RECORD.names or ():
        records[name] = state[name]
    columns = {
        name: Column(_for_kernels(values), missing, pool and RaggedArray(*map(_for_kernels, pool)))
        for name, (values, missing, pool) in state["columns"].items()
    }
    table = NodeTable(_for_kernels(state["offsets"]), _for_kernels(state["nodes"]), columns)
    files = tuple(TreeFile(**file) for file in state["files"])
    return Forest(table, state["taxa"], TreeMetadata(files, records, state["other_inputs"]))
