# The public names. `__init__.py` reads this file, and needs each import on one line.

from .analysis.bootstopping.stopping import Bootstopping as Bootstopping
from .analysis.bootstopping.stopping import bootstop as bootstop
from .analysis.chains import Convergence as Convergence
from .analysis.chains import convergence as convergence
from .analysis.consensus.branch_support import Support as Support
from .analysis.consensus.branch_support import support as support
from .analysis.consensus.summary import Consensus as Consensus
from .analysis.consensus.summary import consensus as consensus
from .analysis.contents import Info as Info
from .analysis.contents import info as info
from .analysis.distance.api import WrittenDistances as WrittenDistances
from .analysis.distance.api import distance_summary as distance_summary
from .analysis.distance.api import distances as distances
from .analysis.distance.api import nearest as nearest
from .analysis.distance.api import write_distances as write_distances
from .analysis.distance.neighbours import Neighbours as Neighbours
from .analysis.distance.sketching import Sketch as Sketch
from .analysis.distance.sketching import sketch as sketch
from .analysis.distance.summary import DistanceSummary as DistanceSummary
from .analysis.diversity.groups import Diversity as Diversity
from .analysis.diversity.groups import diversity as diversity
from .analysis.plausibility.scores import Plausibility as Plausibility
from .analysis.plausibility.scores import plausibility as plausibility
from .analysis.pruned_trees import prune as prune
from .analysis.replicate_comparison import ReplicateComparison as ReplicateComparison
from .analysis.replicate_comparison import compare as compare
from .analysis.report import Report as Report
from .analysis.report import report as report
from .analysis.rogues.leaf_stability import Stability as Stability
from .analysis.rogues.leaf_stability import stability as stability
from .analysis.rogues.result import Rogues as Rogues
from .analysis.rogues.search import find_rogues as find_rogues
from .analysis.tree_space import TreeSpace as TreeSpace
from .analysis.tree_space import treespace as treespace
from .errors import DeviceError as DeviceError
from .errors import InputError as InputError
from .errors import InputWarning as InputWarning
from .io.api import parse_trees as parse_trees
from .io.api import read_trees as read_trees
from .io.api import scan_trees as scan_trees
from .io.scan import TreeScan as TreeScan
from .trees.simulate import simulate as simulate
from .trees.treeset import Tree as Tree
from .trees.treeset import TreeSet as TreeSet

__version__: str
