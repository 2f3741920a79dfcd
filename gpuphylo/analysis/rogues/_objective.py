"""What a split adds to the score of a set of taxa. Both incremental scorers use this.

`_merging` scores any set of drops, but can only go forward. `_toggling` drops one taxon or puts it
back, which is what annealing needs.
"""

from typing import NamedTuple

from cpu_fallback.jit import helper


class Objective(NamedTuple):
    threshold: int
    """A split counts only if more trees than this hold it."""
    flat_score: int
    """What every split that counts adds, or 0 if each adds its number of trees."""
    by_best_tree: bool
    """Whether the splits of the best tree count instead, however few trees hold them."""
    greedy: bool
    """Whether the splits of the greedy consensus count instead. `_greedy` scores that."""


@helper
def split_score(count: int, in_best_tree: bool, objective: Objective) -> int:
    if objective.by_best_tree:
        return count * in_best_tree
    if count <= objective.threshold:
        return 0
    return objective.flat_score if objective.flat_score else count
