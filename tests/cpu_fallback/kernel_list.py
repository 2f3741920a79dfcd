"""Prints the kernels that `doctor --compile` misses. It needs a process that has loaded none."""

import contextlib
import importlib
import io
import itertools
import os
import pkgutil
import tempfile
from functools import partial

from numba.core.dispatcher import Dispatcher

import cpu_fallback
import gpuphylo as gp
from cpu_fallback import assignment, tabulated
from gpuphylo.cli import compiling


def kernels():
    found = {}
    for package in (cpu_fallback, gp):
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
    waiting = [kernel for kernel in found.values() if kernel.signatures]
    called = set()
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


def compiled_later(found):
    """The jobs that need a signature which `doctor --compile` has not made."""

    def count():
        return sum(len(kernel.signatures) for kernel in found.values())

    trees = gp.simulate(taxa=9, trees=9, lengths=True, seed=3)
    genes = gp.parse_trees("((A:1,B:1):1,C:1,(D:1,E:1):1); ((A:1,C:1):1,B:1,(D:1,F:1):1);" * 3)
    metrics = [{"metric": name} for name in ("rf", "wrf", "kf", "cid", "quartet", "path")]
    metrics += [{"scale": "rate"}, {"metric": "quartet", "scale": "rate"}]
    requests = [(trees, options) for options in (*metrics, {"approx": 0.5})]
    requests += [(trees[[0, 1, 2] * 9], options) for options in metrics]
    requests += [(genes, options | {"missing": "pairwise"}) for options in metrics]
    sinks = [gp.distance_summary, partial(gp.nearest, k=2), partial(gp.nearest, radius=2)]
    dtypes = (None, "float32", "float64", "int8", "uint16", "uint32", "int64")
    for dtype, condensed in itertools.product(dtypes, (False, True)):
        sinks.append(partial(gp.distances, dtype=dtype, condensed=condensed))
        sinks += [
            partial(gp.write_distances, out=io.BytesIO(), format=form, **sinks[-1].keywords)
            for form in ("npy", "tsv")
        ]
    for (chosen, options), sink in itertools.product(requests, sinks):
        before = count()
        with contextlib.suppress(gp.InputError):  # a type too narrow for the metric
            sink(chosen, device="cpu", **options)
        if count() > before:
            yield f"{options}:{sink}"


if __name__ == "__main__":
    run_all_groups()
    print(*missed(kernels()), *compiled_later(kernels()), sep="\n")
