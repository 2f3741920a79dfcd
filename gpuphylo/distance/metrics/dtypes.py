"""The type of a distance matrix. One too narrow for the values is refused."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.engine.tiles import PreparedJob, Tile
from gpuphylo.errors import InputError
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.options import shown

_INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64")
_FLOATS = ("float32", "float64")


def result_dtype(asked: Any, natural: np.dtype[Any]) -> np.dtype[Any]:
    try:
        dtype = np.dtype(natural if asked is None else asked)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.name not in _INTEGERS + _FLOATS or not dtype.isnative:
        raise InputError(
            f"dtype must be one of {', '.join(_INTEGERS + _FLOATS)}, not {shown(asked)}"
        )
    if natural.name in _FLOATS and dtype.name not in _FLOATS:
        raise InputError(
            f"dtype {dtype} is too narrow: these distances may have fractions, or be NaN. "
            "Use float32."
        )
    return dtype


def largest_value(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).max if dtype.kind == "f" else np.iinfo(dtype).max)


@dataclass(eq=False)
class Converted(DistanceJob):
    """A job whose kernels write their own type. Each tile is then converted to `dtype`."""

    job: DistanceJob

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Converting(self, backend)


class _Converting:
    def __init__(self, converted: Converted, backend: Backend) -> None:
        self._prepared = converted.job.prepare(backend)
        self._backend = backend
        self._dtype = converted.job.dtype
        self._checks = converted.bound > largest_value(converted.dtype)
        self.best_width = self._prepared.best_width
        self.longer_tiles = getattr(self._prepared, "longer_tiles", 1)

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        values = self._backend.empty(tile.shape, self._dtype)
        self._prepared.compute(tile._replace(upper=False) if self._checks else tile, values)
        if self._checks and (largest := values.max().item()) > largest_value(out.dtype):
            raise InputError(
                f"dtype {out.dtype} is too narrow: it ends at {largest_value(out.dtype):g}, and a "
                f"distance is {largest:g}. Use a wider one, such as {self._dtype}."
            )
        with np.errstate(all="ignore"):  # cells below the diagonal may hold anything
            out[...] = values
