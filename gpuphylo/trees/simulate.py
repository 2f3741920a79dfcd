"""Random forests with islands, after section 2.4 of Pattengale's dissertation."""

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.options import random_seed, whole_number
from gpuphylo.runtime.parallel import batches
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.treeset import TreeSet


def simulate(
    *,
    taxa: int = 50,
    trees: int = 100,
    islands: int = 1,
    tbr: int = 10,
    nni: int = 5,
    rogues: int = 0,
    lengths: bool = False,
    seed: int = 0,
) -> TreeSet:
    """Make random binary unrooted trees, in islands of similar trees.

    One tree is drawn uniformly at random, and each island's centre is derived from it. The trees
    come island by island, and are named `island1_1` and so on.

    Parameters
    ----------
    taxa : int
        The number of leaves of each tree, rogues included.
    trees : int
        The number of trees in all.
    islands : int
        The number of groups of similar trees.
    tbr : int
        The tree bisection and reconnection moves from the first tree to each island's centre.
    nni : int
        The nearest-neighbour interchanges from an island's centre to each of its trees.
    rogues : int
        The number of taxa, named `rogue1` and so on, that join each tree on a random branch.
    lengths : bool
        Whether branches get lengths, which are exponential with a mean of 0.1.

    Returns
    -------
    TreeSet

    Examples
    --------
    >>> simulate(taxa=20, trees=6, islands=2)
    <TreeSet: 6 trees, 20 taxa>
    """
    from gpuphylo.runtime.memory import require_memory
    from gpuphylo.trees import _rearrange

    taxa = whole_number("taxa", taxa, 4, 10**7)
    trees = whole_number("trees", trees, 1)
    islands = whole_number("islands", islands, 1)
    tbr = whole_number("tbr", tbr, 0, 10**6)
    nni = whole_number("nni", nni, 0, 10**8)
    stable = taxa - whole_number("rogues", rogues, 0)
    if islands > trees:
        raise InputError(f"{islands:,} islands need at least as many trees, not {trees:,}")
    if stable < 4:
        raise InputError(f"rogues must leave four stable taxa, so at most {taxa - 4:,}")
    size = 2 * taxa - 2
    require_memory(trees * (size * (12 if lengths else 4) + 200), "these trees", ["ask for fewer"])

    names = [f"t{k:0{len(str(stable))}}" for k in range(1, stable + 1)]
    names += [f"rogue{k:0{len(str(rogues))}}" for k in range(1, rogues + 1)]
    taxon_numbers = np.argsort(np.argsort(names)).astype(np.int32)
    state = np.array([random_seed(seed)], np.uint64)
    base = np.full((size, 3), -1, np.int32)
    stack = np.empty((size + 1, 2), np.int32)
    _rearrange.grow(base, taxa, 0, stable, state)
    nodes = np.empty((trees, size), np.int32)
    metadata = TreeMetadata.numbered("simulated", trees)
    for island, members in enumerate(np.array_split(np.arange(trees), islands)):
        centre = base.copy()
        for _ in range(tbr):
            _rearrange.bisect_and_reconnect(centre, taxa, stable, state, stack)
        island_nodes = nodes[members[0] : members[-1] + 1]
        for batch in batches(np.arange(len(island_nodes) + 1) * (size + nni)):
            _rearrange.populate(
                centre, stable, nni, taxon_numbers, state, centre.copy(), stack, island_nodes[batch]
            )
        metadata.records["name"][members] = [
            f"island{island + 1}_{k + 1}" for k in range(len(island_nodes))
        ]
    branches = np.empty((trees, size * bool(lengths)))
    if lengths:
        _rearrange.draw_lengths(state, branches)
    table = NodeTable(np.arange(trees + 1) * size, nodes.ravel()).with_lengths(branches.ravel())
    return TreeSet(Forest(table, tuple(sorted(names)), metadata))
