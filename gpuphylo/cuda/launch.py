"""The one way to start a kernel.

CuPy passes arguments as they come: a scalar of the wrong width, or a strided view, gives wrong
numbers and no error. So each kernel's parameters are declared here, and checked at every launch.
"""

import functools
import math
import numbers
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NamedTuple, TypeAlias

import numpy as np

COMPILE_OPTIONS = ("--std=c++17",)


class Declaration(NamedTuple):
    file: str
    parameters: str
    """NumPy's type codes; `*` marks a pointer, `T` the template's type, and `W` that in 64 bits."""


_TILE = " i8 i8 i8"  # rows, columns and the length of a row
KERNELS = {
    "pack_bits": Declaration("pack", "*i8 *i4 *u8 i8"),
    "pack_leaves": Declaration("pack", "*i4 *i8 *i8 i4 *u8 i8"),
    "unpack_bits": Declaration("pack", "*u8 *u1 i8 i8"),
    "count_bits": Declaration("pack", "*u8 *i4 i8"),
    "and_popcount": Declaration("popcount", "*u8 *u8 *i4" + _TILE),
    "or_popcount": Declaration("popcount", "*u8 *u8 *i4 *i4 i4 *i4" + _TILE),
    "rf_tile": Declaration("popcount", "*u8 *u8 *i4 *i4 *i4 *i4 *i4 i4 i8 i4 *T" + _TILE),
    "compatibility": Declaration("popcount", "*u8 *u8 *i4 *i4 i4 *u8" + _TILE),
    "mark_characters": Declaration("characters", "*i8 *u2 i8 i8 i4 i4 *u8"),
    "test_characters": Declaration("characters", "*i8 *u2 i8 i8 i8 i8 i4 i4 i4 i4 *u8 *u4"),
    "pruned_rf": Declaration("characters", "*i8 *u2 *u8 i8 i8 i8 i8 i4 i4 i4 i4 i4 *u4 *f8"),
    "rare_shared": Declaration("postings", "*i8 *i4 *i8 *i4 i8 *i4 i8"),
    "rare_weighted": Declaration("postings", "*i8 *i4 *f8 *i8 *i4 *f8 i8 i4 *f8 i8"),
    "weighted_tile": Declaration("weighted", "*f8 *f8 *f8 *f8 *f8 *i8 *i8 *i4 *f8 i4 *T" + _TILE),
    "score_terms": Declaration("terms", "i4 i4 *i4 *i4 *i4 *i4 *i4 *T" + _TILE),
    "score_trees": Declaration("terms", "*T *i8 *i4 *T *T i8" + _TILE),
    "sum_terms": Declaration("terms", "*T *i8 *i4 *T *T" + _TILE),
    "count_differing": Declaration("subsets", "*i4 *i4 *i4 i4 *i8 i4"),
    "pair_vectors": Declaration("vectors", "*i4 *f8 i4 i4 i4 *T *T i4 i8"),
    "add_dot_products": Declaration("vectors", "*T *T i4 *W i8 i8" + _TILE),
    "add_layers": Declaration("vectors", "*f8 i8 *f8 i8"),
    "list_unshared": Declaration("matching", "*i4 *i4 *i4 *i4 i4"),
    "fill_costs": Declaration("matching", "*i4 *i4 *i4 *i4 i4 *i8 i4 *T *T i4 i8"),
    "hold_auction": Declaration("matching", "*i4 *T *T i4 i4 i4"),
    "match_splits": Declaration("matching", "*i4 *T *T i4 i4 *i8 i4 i4"),
    "path_lengths": Declaration("patristic", "*i8 *i4 *f8 *i4 *f8 i8 *T i8"),
    "project": Declaration("sketch", "*i8 *i4 *u8 u8 *i4 i8"),
    "centre_vectors": Declaration("sketch", "*i4 *i4 *i2 *i8 *i4 i8 i8"),
    "sketch_tile": Declaration("sketch", "*i2 *i2 *i8 *i8 *i4 *i4 i8 i8 i4 i4 *T" + _TILE),
    "place_square": Declaration("place", "*T i8 i8 i4 *T" + _TILE),
    "place_condensed": Declaration("place", "*T i8 i8 i8 i8 *T i8 i8"),
    "summarise_tile": Declaration("reduce", "*T i8 f8 f8 *i8 *i8 *u8 *u8 *u8 i4 i8 i8 i8"),
    "cells_within": Declaration("reduce", "*T i8 f8 *i4 *i4 i8"),
    "nearest_in_parts": Declaration("reduce", "*T i8 *f8 i4 *i8 *u4 i8 i8 i4 i4"),
    "nearest_tile": Declaration("reduce", "*i8 *u4 i4 *f8 *i8 i8 i4 i4"),
}

_C_TYPES = {
    "i1": "signed char",
    "u1": "unsigned char",
    "i2": "short",
    "u2": "unsigned short",
    "i4": "int",
    "u4": "unsigned int",
    "i8": "long long",
    "u8": "unsigned long long",
    "f4": "float",
    "f8": "double",
}
_LARGEST_GRID = (2**31 - 1, 65535, 65535)
_MOST_THREADS = 1024

Shape: TypeAlias = tuple[int, ...]
Start: TypeAlias = Callable[[str, str, Shape, Shape, tuple[Any, ...]], None]
"""Starts a kernel, given its file, its C++ name, the grid, the block and checked arguments."""


def source(file: str) -> str:
    return resources.files(__package__).joinpath(f"{file}.cu").read_text("utf-8")


def instance(name: str, code: str = "", flags: Sequence[bool] = ()) -> str:
    """The C++ name of a kernel, with the type and the flags of a template."""
    arguments = [_C_TYPES[code], *(str(bool(flag)).lower() for flag in flags)] if code else []
    return f"{name}<{', '.join(arguments)}>" if arguments else name


def _scalar(value: Any, dtype: np.dtype[Any]) -> Any:
    """`value` in exactly the declared type, or None if that would change it."""
    if dtype.kind == "f":
        return dtype.type(value) if isinstance(value, numbers.Real) else None
    if not isinstance(value, numbers.Integral | np.bool_):
        return None
    return dtype.type(value) if np.iinfo(dtype).min <= int(value) <= np.iinfo(dtype).max else None


class Launcher:
    def __init__(self, array_type: type, start: Start) -> None:
        self._array_type = array_type
        self._start = start

    def __call__(
        self, name: str, grid: Shape, block: Shape, *arguments: Any, flags: Sequence[bool] = ()
    ) -> None:
        file, parameters = KERNELS[name]
        checked = []
        template = ""
        for index, (declared, value) in enumerate(zip(parameters.split(), arguments, strict=True)):
            passed: Any = None
            if not declared.startswith("*"):
                passed = _scalar(value, np.dtype(declared))
            elif self._is_contiguous_array(value):
                if declared == "*T":
                    template = template or value.dtype.str[1:]
                code = {"*T": template, "*W": template[:1] + "8"}.get(declared, declared[1:])
                passed = value if value.dtype == code else None
            if passed is None:
                given = f"{type(value).__name__} {getattr(value, 'dtype', value)}"
                raise TypeError(f"{name}: argument {index} must be {declared}, not {given}")
            checked.append(passed)
        if math.prod(block) > _MOST_THREADS or any(map(int.__gt__, grid, _LARGEST_GRID)):
            raise ValueError(f"{name}: a grid of {grid} with blocks of {block} is too large")
        if min(grid) > 0:  # CuPy would launch a grid of 0 as 1
            self._start(file, instance(name, template, flags), grid, block, tuple(checked))

    def _is_contiguous_array(self, value: Any) -> bool:
        is_array: bool = isinstance(value, self._array_type)
        return is_array and value.flags.c_contiguous


@functools.cache
def _compiled(file: str, name: str) -> Any:
    import cupy

    module = cupy.RawModule(code=source(file), options=COMPILE_OPTIONS, name_expressions=[name])
    return module.get_function(name)


def cupy_launcher() -> Launcher:
    import cupy

    def start(file: str, name: str, grid: Shape, block: Shape, arguments: tuple[Any, ...]) -> None:
        _compiled(file, name)(grid, block, arguments)

    return Launcher(cupy.ndarray, start)
