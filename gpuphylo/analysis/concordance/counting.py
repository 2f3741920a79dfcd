"""What each gene tree says about each branch of a species tree."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.simd import aligned_zeros
from gpuphylo.analysis.concordance import _quartets
from gpuphylo.analysis.concordance._quartets import LANES
from gpuphylo.analysis.concordance.species_tree import Group, SpeciesTree
from gpuphylo.engine.devices import Engine
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.trees.node_table import NodeTable

VERDICTS = ("concordant", "alternative1", "alternative2", "other", "uninformative")
OTHER = 3
UNINFORMATIVE = 4
MOST_TAXA = 38_000
"""Up to here, a product of four group sizes is exact in a float64."""
_VISITS_PER_CALL = 1 << 23


class GeneCounts(NamedTuple):
    verdicts: Array
    """For each gene and each branch that has four groups, an index into `VERDICTS`."""
    shares: Array
    """(3, branches): each resolution's share of a gene's quartets, summed over the genes."""
    shared_quartets: Array
    """For each gene, its quartets that the species tree has too."""
    resolved_quartets: Array
    """Less those with three or four individuals of one species."""
    is_unresolved: Array
    """Like `verdicts`: whether a gene neither has the branch nor contradicts it."""
    leaf_shares: Array
    """(3, species with several individuals): like `shares`, as a mean over the individuals."""


def _in_blocks(sets: Sequence[Sequence[Group]], groups: int) -> Array:
    padded = np.zeros((-(-len(sets) // LANES) * LANES, groups, 2), np.int64)
    padded[: len(sets)] = np.reshape(sets, (-1, groups, 2))
    return padded.reshape(-1, LANES, groups, 2).transpose(0, 2, 3, 1).copy()


class GeneCounter:
    """`positions` has each gene taxon's place among the species tree's leaves, or -1."""

    def __init__(
        self, species: SpeciesTree, genes: NodeTable, weights: Array, positions: Array
    ) -> None:
        self.weights = weights
        self._species = species
        self._genes = genes
        self._positions = positions
        branches = [branch for branch in species.branches if branch.groups]
        self._around = [branch.groups for branch in branches]
        sides = (species.species_and_rest(branch.nodes[0]) for branch in branches)
        self._across = [(clade, clade, rest, rest) for clade, rest in sides]
        self._terms, self._signs = species.quartet_terms()
        everyone = (0, species.leaves)
        self._terms.append((everyone, everyone))  # which counts each resolved quartet twice
        self._at_leaves: list[tuple[Group, ...]] = []
        self._leaf_of: list[int] = []
        for number, node in enumerate(species.of_several):
            own, rest = species.species_and_rest(node)
            self._terms += [(own, everyone), (own, rest), (own, own)]
            if len(beyond := species.beyond(node)) == 2:
                for one in ((place, 1) for place in range(own[0], sum(own))):
                    self._at_leaves += [(one, own, *beyond), (one, one, *beyond)]
                    self._leaf_of.append(number)

    def _call(self, sets: list[Any], genes: NodeTable) -> Array:
        """(genes, kinds of quartets, sets of groups)."""
        positions = self._positions
        is_pairs = sets is self._terms
        groups = _in_blocks(sets, 2 if is_pairs else 4)
        kernel = _quartets.count_pairs_apart if is_pairs else _quartets.count_resolutions
        scratch = tuple(aligned_zeros((2, 4 * LANES * (len(positions) + 1)), np.float64))
        # One large gene against all branches would take seconds, and Ctrl-C would have to wait.
        step = max(_VISITS_PER_CALL // int(np.ptp(genes.offsets) + 4 * len(positions)), 1)
        parts = []
        for first in range(0, max(len(groups), 1), step):
            part = groups[first : first + step]
            out = np.empty((len(genes), 1 if is_pairs else 4, LANES * len(part)))
            kernel(genes.offsets, genes.nodes, positions, self._species.leaves, part, scratch, out)
            parts.append(out)
        return (np.concatenate(parts, axis=2) if parts[1:] else parts[0])[:, :, : len(sets)]

    def _are_unresolved(self, genes: NodeTable, verdicts: Array) -> Array:
        """A gene contradicts a branch if it resolves some quartet of the two sides as pq|pq."""
        lacks = verdicts == OTHER
        has_polytomy = genes.count(genes.nodes < -2) > (genes.root_degrees() == 3)
        flags = np.zeros(verdicts.shape, bool)
        if len(rows := np.flatnonzero(has_polytomy & lacks.any(axis=1))):
            flags[rows] = lacks[rows] & (self._call(self._across, genes.take(rows))[:, 1] == 0)
        return flags

    def _leaf_shares(self, genes: NodeTable, weights: Array) -> Array:
        """One individual against the rest of its species, which is all of it less that one."""
        out = np.zeros((3, len(self._species.of_several)))
        if self._at_leaves:
            found = self._call(self._at_leaves, genes)
            found = found[:, :, ::2] - found[:, :, 1::2]
            shares = (found[:, :3] / np.maximum(found[:, 3:], 1) * weights).sum(axis=0)
            np.add.at(out.T, self._leaf_of, (shares / np.bincount(self._leaf_of)[self._leaf_of]).T)
        return out

    def _count(self, rows: slice) -> GeneCounts:
        genes = self._genes_at(rows)
        weights = self.weights[rows, None, None]
        found = self._call(self._around, genes)
        resolved = found[:, :3]
        possible = found[:, 3:]
        # A gene has a split of the four groups exactly if all its quartets of them show that split.
        has_split = resolved == possible
        verdicts = np.where(has_split.any(axis=1), has_split.argmax(axis=1), OTHER).astype(np.int8)
        verdicts[possible[:, 0] == 0] = UNINFORMATIVE
        apart = self._call(self._terms, genes)[:, 0]
        terms = len(self._signs)
        in_species = apart[:, terms + 1 :].reshape(len(genes), -1, 3) @ [1, -1, -0.5]
        return GeneCounts(
            verdicts,
            (resolved / np.maximum(possible, 1) * weights).sum(axis=0),
            (apart[:, :terms] * self._signs).sum(axis=1),
            apart[:, terms] / 2 - in_species.sum(axis=1),
            self._are_unresolved(genes, verdicts),
            self._leaf_shares(genes, weights),
        )

    def _genes_at(self, rows: slice) -> NodeTable:
        return self._genes.topology().take(np.arange(rows.start, rows.stop))

    def _batches(self) -> list[slice]:
        sets = len(self._around) + len(self._terms) + len(self._at_leaves)
        size = min(_VISITS_PER_CALL // (sets // LANES + 2), 1 << 17)
        return batches(self._genes.offsets, max(size, 1))

    def count(self, engine: Engine) -> GeneCounts:
        genes = len(self._genes)
        parts = []
        require_memory(2 * genes * len(self._around), "each gene's verdicts", fewer_trees(genes))
        with Progress("Concordance", genes, " genes", engine.progress) as bar:
            for part in ordered_map(self._count, self._batches(), engine.threads):
                parts.append(part)
                bar.advance(len(part.verdicts))
        by_field = zip(GeneCounts._fields, zip(*parts, strict=True), strict=True)
        return GeneCounts(
            *(np.sum(one, 0) if "shares" in name else np.concatenate(one) for name, one in by_field)
        )

    def quartets(self) -> Array:
        """(genes, 4, branches): the quartets for each of the three resolutions, and all of them."""
        genes = len(self._genes)
        require_memory(120 * genes * len(self._around), "the table of shares", fewer_trees(genes))
        return np.concatenate(
            [self._call(self._around, self._genes_at(rows)) for rows in self._batches()]
        )
