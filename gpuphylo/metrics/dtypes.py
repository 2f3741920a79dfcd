"""The type of a distance matrix. One too narrow for the values is refused."""

from typing import Any

import numpy as np

from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.tiles import Job, PreparedJob, Tile
from gpuphylo.errors import InputError
from gpuphylo.runtime.options import shown

_INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64")
_FLOATS = ("float32", "float64")


def result_dtype(asked: Any, natural: str) -> np.dtype[Any]:
    try:
        dtype = np.dtype(natural if asked is None else asked)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.name not in _INTEGERS + _FLOATS or not dtype.isnative:
        raise InputError(
            f"dtype must be one of {', '.join(_INTEGERS + _FLOATS)}, not {shown(asked)}"
        )
    if natural in _FLOATS and dtype.name not in _FLOATS:
        raise InputError(
            f"dtype {dtype} is too narrow: these distances have fractions. Use float32."
        )
    return dtype


def largest_value(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).max if dtype.kind == "f" else np.iinfo(dtype).max)


class Narrowed:
    """A job whose values might not fit `dtype`: computes them wide, and checks each tile."""

    def __init__(self, wide: Job, dtype: np.dtype[Any]) -> None:
        self.wide, self.pairs, self.dtype = wide, wide.pairs, dtype

    @property
    def cell_cost(self) -> float:
        return self.wide.cell_cost

    @property
    def gpu_cost(self) -> float:
        return self.wide.gpu_cost

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Checked(self.wide, backend)


class _Checked:
    def __init__(self, wide: Job, backend: Backend) -> None:
        self._resident, self._dtype, self._backend = wide.prepare(backend), wide.dtype, backend
        self.best_width = self._resident.best_width
        self.longer_tiles = getattr(self._resident, "longer_tiles", 1)

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        values = self._backend.empty(tile.shape, self._dtype)
        self._resident.compute(tile._replace(upper=False), values)
        if (largest := values.max().item()) > largest_value(out.dtype):
            raise InputError(
                f"dtype {out.dtype} is too narrow: it ends at {largest_value(out.dtype):g}, and a "
                f"distance is {largest:g}. Use a wider one, such as {self._dtype}."
            )
        out[...] = values
