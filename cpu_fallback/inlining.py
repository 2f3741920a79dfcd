"""Compiling a helper no further than its kernels need.

Numba optimises every function and makes machine code for it. A helper never runs by itself, and is
optimised anyway inside each kernel, so those two steps only delay the first run.
"""

import copy
import functools
from typing import Any

_LIBRARY_HOOKS = ("_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals")


@functools.cache
def helper_pipeline() -> dict[str, Any]:
    """The option for `numba.njit`. It is empty if this numba lacks a private part that we need."""
    try:
        from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
        from numba.core.compiler import Compiler
    except ImportError:
        return {}
    hooks = [(JITCodeLibrary, name) for name in (*_LIBRARY_HOOKS, "codegen")]
    hooks += [(JITCPUCodegen, "set_env"), (Compiler, "compile_extra")]
    if not all(hasattr(owner, name) for owner, name in hooks):
        return {}

    class LibraryWithoutMachineCode(JITCodeLibrary):
        @property
        def codegen(self) -> Any:
            # Numba stores a function's environment in its machine code, and there is none.
            generator = copy.copy(super().codegen)
            generator.set_env = lambda name, environment: None
            return generator

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

    class HelperCompiler(Compiler):
        def compile_extra(self, function: Any) -> Any:
            generator = self.state.targetctx.codegen()
            self.state.library = LibraryWithoutMachineCode(generator, function.__qualname__)
            return super().compile_extra(function)

    return {"pipeline_class": HelperCompiler}
