"""Prints the kernels that `doctor --compile` misses. It needs a process that has loaded none."""

import contextlib
import importlib
import os
import pkgutil
import tempfile

from numba.core.dispatcher import Dispatcher

import cpu_fallback
import gpuphylo
from cpu_fallback import assignment, tabulated
from gpuphylo.analysis import compiling


def kernels():
    found = {}
    for package in (cpu_fallback, gpuphylo):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__") and ".cuda." not in module.name:
                for value in vars(importlib.import_module(module.name)).values():
                    if isinstance(value, Dispatcher) and not value.targetoptions.get("forceinline"):
                        found[f"{value.__module__}.{value.__name__}"] = value
    if not tabulated.SUITS_THIS_CPU:  # no job will ever call it here
        del found["cpu_fallback.tabulated._count_shared"]
    return found


def missed(found):
    """A kernel that comes from the cache holds those that it calls, without loading them."""
    waiting, called = [kernel for kernel in found.values() if kernel.signatures], set()
    while waiting:
        function = waiting.pop().py_func
        for name in function.__code__.co_names:
            for scope in (function.__globals__, vars(assignment)):
                if isinstance(one := scope.get(name), Dispatcher) and id(one) not in called:
                    called.add(id(one))
                    waiting.append(one)
    return [name for name, one in found.items() if not (one.signatures or id(one) in called)]


def run_all_groups():
    for number in range(len(compiling.GROUPS)):
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            open(os.devnull, "w") as nowhere,
            contextlib.redirect_stdout(nowhere),
        ):
            compiling.run_group(number)


if __name__ == "__main__":
    run_all_groups()
    print(*missed(kernels()))
