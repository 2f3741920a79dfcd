"""A distance matrix written strip by strip: to a stream, or to a file that can be resumed."""

import contextlib
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpuphylo import __version__
from gpuphylo.distance.matrix import IF_SLOW, check_condensed, ways_to_shrink
from gpuphylo.distance.planning import DistancePlan
from gpuphylo.distance.repeated import ExpandedJob
from gpuphylo.engine import scheduler
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile, TileCosts
from gpuphylo.errors import InputError
from gpuphylo.io.checkpoint import Checkpoint, Position, beside
from gpuphylo.io.matrix_formats import Encoding, Matrix, MatrixFile, encoding
from gpuphylo.io.stores import FileStore, Store, ZarrStore
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.files import (
    PathName,
    closed_pipe_as_such,
    is_special,
    naming_errors,
    whole_file,
)
from gpuphylo.runtime.lock import only_writer
from gpuphylo.runtime.memory import require_disk
from gpuphylo.runtime.messages import note

SECONDS_BETWEEN_CHECKPOINTS = 0.25
_MOST_CELLS_ON_A_TERMINAL = 250_000


class StreamSink(Sink):
    """Encodes strips of whole rows, and writes them in order.

    If the reader of a pipe leaves, this sink is finished, and any other sinks go on.
    """

    whole_rows = True

    def __init__(self, stream: IO[bytes] | Store, form: Encoding) -> None:
        self._stream = stream
        self._form = form
        self.bytes_per_cell = form.bytes_per_cell

    def can_do_with_upper(self, costs: TileCosts) -> bool:
        return self._form.upper

    def postprocess(self, tile: Tile, reduced: Array) -> Any:
        if self._form.upper and not tile.upper:  # another sink has asked for both triangles
            reduced = np.ascontiguousarray(reduced[:, tile.top :])
        return self._form.encode(tile.top, reduced)

    def accept(self, tile: Tile, processed: Any) -> None:
        self.write(processed)

    def write(self, data: Any) -> None:
        try:
            with closed_pipe_as_such():
                self._stream.write(data)
        except BrokenPipeError:
            self.is_finished = True


class StoreSink(StreamSink):
    """Writes to a store, and notes in the checkpoint the rows that have reached the disk."""

    def __init__(
        self,
        store: Store,
        form: Encoding,
        checkpoint: Checkpoint | None,
        confirm_lock: Callable[[], None],
    ) -> None:
        super().__init__(store, form)
        self._store = store
        self._checkpoint = checkpoint
        self._confirm_lock = confirm_lock
        self._next_checkpoint = 0.0

    def accept(self, tile: Tile, processed: Any) -> None:
        self._confirm_lock()
        self._store.write(processed)
        if self._checkpoint and time.monotonic() >= self._next_checkpoint:
            self.secure(tile.bottom)

    def secure(self, rows: int) -> None:
        self._confirm_lock()
        if self._checkpoint:
            self._checkpoint.save(self._store.secure(rows))
        self._next_checkpoint = time.monotonic() + SECONDS_BETWEEN_CHECKPOINTS


def _matrix_of(plan: DistancePlan) -> Matrix:
    pairs = plan.pairs
    return Matrix(pairs.rows, pairs.others, plan.job.dtype, plan.job.bound, plan.metadata)


def _description(plan: DistancePlan, file: MatrixFile) -> dict[str, Any]:
    """Everything but the trees that decides the output. Checkpoints and Zarr stores keep it."""
    options = plan.options
    # Without these later options, the record stays as version 1 of the formats has it.
    later = ("lambda_", "support_from")
    settings = {
        name: value for name, value in asdict(options).items() if value or name not in later
    }
    return settings | {
        "rooted": bool(options.rooted),
        "approx": options.approx and float(options.approx),
        "seed": int(options.seed) if options.approx else None,
        "trees": plan.pairs.rows,
        "against": plan.pairs.others,
        "condensed": file.condensed,
        "dtype": plan.job.dtype.name,
        "format": file.format,
    }


def _zarr_store(plan: DistancePlan, file: MatrixFile) -> Store:
    matrix = _matrix_of(plan)
    rows, columns = matrix.labels()
    names = {"tree": rows} if file.condensed else {"tree": rows, "other": columns}
    attributes = _description(plan, file) | {
        "files": [os.path.basename(source.name) for source in plan.metadata.files],
        "gpuphylo_version": __version__,
    }
    return ZarrStore(matrix.shape(file.condensed), matrix.dtype, names, attributes)


def _remove(partial: Path) -> None:
    shutil.rmtree(partial) if partial.is_dir() else partial.unlink(missing_ok=True)


def _remove_leftovers(target: Path) -> None:
    """Remove what killed runs without `resume` have left, so that it does not pile up."""
    unfinished = re.compile(re.escape(target.name) + r"(\.[0-9a-f]{8})?\.unfinished")
    with contextlib.suppress(OSError):
        for name in filter(unfinished.fullmatch, os.listdir(target.parent)):
            _remove(target.parent / name)


def _stream_sink(plan: DistancePlan, stream: IO[bytes], file: MatrixFile) -> StreamSink:
    rows, columns = plan.pairs.shape
    is_too_much = rows * columns > _MOST_CELLS_ON_A_TERMINAL or file.format == "npy"
    if is_too_much and getattr(stream, "isatty", bool)():
        raise InputError(
            f"a {rows:,} x {columns:,} matrix would flood the terminal. Write it to a file (-o), "
            "or do without it (--summary, or nearest)."
        )
    form = encoding(_matrix_of(plan), file)
    sink = StreamSink(stream, form)
    sink.write(form.header)
    return sink


@contextlib.contextmanager
def _topologies_on_disk(plan: DistancePlan, target: Path) -> Iterator[None]:
    """With repeats, the work lies in the matrix of distinct topologies. So that is resumed too."""
    job = plan.job
    distinct = plan.topologies
    assert isinstance(job, ExpandedJob) and distinct
    file = MatrixFile("npy", condensed=False, compressed=False, resume=True)
    path = beside(target, ".topologies")
    with _store_sink(distinct, path, file, target) as sink:
        scheduler.run(distinct.job, sink, engine=job.engine, label="Topologies", advice=IF_SLOW)
        sink.secure(distinct.pairs.rows)
        job.matrix = np.load(beside(path, ".partial"))
        yield
    path.unlink()


@contextlib.contextmanager
def _store_sink(
    plan: DistancePlan, path: PathName, file: MatrixFile, replaced: Path | None = None
) -> Iterator[StoreSink]:
    """For the matrix of distinct topologies, `replaced` is the output that it serves."""
    form = encoding(_matrix_of(plan), file)
    store = _zarr_store(plan, file) if file.format == "zarr" else FileStore(form.header)
    target = Path(os.path.realpath(path))
    checkpoint = None
    position = Position()
    # With a name of its own, a run that has lost the lock cannot write into another's matrix.
    partial = beside(target, ".partial" if file.resume else f".{secrets.token_hex(4)}.unfinished")
    with naming_errors(path), contextlib.ExitStack() as cleanup:
        confirm_lock = cleanup.enter_context(only_writer(target))
        _remove_leftovers(target)
        if file.resume:
            checkpoint = Checkpoint(target, plan.digest(), _description(plan, file))
            position = checkpoint.load() if partial.exists() else position
        else:
            cleanup.callback(_remove, partial)
        remedies = ways_to_shrink(plan.job, file.condensed)
        require_disk(form.least_bytes - position.offset, path, remedies)
        if checkpoint and not position.offset:
            checkpoint.remove()  # it must never describe a partial matrix that is started anew
        is_whole = store.open(partial, position, replaced or target)
        cleanup.callback(store.close)
        if checkpoint and not is_whole:
            raise checkpoint.refuse("the partial matrix is shorter than its checkpoint says")
        if position.rows:
            rows = "distinct topologies" if replaced else "rows"
            note(f"Resuming: {position.rows:,} of {plan.pairs.rows:,} {rows} are done.")
        sink = StoreSink(store, form, checkpoint, confirm_lock)
        sink.first_row = position.rows
        if checkpoint and plan.topologies:
            sink.secure(position.rows)  # changed trees are then refused in the name of this file
            cleanup.enter_context(_topologies_on_disk(plan, target))
        yield sink
        sink.secure(plan.pairs.rows)
        store.publish(target)
        if checkpoint:
            checkpoint.remove()


@contextlib.contextmanager
def matrix_sink(plan: DistancePlan, out: PathName | IO[bytes], file: MatrixFile) -> Iterator[Sink]:
    """A sink to run inside the context. A file takes its name only if all has gone well."""
    check_condensed(plan.pairs, file.condensed)
    if not isinstance(out, str | os.PathLike):
        yield _stream_sink(plan, out, file)
    elif is_special(out):
        with contextlib.suppress(BrokenPipeError), whole_file(out) as stream:
            yield _stream_sink(plan, stream, file)
    else:
        with _store_sink(plan, out, file) as sink:
            yield sink
