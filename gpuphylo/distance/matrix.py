"""A whole distance matrix in memory."""

import math

import numpy as np

from gpuphylo.engine import scheduler
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.devices import Engine, device_memory
from gpuphylo.engine.sinks import ArraySink, result_shape
from gpuphylo.engine.tiles import Job, Pairs
from gpuphylo.errors import InputError
from gpuphylo.runtime.backend import DeviceArray
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.messages import size_text

IF_SLOW = "--thin K takes a sample of the trees."


def ways_to_shrink(job: Job, condensed: bool) -> list[str]:
    """The remedies for a matrix that is too large, as far as they apply to this one."""
    remedies = ["keep one triangle (--condensed)"] if job.pairs.symmetric and not condensed else []
    narrower = np.dtype(np.float32 if job.dtype.kind == "f" else np.uint16)
    if narrower.itemsize < job.dtype.itemsize:
        remedies.append(f"narrow the type (--dtype {narrower}) if the values fit")
    return [*remedies, *fewer_trees(job.pairs.rows), "do without it (--summary, or nearest)"]


def check_condensed(pairs: Pairs, condensed: bool) -> None:
    if condensed and not pairs.symmetric:
        raise InputError("--condensed is one triangle of a single set; it cannot go with --against")


def in_memory(
    job: Job, condensed: bool, engine: Engine, keep_on_device: bool = False
) -> DeviceArray:
    check_condensed(job.pairs, condensed)
    size = math.prod(result_shape(job.pairs, condensed)) * job.dtype.itemsize
    if not keep_on_device:
        remedies = ["write it to a file (-o, or out=)", *ways_to_shrink(job, condensed)]
        require_memory(size, "the matrix", remedies)
    owner = engine.first if keep_on_device else CpuBackend(1)
    with device_memory(owner, f"a matrix of {size_text(size)}"):
        sink = ArraySink(job.pairs, job.dtype, condensed, owner)
    scheduler.run(job, sink, engine=engine, label="Distances", advice=IF_SLOW)
    return sink.array
