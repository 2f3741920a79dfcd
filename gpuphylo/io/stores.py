"""Where strips of a matrix go on disk. A store fills a partial copy, and then publishes it."""

import os
import re
import shutil
import stat
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.checkpoint import Position, beside, sync
from gpuphylo.runtime.arrays import Array, condensed_start
from gpuphylo.runtime.files import create_replacement, mode_of, put_in_place
from gpuphylo.runtime.output_check import require_own_zarr_store

ZARR_LAYOUT_VERSION = 1
_OLDEST_ZARR = (3, 1, 6)
# A resumed store relies on these, so a change needs a new checkpoint version.
_CHUNK_VALUES = 1 << 20
_CHUNK_COLUMNS = 4096
_BAND_VALUES = 1 << 22


class Store(Protocol):
    def open(self, partial: Path, position: Position, target: Path) -> bool:
        """Start, or go on from `position`. False if the partial copy does not reach that far.

        The partial copy is no more open to other users than `target`, which it will replace.
        """

    def write(self, data: Any) -> object: ...

    def secure(self, rows: int) -> Position:
        """Force what can be to the disk, given that `rows` rows have been written."""

    def publish(self, target: Path) -> None: ...

    def close(self) -> None: ...


class FileStore:
    def __init__(self, header: bytes) -> None:
        self._header = header

    def open(self, partial: Path, position: Position, target: Path) -> bool:
        if not position.offset:
            partial.unlink(missing_ok=True)  # a run that lost the lock may still have it open
        # Not in append mode: a run that writes on without the lock then only repeats our bytes.
        self._path = partial
        if position.offset:
            self._file: IO[bytes] = open(partial, "r+b")  # noqa: SIM115
        else:
            self._file = create_replacement(partial, target)
        if partial.stat().st_size < position.offset:
            return False
        self._file.truncate(position.offset)
        self._file.seek(position.offset)
        self._file.write(b"" if position.offset else self._header)
        return True

    def write(self, data: Any) -> object:
        return self._file.write(data)

    def secure(self, rows: int) -> Position:
        self._file.flush()
        os.fsync(self._file.fileno())
        return Position(rows, self._file.tell())

    def publish(self, target: Path) -> None:
        self._file.close()
        if target.exists():
            shutil.copymode(target, self._path)
        put_in_place(self._path, target)

    def close(self) -> None:
        self._file.close()


def import_zarr() -> Any:
    remedy = f'pip install "zarr>={".".join(map(str, _OLDEST_ZARR))}"'
    try:
        import zarr
    except ImportError:
        raise InputError(f"Zarr output needs the extra zarr: {remedy}") from None
    if tuple(map(int, re.findall(r"\d+", zarr.__version__)[:3])) < _OLDEST_ZARR:
        raise InputError(f"Zarr {zarr.__version__} is too old for this output: {remedy}")
    return zarr


class ZarrStore:
    """A Zarr (format 2) group: the array `distance`, and the trees' names along its dimensions.

    Values wait until they fill a band of whole chunks, so no chunk is ever written twice. The
    group's own metadata comes last: until then, nothing opens the folder as a group.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        names: dict[str, list[str]],
        attributes: dict[str, Any],
    ) -> None:
        self._shape = shape
        self._dtype = dtype
        self._names = names
        self._attributes = attributes
        self._trees = len(names["tree"])
        self._zarr = import_zarr()
        self._row = shape[1] if len(shape) == 2 else 1
        if len(shape) == 2:
            self._chunks: tuple[int, ...] = (
                max(min(shape[0], 256, _BAND_VALUES // shape[1]), 1),
                min(shape[1], _CHUNK_COLUMNS),
            )
        else:
            self._chunks = (max(min(shape[0], _CHUNK_VALUES), 1),)

    def _start_of(self, row: int) -> int:
        return row * self._row if len(self._shape) == 2 else condensed_start(self._trees, row)

    def _create(self, name: str, dimensions: list[str], **settings: Any) -> Any:
        options = {
            "zarr_format": 2,
            "fill_value": None,
            "overwrite": True,
            "config": {"write_empty_chunks": True},
        }
        return self._zarr.create_array(
            self._path / name, attributes={"_ARRAY_DIMENSIONS": dimensions}, **options, **settings
        )

    def _chunk_files(self, start: int, stop: int) -> list[Path]:
        band = self._chunks[0] * self._row
        columns = (
            [f".{k}" for k in range(-(-self._row // self._chunks[-1]))]
            if len(self._shape) == 2
            else [""]
        )
        return [
            self._path / "distance" / f"{k}{c}"
            for k in range(start // band, -(-stop // band))
            for c in columns
        ]

    def open(self, partial: Path, position: Position, target: Path) -> bool:
        from numcodecs import Blosc

        self._path = partial
        self._stored = position.offset
        self._secured = position.offset
        self._band = np.empty(self._chunks[0] * self._row, self._dtype)
        self._skip = position.offset - self._start_of(position.rows)
        self._filled = 0
        if position.offset:
            if not all(file.exists() for file in self._chunk_files(0, position.offset)):
                return False
            self._array = self._zarr.open_array(
                partial / "distance", mode="r+", zarr_format=2
            ).with_config({"write_empty_chunks": True})
            return True
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(mode_of(target, 0o777) | stat.S_IRWXU)
        dimensions = ["tree", "other"] if len(self._shape) == 2 else ["pair"]
        settings = {"shape": self._shape, "chunks": self._chunks, "dtype": self._dtype}
        self._array = self._create(
            "distance", dimensions, compressors=Blosc("zstd", 1, Blosc.SHUFFLE), **settings
        )
        for file in (partial / "distance").iterdir():
            sync(file)
        return True

    def write(self, data: Array) -> None:
        values = data.reshape(-1)[self._skip :]
        self._skip = max(self._skip - data.size, 0)
        while len(values):
            part, values = np.split(values, [len(self._band) - self._filled])
            self._band[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
            if self._filled == len(self._band) or self._stored + self._filled == self._array.size:
                rows = slice(self._stored // self._row, (self._stored + self._filled) // self._row)
                self._array[rows] = self._band[: self._filled].reshape(-1, *self._shape[1:])
                self._stored = self._stored + self._filled
                self._filled = 0

    def secure(self, rows: int) -> Position:
        for path in (*self._chunk_files(self._secured, self._stored), self._path / "distance"):
            sync(path)
        self._secured = self._stored
        while self._start_of(rows) > self._stored:
            rows -= 1
        return Position(rows, self._stored)

    def publish(self, target: Path) -> None:
        for dimension, names in self._names.items():
            self._create(dimension, [dimension], shape=(len(names),), dtype=str)[:] = np.array(
                names, object
            )
        attributes = {"gpuphylo_layout": ZARR_LAYOUT_VERSION, **self._attributes}
        self._zarr.open_group(self._path, mode="a", zarr_format=2).attrs.update(attributes)
        self._zarr.consolidate_metadata(self._path, zarr_format=2)
        # A folder cannot replace another in one step, so the older matrix first moves aside.
        older = beside(target, ".older")
        require_own_zarr_store(target)  # again, since a long run leaves time to add things to it
        if target.exists():
            shutil.copymode(target, self._path)
            shutil.rmtree(older, ignore_errors=True)
            os.replace(target, older)
        os.replace(self._path, target)
        shutil.rmtree(older, ignore_errors=True)

    def close(self) -> None:
        pass
