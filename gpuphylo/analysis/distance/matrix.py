"""Where a whole distance matrix goes: memory, a file, or a stream."""

import contextlib
import math
import os
import re
import secrets
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpuphylo import __version__
from gpuphylo.analysis.distance.planning import DistancePlan
from gpuphylo.engine import scheduler
from gpuphylo.engine.backend import DeviceArray
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.devices import Engine, device_memory
from gpuphylo.engine.sinks import ArraySink, StreamSink, result_shape
from gpuphylo.engine.tiles import Job, Pairs
from gpuphylo.errors import InputError
from gpuphylo.io.checkpoint import Checkpoint, Position, beside
from gpuphylo.io.matrix_formats import encoding, tree_labels
from gpuphylo.io.stores import FileStore, Store, StoreSink, ZarrStore
from gpuphylo.runtime.files import PathName, is_gzip, is_special, naming_errors, whole_file
from gpuphylo.runtime.lock import only_writer
from gpuphylo.runtime.memory import fewer_trees, require_disk, require_memory
from gpuphylo.runtime.messages import note, size_text

_LABEL = "Distances"


def _ways_to_shrink(job: Job, condensed: bool) -> list[str]:
    """The remedies for a matrix that is too large, as far as they apply to this one."""
    remedies = ["keep one triangle (--condensed)"] * (job.pairs.symmetric and not condensed)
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
        remedies = ["write it to a file (-o, or out=)", *_ways_to_shrink(job, condensed)]
        require_memory(size, "the matrix", remedies)
    owner = engine.first if keep_on_device else CpuBackend(1)
    with device_memory(owner, f"a matrix of {size_text(size)}"):
        sink = ArraySink(job.pairs, job.dtype, condensed, owner)
    scheduler.run(job, sink, engine, _LABEL)
    return sink.array


def to_stream(
    comparison: DistancePlan,
    stream: IO[bytes],
    format: str,
    condensed: bool,
    engine: Engine,
    compress: bool = False,
) -> None:
    check_condensed(comparison.job.pairs, condensed)
    form = encoding(comparison, format, condensed, compress)
    stream.write(form.header)
    sink = StreamSink(stream, form.encode, form.upper)
    sink.bytes_a_cell = form.bytes_a_cell
    scheduler.run(comparison.job, sink, engine, _LABEL)


def _description(comparison: DistancePlan, format: str, condensed: bool) -> dict[str, Any]:
    """Everything but the trees that decides the output."""
    job, measure = comparison.job, comparison.measure
    options = asdict(measure) | {
        "rooted": bool(measure.rooted),
        "seed": int(measure.seed) if measure.approx else None,
    }
    shape = {"trees": job.pairs.rows, "against": job.pairs.others, "condensed": bool(condensed)}
    return (
        options
        | shape
        | {
            "approx": measure.approx and float(measure.approx),
            "dtype": job.dtype.name,
            "format": format,
        }
    )


def _zarr_store(comparison: DistancePlan, condensed: bool) -> Store:
    job, (rows, columns) = comparison.job, tree_labels(comparison)
    names = {"tree": rows} if condensed else {"tree": rows, "other": columns}
    files = [os.path.basename(file.name) for file in comparison.metadata.files]
    made = _description(comparison, "zarr", condensed) | {
        "files": files,
        "gpuphylo_version": __version__,
    }
    return ZarrStore(result_shape(job.pairs, condensed), job.dtype, names, made)


def _remove(partial: Path) -> None:
    shutil.rmtree(partial) if partial.is_dir() else partial.unlink(missing_ok=True)


def _remove_leftovers(target: Path) -> None:
    """Remove what killed runs without `resume` have left, so that it does not pile up."""
    unfinished = re.compile(re.escape(target.name) + r"(\.[0-9a-f]{8})?\.unfinished")
    with contextlib.suppress(OSError):
        for name in filter(unfinished.fullmatch, os.listdir(target.parent)):
            _remove(target.parent / name)


def to_file(
    comparison: DistancePlan,
    path: PathName,
    format: str,
    condensed: bool,
    engine: Engine,
    resume: bool = False,
) -> None:
    if is_special(path):
        with whole_file(path) as stream:
            return to_stream(comparison, stream, format, condensed, engine, is_gzip(path))
    check_condensed(comparison.job.pairs, condensed)
    form, rows = encoding(comparison, format, condensed, is_gzip(path)), comparison.job.pairs.rows
    store = _zarr_store(comparison, condensed) if format == "zarr" else FileStore(form.header)
    target, checkpoint, position = Path(os.path.realpath(path)), None, Position()
    # With a name of its own, a run that has lost the lock cannot write into another's matrix.
    partial = beside(target, ".partial" if resume else f".{secrets.token_hex(4)}.unfinished")
    with (
        naming_errors(path),
        only_writer(target) as confirm_lock,
        contextlib.ExitStack() as cleanup,
    ):
        _remove_leftovers(target)
        if resume:
            checkpoint = Checkpoint(
                target, comparison.digest(), _description(comparison, format, condensed)
            )
            position = checkpoint.load() if partial.exists() else position
        else:
            cleanup.callback(_remove, partial)
        remedies = _ways_to_shrink(comparison.job, condensed)
        require_disk(form.least_bytes - position.offset, path, remedies)
        if checkpoint and not position.offset:
            checkpoint.remove()  # it must never describe a partial copy that is being started anew
        is_whole = store.open(partial, position)
        cleanup.callback(store.close)
        if checkpoint and not is_whole:
            raise checkpoint.refuse("the partial matrix is shorter than its checkpoint says")
        if position.rows:
            note(f"Resuming: {position.rows:,} of {rows:,} rows are done.")
        sink = StoreSink(store, form.encode, form.upper, position.rows, checkpoint, confirm_lock)
        sink.bytes_a_cell = form.bytes_a_cell
        scheduler.run(comparison.job, sink, engine, _LABEL)
        confirm_lock()
        if checkpoint:
            checkpoint.save(store.secure(rows))
        store.publish(target)
        if checkpoint:
            checkpoint.remove()
    return None
