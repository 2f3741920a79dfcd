"""The split profile of trees from which taxa are being dropped. It is updated, never rebuilt."""

import copy
import threading
from collections.abc import Callable, Sequence

import numpy as np

from gpuphylo.analysis.rogues import _greedy, _merging, _pairs
from gpuphylo.analysis.rogues._merging import Objective, Scratch, Splits
from gpuphylo.runtime.arrays import Array, pack_flags, unpack_flags, words_for
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.splits.clades import Clades, trees_by_split
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.splits.table import taxon_keys

_SHARED = ("sides", "members", "keys")
_SPLITS_A_CALL = 1 << 22
_MOST_LOAD = 0.6


def _sides(
    profile: SplitProfile, reference: ReferenceSplits | None, width: int, threads: int
) -> tuple[Array, Array]:
    """The bits of every split, then of those that only the best tree has, and that tree's flags."""
    sides = Clades(profile, None, threads).bits(np.arange(len(profile.counts)), width)
    in_tree = np.zeros(len(sides), bool)
    if reference is not None:
        in_tree[reference.found[reference.found >= 0]] = True
        unseen = reference.bits(np.flatnonzero(reference.found < 0), width)
        sides = np.concatenate((sides, unseen))
        in_tree = np.append(in_tree, np.ones(len(unseen), bool))
    return sides, in_tree


class PrunedProfile:
    """A root counts as one more taxon, which is never dropped, so that clades become splits.

    Scores and gains are in trees: a split in every tree is worth `trees`.
    """

    def __init__(
        self,
        profile: SplitProfile,
        reference: ReferenceSplits | None,
        worth: Objective,
        threads: int,
    ) -> None:
        self.worth, self.trees, self.threads = worth, profile.trees, threads
        self.taxa, self.dropped = len(profile.taxa), list[int]()
        self.width = self.left = self.taxa + profile.rooted
        size = len(profile.counts) * (self.width // 4 + profile.trees // 8 + 100 * (1 + threads))
        require_memory(
            size, f"the bits of {len(profile.counts):,} splits", fewer_trees(profile.trees)
        )
        sides, in_tree = _sides(profile, reference, self.width, threads)
        total, kept = len(sides), pack_flags(np.ones((1, self.width), bool))[0]
        # The smaller side is stored; of two halves, the one without the first taxon.
        sizes = np.bitwise_count(sides).sum(axis=1, dtype=np.int64)
        sides[2 * sizes + (sides[:, 0] & np.uint64(1) > 0) > self.width] ^= kept
        keys = taxon_keys((*profile.taxa, "")[: self.width])[1:]
        self.splits = Splits(
            sides=sides,
            members=np.zeros((self.width, words_for(total)), np.uint64),
            keys=keys,
            kept=kept,
            fingerprints=np.full((total + 1, 2), np.bitwise_xor.reduce(keys)),
            sizes=np.zeros(total, np.int32),
            tree_bits=trees_by_split(profile.incidence, total, np.arange(total), profile.trees),
            counts=np.pad(profile.counts, (0, total - len(profile.counts))),
            in_tree=in_tree,
            slots=np.zeros(1 << (2 * total + 1).bit_length(), np.uint64),
        )
        self.signatures = np.zeros(total, np.uint64)
        self.taxon_marks = np.uint64(1) << (keys[:, 0] & np.uint64(63))
        _pairs.describe_sides(self.splits, self.signatures)
        rows = total * worth.greedy
        self._verdicts = _greedy.Verdicts(
            self.trees,
            np.zeros(rows, bool),
            np.full(rows, -1, np.int32),
            np.zeros((rows, 4), np.int32),
        )
        self._entries, self._local = 0, threading.local()
        self._index(np.arange(total, dtype=np.int32))

    def copy(self) -> "PrunedProfile":
        other = copy.copy(self)
        own = {
            name: array.copy()
            for name, array in self.splits._asdict().items()
            if name not in _SHARED
        }
        other.splits, other.signatures = self.splits._replace(**own), self.signatures.copy()
        other.dropped, other._verdicts = list(self.dropped), copy.deepcopy(self._verdicts)
        return other

    def _scratch(self) -> Scratch:
        if not hasattr(self._local, "scratch"):
            splits, total = self.splits, len(self.splits.sizes)
            self._local.scratch = Scratch(
                touched=np.empty(words_for(total), np.uint64),
                listed=np.empty(total, np.int32),
                leaders=np.empty(total, np.int32),
                next_members=np.full(total, -1, np.int32),
                fingerprints=np.empty((total, 2), np.uint64),
                sizes=np.empty(total, np.int32),
                slots=np.empty(1 << (2 * total + 2).bit_length(), np.uint64),
                canonical=np.empty((total, 2), np.uint64),
                union=np.empty(splits.tree_bits.shape[1], np.uint64),
                gone=np.empty_like(splits.kept),
                greedy=np.zeros((6, max(total, self.trees + 2) * self.worth.greedy), np.int32),
            )
        return self._local.scratch

    def _index(self, changed: Array) -> None:
        """Outdated entries stay in the hash table until they crowd it."""
        splits = self.splits
        if self._entries + len(changed) > _MOST_LOAD * len(splits.slots):
            splits.slots[:], self._entries = 0, 0
            changed = np.flatnonzero(splits.sizes).astype(np.int32)
        _merging.index_splits(splits, changed)
        self._entries += len(changed)

    def _wide(self, dropping: int) -> Array:
        """Bits of the splits whose stored side may be half or more of what a drop leaves."""
        return pack_flags(self.splits.sizes[None] >= max(self.left - dropping + 1, 2) // 2)[0]

    def _evaluate(
        self, kernel: Callable[..., None], dropsets: Array, setting: object, out: Array
    ) -> Array:
        wide, dropsets = self._wide(dropsets.shape[1]), np.ascontiguousarray(dropsets, np.int32)
        effort = len(self.splits.sizes) * (50 if self.worth.greedy else dropsets.shape[1]) // 10 + 1
        step = max(min(_SPLITS_A_CALL // effort, -(-len(out) // self.threads)), 1)

        def evaluate(start: int) -> None:
            rows = slice(start, start + step)
            kernel(
                self.splits, wide, self.left, dropsets[rows], setting, self._scratch(), out[rows]
            )

        is_quick = len(out) * effort < _SPLITS_A_CALL // 64
        list(ordered_map(evaluate, range(0, len(out), step), 1 if is_quick else self.threads))
        return out

    def tally(self) -> tuple[int, int]:
        """The summed counts of the splits that the objective keeps, and their number."""
        if self.worth.greedy:
            return _greedy.renew_verdicts(self.splits, self._verdicts, self._scratch())
        kept = self.splits.in_tree if self.worth.by_tree else self.splits.counts > self.worth.least
        return int(self.splits.counts[kept].sum()), int(kept.sum())

    def score(self) -> int:
        total, number = self.tally()
        return number * self.worth.flat if self.worth.flat else total

    def gains(self, dropsets: Array) -> Array:
        """The exact change of the score for each row of taxa; rows are padded with -1."""
        if self.worth.greedy:
            before, out = self.score(), np.empty((len(dropsets), 2), np.int64)
            totals, numbers = self._evaluate(_greedy.greedy_scores, dropsets, self._verdicts, out).T
            return (numbers * self.worth.flat if self.worth.flat else totals) - before
        return self._evaluate(
            _merging.gains_of, dropsets, self.worth, np.empty(len(dropsets), np.int64)
        )

    def drop(self, taxa: Sequence[int]) -> tuple[Array, Array, Array]:
        """Returns, for each split: the one it has become, or -1; the one whose side it has kept,
        or -1; and whether anything about it has changed.
        """
        total, work = len(self.splits.sizes), self._scratch()
        targets, anchors = np.arange(total, dtype=np.int32), np.arange(total, dtype=np.int32)
        count = _merging.regroup(
            self.splits, self._wide(len(taxa)), self.left, np.array(taxa, np.int32), work
        )
        _merging.merge(self.splits, count, work, targets, anchors)
        listed = work.listed[:count]
        self._index(listed)
        for taxon in taxa:
            has_it = self.splits.sides[listed, taxon >> 6] >> np.uint64(taxon & 63) & np.uint64(1)
            self.signatures[listed] ^= has_it * self.taxon_marks[taxon]
        self.left -= len(taxa)
        self.dropped += taxa
        changed = np.zeros(total, bool)
        changed[listed] = True
        return targets, anchors, changed

    def kept_flags(self) -> Array:
        return unpack_flags(self.splits.kept, self.width)
