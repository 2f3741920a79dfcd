"""A set of dropped taxa that can change in either direction, with its exact score."""

import numpy as np

from gpuphylo.analysis.rogues import _trials
from gpuphylo.analysis.rogues._toggling import Groups, Landscape, start_groups, toggle
from gpuphylo.analysis.rogues.answer import Answer
from gpuphylo.analysis.rogues.moves import Limits
from gpuphylo.analysis.rogues.pruning import Pruning
from gpuphylo.arrays import Array
from gpuphylo.memory import require_memory
from gpuphylo.splits.clades import pack_flags, unpack_flags, words_for

_VISITS_A_CALL = 1 << 21
_TREES_A_VISIT = 4096  # uniting sets of so many trees takes as long as the rest of a visit
_SWAP_EFFORT = 2e8  # visits in one round of swaps
_CLADES_A_TAXON = 3


class Terrain:
    """What the walkers of a search share: the splits of the unpruned trees, and the limits."""

    def __init__(self, pruning: Pruning, limits: Limits) -> None:
        splits, width, trees = pruning.splits, pruning.width, pruning.trees
        size = splits.members.nbytes + splits.holders.nbytes
        size += 100 * len(splits.counts) * pruning.threads
        require_memory(size, "the thorough search", "Use fewer trees (--thin).")
        # Trivial splits come first, in whole words: the leaves, then the empty side. Those that
        # only fill up the last word are in no tree.
        trivial, taxa = 64 * words_for(width + 1), np.arange(width)
        leaves = np.zeros((width, trivial // 64), np.uint64)
        leaves[taxa, taxa >> 6] = np.uint64(1) << (taxa & 63).astype(np.uint64)
        is_real, keys = np.arange(trivial) <= width, splits.keys[:, 0].copy()
        self.land = Landscape(
            members=np.concatenate((leaves, splits.members), axis=1),
            keys=keys,
            holders=np.concatenate(
                (pack_flags(np.ones((1, trees), bool)) * is_real[:, None], splits.holders)
            ),
            counts=np.concatenate((trees * is_real, splits.counts)).astype(np.int32),
            in_tree=np.concatenate((is_real, splits.in_tree)),
            worth=pruning.worth,
            full=trees,
        )
        self.prints = np.concatenate((np.pad(keys, (0, trivial - width)), splits.prints[:-1, 0]))
        self.width, self.limits = width, limits
        depths = np.bitwise_count(self.land.members).sum(axis=1, dtype=np.int64)
        self._shallow_first = np.argsort(depths, kind="stable")
        visits = int(depths.mean()) + self.land.members.shape[1] + 50
        self.step_cost = visits + visits * trees // _TREES_A_VISIT
        """About how many splits one step of a sweep visits, weighted by their sets of trees."""
        frequent = np.lexsort((self.prints[trivial:], -splits.counts))[: _CLADES_A_TAXON * width]
        self._clades = splits.sides[frequent]

    def anchors(self, allowed: Array) -> Array:
        """The flagged taxa; first those that make steps cheapest, being in the fewest sides."""
        return self._shallow_first[allowed[self._shallow_first]]

    def parts_by_clade(self, taxa: Array) -> Array:
        """Rows of flags over `taxa`: each alone, and those in each frequent clade, fewest first."""
        inside = unpack_flags(self._clades, self.width)[:, taxa]
        parts = np.concatenate((np.eye(len(taxa), dtype=bool), inside[inside.sum(axis=1) > 1]))
        packed = np.packbits(parts, axis=1)
        firsts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]
        return parts[firsts[np.argsort(parts[firsts].sum(axis=1), kind="stable")]]


class Walker:
    """Starts at `start`. The `anchor` must be kept there, and stays."""

    def __init__(self, terrain: Terrain, anchor: int, start: Answer) -> None:
        land, total = terrain.land, len(terrain.prints)
        has_anchor, words = unpack_flags(land.members[anchor], total), land.members.shape[1]
        self._terrain = terrain
        self._groups = Groups(
            anchor=anchor,
            dropped=np.zeros(terrain.width, bool),
            leaders=np.empty(total, np.int32),
            is_leader=np.zeros(words, np.uint64),
            ring=np.empty(total, np.int32),
            prints=terrain.prints ^ (np.bitwise_xor.reduce(land.keys) * has_anchor),
            totals=np.empty(total, np.int64),
            worths=np.empty(total, np.int32),
            buckets=np.empty(1 << (4 * total).bit_length(), np.int32),
            chain=np.empty(total, np.int32),
            side=np.empty(words, np.uint64),
            waiting=np.empty(words, np.uint64),
            union=np.empty(land.holders.shape[1], np.uint64),
        )
        start_groups(land, self._groups)
        self.gain = _trials.move_to(land, self._groups, start.flags(terrain.width))

    @property
    def dropped(self) -> Array:
        return self._groups.dropped

    def answer(self) -> Answer:
        return Answer.of(self.gain, np.flatnonzero(self.dropped).tolist(), self._terrain.limits)

    def worth_gone(self, taxon: int) -> int:
        """How much higher the score is without the taxon than with it."""
        change = toggle(self._terrain.land, self._groups, taxon, False)
        return -change if self.dropped[taxon] else change

    def _movable(self, taxa: Array) -> Array:
        return np.where(self._terrain.limits.protected[taxa], -1, taxa).astype(np.int32)

    def sweep(self, taxa: Array, bars: Array) -> None:
        """Drop each taxon in turn if it is better gone by more than its bar, else keep it."""
        taxa, step = self._movable(taxa), _VISITS_A_CALL // self._terrain.step_cost + 1
        for start in range(0, len(taxa), step):
            part = slice(start, start + step)
            self.gain += _trials.sweep(self._terrain.land, self._groups, taxa[part], bars[part])

    def trim(self) -> None:
        """Put back the least useful taxa, if more are dropped than the limit allows."""
        for most in range(self.dropped.sum() - 1, self._terrain.limits.most - 1, -1):
            self.gain += _trials.trim(self._terrain.land, self._groups, most)

    def try_each(self, taxa: Array, bars: Array) -> None:
        """Each row of `taxa` is a trial: a sweep with `bars`, which is undone if it loses."""
        land, limits, taxa = self._terrain.land, self._terrain.limits, self._movable(taxa)
        before, penalty = np.empty_like(self.dropped), float(limits.penalty)
        step = _VISITS_A_CALL // (self._terrain.step_cost * len(bars)) + 1
        for start in range(0, len(taxa), step):
            self.gain += _trials.run_trials(
                land, self._groups, taxa[start : start + step], bars, penalty, limits.most, before
            )


def swap(terrain: Terrain, best: Answer) -> Answer:
    """Put each taxon back, and drop any that is then worth more than it was.

    Where that would take long, only the least useful taxa are tried.
    """
    limits = terrain.limits
    walker = Walker(terrain, int(terrain.anchors(~best.flags(terrain.width))[0]), best)
    tries = int(_SWAP_EFFORT / (terrain.width * terrain.step_cost)) + 1
    for taxon in sorted(best.taxa, key=walker.worth_gone)[:tries]:
        others, worth = np.flatnonzero(~walker.dropped), walker.worth_gone(taxon)
        bars = [np.inf, *[max(worth, limits.penalty)] * len(others), limits.penalty]
        walker.try_each(np.array([[taxon, *others, taxon]]), np.array(bars))
    return walker.answer()
