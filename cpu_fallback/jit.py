"""The project's two numba decorators.

Compiled code never allocates: callers pass every array, scratch included. That lets numba drop
reference counting, which otherwise costs an atomic operation each time a helper gets an array.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for compiled code. There every integer is annotated `int`, whatever its width and sign.
int32: Any = np.int32
int64: Any = np.int64
uint32: Any = np.uint32
uint64: Any = np.uint64

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PACKAGES = ("cpu_fallback.", "gpuphylo.")


def kernel(function: Function) -> Function:
    """Compile on the first call, release the GIL, and cache on disk where a folder is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
    # Numba watches only the kernel's own file, so an edited helper would leave stale code.
    with contextlib.suppress(AttributeError, OSError):
        compiled._cache._cache_file._source_stamp = _source_stamp(function.__module__)
    return compiled


def helper(function: Function) -> Function:
    """Compile into the kernels that call it. It cannot be called from Python."""
    compiled = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    # Numba would compile a helper anew for each constant that it is called with.
    with contextlib.suppress(AttributeError):
        resolve = compiled.get_call_template
        compiled.get_call_template = lambda args, keywords: resolve(
            tuple(map(numba.types.unliteral, args)), keywords
        )
    return compiled


@functools.cache
def _source_stamp(module: str) -> tuple[tuple[int, int], ...]:
    """Size and time of a module's file and of all the project's files that it draws on."""
    seen, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in seen:
            seen.add(name)
            for value in vars(sys.modules[name]).values():
                is_module = isinstance(value, ModuleType)
                origin = value.__name__ if is_module else getattr(value, "__module__", None)
                if isinstance(origin, str) and origin.startswith(_PACKAGES):
                    waiting.append(origin)
    files = [os.stat(str(sys.modules[name].__file__)) for name in sorted(seen)]
    return tuple((file.st_size, file.st_mtime_ns) for file in files)
