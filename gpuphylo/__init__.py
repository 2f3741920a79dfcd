"""Robinson-Foulds distances and other analyses of large sets of phylogenetic trees.

Names are imported on first use, so that `import gpuphylo` loads neither NumPy nor numba.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from gpuphylo.errors import DeviceError, InputError, InputWarning

if _TYPE_CHECKING:
    from gpuphylo.analysis.distance.api import distances
    from gpuphylo.analysis.distance.sketching import Sketch, sketch
    from gpuphylo.io.reader import parse_trees, read_trees
    from gpuphylo.trees.simulate import simulate
    from gpuphylo.trees.treeset import Tree, TreeSet

__version__ = "0.1.0"

__all__ = [
    "DeviceError",
    "InputError",
    "InputWarning",
    "Sketch",
    "Tree",
    "TreeSet",
    "distances",
    "parse_trees",
    "read_trees",
    "simulate",
    "sketch",
]

_HOMES = {
    "analysis.distance.api": ("distances",),
    "analysis.distance.sketching": ("Sketch", "sketch"),
    "io.reader": ("parse_trees", "read_trees"),
    "trees.simulate": ("simulate",),
    "trees.treeset": ("Tree", "TreeSet"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f"gpuphylo.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'gpuphylo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
