"""Robinson-Foulds distances and other analyses of large sets of phylogenetic trees.

Names are imported on first use, so that `import gpuphylo` loads neither NumPy nor numba.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from gpuphylo.errors import DeviceError, InputError, InputWarning

if _TYPE_CHECKING:
    from gpuphylo.analysis.bootstopping.stopping import Bootstopping, bootstop
    from gpuphylo.analysis.chains import Convergence, convergence
    from gpuphylo.analysis.consensus.branch_support import Support, support
    from gpuphylo.analysis.consensus.summary import Consensus, consensus
    from gpuphylo.analysis.distance.api import distance_summary, distances, nearest
    from gpuphylo.analysis.distance.neighbours import Neighbours
    from gpuphylo.analysis.distance.sketching import Sketch, sketch
    from gpuphylo.analysis.distance.summary import DistanceSummary
    from gpuphylo.analysis.diversity.groups import Diversity, diversity
    from gpuphylo.analysis.plausibility.scores import Plausibility, plausibility
    from gpuphylo.analysis.pruned_trees import prune
    from gpuphylo.analysis.replicate_comparison import ReplicateComparison, compare
    from gpuphylo.analysis.rogues.leaf_stability import Stability, stability
    from gpuphylo.analysis.rogues.result import Rogues
    from gpuphylo.analysis.rogues.search import find_rogues
    from gpuphylo.analysis.tree_space import TreeSpace, treespace
    from gpuphylo.io.api import parse_trees, read_trees
    from gpuphylo.trees.simulate import simulate
    from gpuphylo.trees.treeset import Tree, TreeSet
    from gpuphylo.views.page import Report, report

__version__ = "0.1.0"

__all__ = [
    "Bootstopping",
    "Consensus",
    "Convergence",
    "DeviceError",
    "DistanceSummary",
    "Diversity",
    "InputError",
    "InputWarning",
    "Neighbours",
    "Plausibility",
    "ReplicateComparison",
    "Report",
    "Rogues",
    "Sketch",
    "Stability",
    "Support",
    "Tree",
    "TreeSet",
    "TreeSpace",
    "bootstop",
    "compare",
    "consensus",
    "convergence",
    "distance_summary",
    "distances",
    "diversity",
    "find_rogues",
    "nearest",
    "parse_trees",
    "plausibility",
    "prune",
    "read_trees",
    "report",
    "simulate",
    "sketch",
    "stability",
    "support",
    "treespace",
]

_HOMES = {
    "analysis.bootstopping.stopping": ("Bootstopping", "bootstop"),
    "analysis.chains": ("Convergence", "convergence"),
    "analysis.consensus.branch_support": ("Support", "support"),
    "analysis.consensus.summary": ("Consensus", "consensus"),
    "analysis.distance.api": ("distance_summary", "distances", "nearest"),
    "analysis.distance.neighbours": ("Neighbours",),
    "analysis.distance.sketching": ("Sketch", "sketch"),
    "analysis.distance.summary": ("DistanceSummary",),
    "analysis.diversity.groups": ("Diversity", "diversity"),
    "analysis.plausibility.scores": ("Plausibility", "plausibility"),
    "analysis.pruned_trees": ("prune",),
    "analysis.replicate_comparison": ("ReplicateComparison", "compare"),
    "analysis.rogues.leaf_stability": ("Stability", "stability"),
    "analysis.rogues.result": ("Rogues",),
    "analysis.rogues.search": ("find_rogues",),
    "analysis.tree_space": ("TreeSpace", "treespace"),
    "io.api": ("parse_trees", "read_trees"),
    "trees.simulate": ("simulate",),
    "trees.treeset": ("Tree", "TreeSet"),
    "views.page": ("Report", "report"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f"gpuphylo.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'gpuphylo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
