"""The project's two numba decorators.

Compiled code never allocates: callers pass every array, scratch included. That lets numba drop
reference counting, which otherwise costs an atomic operation each time a helper gets an array.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np

from cpu_fallback.cache import KernelCache
from cpu_fallback.inlining import helper_pipeline

Array: TypeAlias = np.ndarray[Any, Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for compiled code. There every integer is annotated `int`, whatever its width and sign.
int32: Any = np.int32
int64: Any = np.int64
uint32: Any = np.uint32
uint64: Any = np.uint64


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of numba's undocumented options that this version has. They affect only speed."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_KERNEL_OPTIONS = {"nogil": True, "error_model": "numpy"} | _if_known(
    _nrt=False, no_cfunc_wrapper=True
)
_HELPER_OPTIONS = _KERNEL_OPTIONS | _if_known(forceinline=True, no_cpython_wrapper=True)


def kernel(function: Function) -> Function:
    """Compile on the first call, release the GIL, and cache on disk where a folder is writable."""
    compiled = numba.njit(**_KERNEL_OPTIONS)(function)
    # `_cache` is private to numba. If it goes away, kernels are compiled in every run.
    if hasattr(compiled, "_cache"):
        with contextlib.suppress(AttributeError, OSError):
            compiled._cache = KernelCache(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile into the kernels that call it. It cannot be called from Python."""
    compiled = numba.njit(**_HELPER_OPTIONS, **helper_pipeline())(function)
    # Numba would compile a helper anew for each constant that it is called with.
    with contextlib.suppress(AttributeError):
        resolve = compiled.get_call_template
        without_value = numba.types.unliteral
        compiled.get_call_template = lambda types, *rest, **keywords: resolve(
            tuple(map(without_value, types)), *rest, **keywords
        )
    return compiled
