"""Where a whole distance matrix goes: memory, a file, or a stream."""

import math
from typing import IO

from gpuphylo.analysis.distance.formats import encoding
from gpuphylo.analysis.distance.measure import Comparison
from gpuphylo.engine import scheduler
from gpuphylo.engine.backend import DeviceArray
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.devices import Engine, device_memory
from gpuphylo.engine.sinks import ArraySink, StreamSink, result_shape
from gpuphylo.engine.tiles import Job, Pairs
from gpuphylo.errors import InputError
from gpuphylo.files import PathName, is_gzip, whole_file
from gpuphylo.memory import require_disk, require_memory
from gpuphylo.messages import size_text

_SMALLER = "keep one triangle (--condensed), narrow the type (--dtype uint16), or use --thin."
_LABEL = "Distances"


def check_condensed(pairs: Pairs, condensed: bool) -> None:
    if condensed and not pairs.symmetric:
        raise InputError("--condensed is one triangle of a single set; it cannot go with --against")


def in_memory(
    job: Job, condensed: bool, engine: Engine, keep_on_device: bool = False
) -> DeviceArray:
    size = math.prod(result_shape(job.pairs, condensed)) * job.dtype.itemsize
    if not keep_on_device:
        require_memory(size, "the matrix", f"Write it to a file (-o, or out=), {_SMALLER}")
    owner = engine.first if keep_on_device else CpuBackend(1)
    with device_memory(owner, f"a matrix of {size_text(size)}"):
        sink = ArraySink(job.pairs, job.dtype, condensed, owner)
    scheduler.run(job, sink, engine, _LABEL)
    return sink.array


def to_stream(
    comparison: Comparison, stream: IO[bytes], format: str, condensed: bool, engine: Engine
) -> None:
    header, encode, upper, _ = encoding(comparison, format, condensed, compress=False)
    stream.write(header)
    scheduler.run(comparison.job, StreamSink(stream, encode, upper), engine, _LABEL)


def to_file(
    comparison: Comparison, path: PathName, format: str, condensed: bool, engine: Engine
) -> None:
    header, encode, upper, size = encoding(comparison, format, condensed, is_gzip(path))
    require_disk(size, path, f"Choose another disk, {_SMALLER}")
    with whole_file(path) as stream:
        stream.write(header)
        scheduler.run(comparison.job, StreamSink(stream, encode, upper), engine, _LABEL)
