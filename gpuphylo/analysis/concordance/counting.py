"""What each gene tree says about each branch of a species tree."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.simd import aligned_zeros
from gpuphylo.analysis.concordance import _quartets
from gpuphylo.analysis.concordance._quartets import LANES
from gpuphylo.analysis.concordance.species_tree import Group, SpeciesTree
from gpuphylo.engine.devices import Engine
from gpuphylo.runtime.arrays import Array, bounds
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.trees.node_table import NodeTable

VERDICTS = ("concordant", "alternative1", "alternative2", "other", "uninformative")
OTHER, UNINFORMATIVE = 3, 4
MOST_TAXA = 38_000
"""Up to here, a product of four group sizes is exact in a float64."""
_VISITS_A_CALL = 1 << 23


class GeneCounts(NamedTuple):
    verdicts: Array
    """For each gene and each branch that has four groups, an index into `VERDICTS`."""
    shares: Array
    """(3, branches): each resolution's share of a gene's quartets, summed over the genes."""
    shared_quartets: Array
    """For each gene, its quartets that the species tree has too."""
    resolved_quartets: Array


def _in_blocks(sets: Sequence[Sequence[Group]], groups: int) -> Array:
    padded = np.zeros((-(-len(sets) // LANES) * LANES, groups, 2), np.int64)
    padded[: len(sets)] = np.reshape(sets, (-1, groups, 2))
    return padded.reshape(-1, LANES, groups, 2).transpose(0, 2, 3, 1).copy()


def count_genes(
    species: SpeciesTree, genes: NodeTable, positions: Array, engine: Engine
) -> GeneCounts:
    """`positions` has each gene taxon's place among the species tree's leaves, or -1."""
    around = [branch.groups for branch in species.branches if branch.groups]
    (terms, signs), everyone = species.quartet_terms(), (0, species.leaves)
    terms.append((everyone, everyone))  # which counts each resolved quartet twice
    blocks = _in_blocks(around, 4), _in_blocks(terms, 2)
    require_memory(len(genes) * len(around), "each gene's verdicts", fewer_trees(len(genes)))

    def call(kernel: Callable[..., Any], rows: slice, groups: Array, kinds: int) -> Array:
        members, stack = aligned_zeros((2, 4 * LANES * (len(positions) + 1)), np.float64)
        offsets = bounds(genes.offsets, rows)
        # One large gene against all branches would take seconds, and Ctrl-C would have to wait.
        step = max(_VISITS_A_CALL // int(offsets[-1] - offsets[0] + 4 * len(positions)), 1)
        parts = []
        for first in range(0, max(len(groups), 1), step):
            part = groups[first : first + step]
            out = np.empty((rows.stop - rows.start, kinds, LANES * len(part)))
            kernel(offsets, genes.nodes, positions, species.leaves, part, (members, stack), out)
            parts.append(out)
        return np.concatenate(parts, axis=2) if parts[1:] else parts[0]

    def count(rows: slice) -> GeneCounts:
        found = call(_quartets.count_resolutions, rows, blocks[0], 4)[:, :, : len(around)]
        resolved, possible = found[:, :3], found[:, 3:]
        # A gene has a split of the four groups exactly if all its quartets of them show that split.
        has_split = resolved == possible
        verdicts = np.where(has_split.any(axis=1), has_split.argmax(axis=1), OTHER).astype(np.int8)
        verdicts[possible[:, 0] == 0] = UNINFORMATIVE
        apart = call(_quartets.count_pairs_apart, rows, blocks[1], 1)[:, 0]
        shares = (resolved / np.maximum(possible, 1)).sum(axis=0)
        return GeneCounts(
            verdicts, shares, (apart[:, : len(signs)] * signs).sum(axis=1), apart[:, len(signs)] / 2
        )

    parts, size = [], min(_VISITS_A_CALL // sum(map(len, blocks)), 1 << 17)
    with Progress("Concordance", len(genes), " genes", engine.progress) as bar:
        for part in ordered_map(count, batches(genes.offsets, max(size, 1)), engine.threads):
            parts.append(part)
            bar.advance(len(part.verdicts))
    verdicts, shares, shared, resolved = zip(*parts, strict=True)
    return GeneCounts(
        np.concatenate(verdicts),
        np.sum(shares, axis=0),
        np.concatenate(shared),
        np.concatenate(resolved),
    )
