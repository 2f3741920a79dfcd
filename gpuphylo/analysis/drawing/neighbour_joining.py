"""A tree to draw in front of gene trees that lack taxa, and so have no consensus."""

import numpy as np

from gpuphylo.arrays.patristic import patristic
from gpuphylo.errors import InputError
from gpuphylo.inputs.arrays import from_parents
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.parallel import batches
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.treeset import TreeSet, forest_of

_MOST_TAXA = 1200


def _mean_paths(genes: Forest) -> Array:
    """The mean number of branches between two taxa, in the genes that hold both."""
    taxa = len(genes.taxa)
    number_of = {name: k for k, name in enumerate(genes.taxa)}
    sums, counts = np.zeros((2, taxa, taxa))
    for trees in batches(taxa**2 * np.arange(len(genes) + 1), 1 << 22):
        some = genes.take(np.arange(trees.start, trees.stop))
        paths = patristic(TreeSet(some), 0, threads=1)
        held = [number_of[n] for n in some.taxa]
        sums[np.ix_(held, held)] += np.nansum(paths, axis=0)
        counts[np.ix_(held, held)] += (~np.isnan(paths)).sum(axis=0)
    means = sums / np.maximum(counts, 1)
    return np.where(counts > 0, means, means[counts > 0].mean())


def joined_neighbours(genes: Forest) -> Forest:
    """NJst (Liu and Yu 2011): neighbour joining on the mean number of branches between taxa."""
    if (taxa := len(genes.taxa)) > _MOST_TAXA:
        raise InputError(
            f"{genes.metadata.first_file}: the trees differ in their taxa, and have over "
            f"{_MOST_TAXA:,}. Give the tree to draw in front of them with --tree."
        )
    between = _mean_paths(genes)
    nodes = list(range(taxa))
    parents = [-1] * taxa
    while (left := len(nodes)) > 3:
        totals = between.sum(axis=1) / (left - 2)
        costs = between - totals - totals[:, None]
        np.fill_diagonal(costs, np.inf)
        a, b = sorted(divmod(int(costs.argmin()), left))
        parents[nodes[a]] = parents[nodes[b]] = nodes[a] = len(parents)
        parents.append(-1)
        between[a] = between[:, a] = (between[a] + between[b] - between[a, b]) / 2
        # The last row moves into the place of the one that has gone.
        between[b] = between[-1]
        nodes[b] = nodes[-1]
        between[:, b] = between[:, -1]
        between = between[:-1, :-1]
        nodes = nodes[:-1]
    for node in nodes:
        parents[node] = len(parents)
    return forest_of(from_parents([*parents, -1], taxa=genes.taxa, rooted=False))
