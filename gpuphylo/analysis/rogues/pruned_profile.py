"""The split profile of trees from which taxa are being dropped. It is updated, never rebuilt."""

import copy
import threading
from collections.abc import Callable, Sequence

import numpy as np

from cpu_fallback.hash_slots import table_size
from gpuphylo.analysis.rogues import _greedy, _merging, _pairs
from gpuphylo.analysis.rogues._merging import Scratch, Splits
from gpuphylo.analysis.rogues._objective import Objective
from gpuphylo.runtime.arrays import Array, pack_flags, unpack_flags, words_for
from gpuphylo.runtime.memory import fewer_trees, require_memory, threads_that_fit
from gpuphylo.runtime.parallel import ordered_map, ranges
from gpuphylo.splits.clades import Clades, trees_by_split
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.splits.table import taxon_keys

_SHARED = ("sides", "splits_with_taxon", "keys", "weights")
_SPLITS_PER_CALL = 1 << 22
_SPLITS_TO_DESCRIBE = 1 << 11
_MOST_LOAD = 0.6


def _sides(
    profile: SplitProfile, reference: ReferenceSplits | None, width: int, threads: int
) -> tuple[Array, Array]:
    """Each split's side as a bit set, and whether the best tree has it.

    Splits that only the best tree has come after those of the profile.
    """
    sides = Clades(profile, None, threads).bits(np.arange(len(profile.counts)), width)
    in_best_tree = np.zeros(len(sides), bool)
    if reference is not None:
        in_best_tree[reference.found[reference.found >= 0]] = True
        unseen = reference.bits(np.flatnonzero(reference.found < 0), width)
        sides = np.concatenate((sides, unseen))
        in_best_tree = np.append(in_best_tree, np.ones(len(unseen), bool))
    return sides, in_best_tree


class PrunedProfile:
    """The splits of the trees without the taxa that have been dropped so far.

    Scores and gains count trees, so a split that every tree holds scores `trees`. A root is taken
    as one more taxon that is never dropped, which turns clades into splits.
    """

    def __init__(
        self,
        profile: SplitProfile,
        reference: ReferenceSplits | None,
        objective: Objective,
        weights: Array,
        threads: int,
        copies: int = 0,
    ) -> None:
        """`copies` is how many copies the search will hold, so that memory is checked only once."""
        self.objective = objective
        self.listed_trees = profile.trees
        self.trees = int(weights.sum()) or profile.trees
        counts = profile.counts
        if len(weights):
            counts = profile.sum_by_split(weights.astype(float), threads).astype(np.int32)
        self.taxa = len(profile.taxa)
        self.dropped = list[int]()
        self.width = self.taxa_left = self.taxa + profile.rooted
        own = 8 * words_for(profile.trees) + 100
        per_split = self.width // 4 + own + copies * (own + self.width // 8 + 60)
        shared = len(profile.counts) * per_split
        scratch = len(profile.counts) * 100
        self.threads = threads_that_fit(threads, scratch, shared)
        remedies = (["use --method sta"] if copies else []) + fewer_trees(profile.trees)
        what = f"the bits of {len(profile.counts):,} splits"
        require_memory(shared + scratch, what, remedies)
        sides, in_best_tree = _sides(profile, reference, self.width, threads)
        total = len(sides)
        kept = pack_flags(np.ones((1, self.width), bool))[0]
        # The smaller side is stored; of two halves, the one without the first taxon.
        sizes = np.bitwise_count(sides).sum(axis=1, dtype=np.int64)
        sides[2 * sizes + (sides[:, 0] & np.uint64(1) > 0) > self.width] ^= kept
        keys = taxon_keys((*profile.taxa, "")[: self.width])[1:]
        every_split = np.arange(total)
        self.splits = Splits(
            sides=sides,
            splits_with_taxon=np.zeros((self.width, words_for(total)), np.uint64),
            keys=keys,
            kept=kept,
            fingerprints=np.full((total + 1, 2), np.bitwise_xor.reduce(keys)),
            sizes=np.zeros(total, np.int32),
            tree_bits=trees_by_split(profile.incidence, total, every_split, profile.trees, threads),
            occupied=np.empty(total, np.uint64),
            weights=weights,
            counts=np.pad(counts, (0, total - len(counts))),
            in_best_tree=in_best_tree,
            slots=np.zeros(table_size(2 * total + 1), np.uint64),
        )
        self.signatures = np.zeros(total, np.uint64)
        self.taxon_signatures = np.uint64(1) << (keys[:, 0] & np.uint64(63))
        list(ordered_map(self._describe, ranges(total, _SPLITS_TO_DESCRIBE), threads))
        rows = total * objective.greedy
        self._findings = _greedy.Findings(
            self.trees,
            np.zeros(rows, bool),
            np.full(rows, -1, np.int32),
            np.zeros((rows, 4), np.int32),
        )
        self._entries = 0
        self._local = threading.local()
        self._index(np.arange(total, dtype=np.int32))

    def _describe(self, some: range) -> None:
        _pairs.describe_splits(self.splits, some.start, some.stop, self.signatures)

    def copy(self) -> "PrunedProfile":
        other = copy.copy(self)
        copies = {
            name: array.copy()
            for name, array in self.splits._asdict().items()
            if name not in _SHARED
        }
        other.splits = self.splits._replace(**copies)
        other.signatures = self.signatures.copy()
        other.dropped = list(self.dropped)
        other._findings = copy.deepcopy(self._findings)
        return other

    def _scratch(self) -> Scratch:
        if not hasattr(self._local, "scratch"):
            splits = self.splits
            total = len(self.splits.sizes)
            self._local.scratch = Scratch(
                touched=np.empty(words_for(total), np.uint64),
                listed=np.empty(total, np.int32),
                leaders=np.empty(total, np.int32),
                next_members=np.full(total, -1, np.int32),
                fingerprints=np.empty_like(splits.fingerprints),
                sizes=np.empty(total, np.int32),
                slots=np.empty(table_size(2 * total + 2), np.uint64),
                canonical=np.empty((total, 2), np.uint64),
                union=np.empty(splits.tree_bits.shape[1], np.uint64),
                gone=np.empty_like(splits.kept),
                greedy=np.zeros((6, max(total, self.trees + 2) * self.objective.greedy), np.int32),
            )
        return self._local.scratch

    def _index(self, changed: Array) -> None:
        """Add changed splits to the hash table, and rebuild it once outdated entries crowd it."""
        splits = self.splits
        if self._entries + len(changed) > _MOST_LOAD * len(splits.slots):
            splits.slots[:] = 0
            self._entries = 0
            changed = np.flatnonzero(splits.sizes).astype(np.int32)
        _merging.index_splits(splits, changed)
        self._entries += len(changed)

    def _near_half(self, dropping: int) -> Array:
        """The bit set of the splits whose stored side may hold half of the taxa after a drop."""
        return pack_flags(self.splits.sizes[None] >= max(self.taxa_left - dropping + 1, 2) // 2)[0]

    def _evaluate(
        self, kernel: Callable[..., None], dropsets: Array, setting: object, out: Array
    ) -> Array:
        near_half = self._near_half(dropsets.shape[1])
        dropsets = np.ascontiguousarray(dropsets, np.int32)
        effort = (
            len(self.splits.sizes) * (50 if self.objective.greedy else dropsets.shape[1]) // 10 + 1
        )
        step = max(min(_SPLITS_PER_CALL // effort, -(-len(out) // self.threads)), 1)

        def evaluate(start: int) -> None:
            rows = slice(start, start + step)
            kernel(
                self.splits,
                near_half,
                self.taxa_left,
                dropsets[rows],
                setting,
                self._scratch(),
                out[rows],
            )

        is_quick = len(out) * effort < _SPLITS_PER_CALL // 64
        list(ordered_map(evaluate, range(0, len(out), step), 1 if is_quick else self.threads))
        return out

    def tally(self) -> tuple[int, int]:
        """The summed counts of the splits that the objective keeps, and their number."""
        if self.objective.greedy:
            return _greedy.renew_findings(self.splits, self._findings, self._scratch())
        return _merging.tally(self.splits, self.objective)

    def score(self) -> int:
        total, number = self.tally()
        return number * self.objective.flat_score if self.objective.flat_score else total

    def gains(self, dropsets: Array) -> Array:
        """The exact change of the score for each row of taxa; rows are padded with -1."""
        if self.objective.greedy:
            before = self.score()
            out = np.empty((len(dropsets), 2), np.int64)
            totals, numbers = self._evaluate(_greedy.greedy_scores, dropsets, self._findings, out).T
            return (
                numbers * self.objective.flat_score if self.objective.flat_score else totals
            ) - before
        return self._evaluate(
            _merging.gains_of, dropsets, self.objective, np.empty(len(dropsets), np.int64)
        )

    def drop(self, taxa: Sequence[int]) -> tuple[Array, Array, Array]:
        """Drop the taxa. Returns two arrays with an entry for each split, and the changed splits.

        The first has the split that it has become, or -1. The second has the old split whose side
        it has kept unchanged, or -1.
        """
        total = len(self.splits.sizes)
        scratch = self._scratch()
        targets = np.arange(total, dtype=np.int32)
        anchors = np.arange(total, dtype=np.int32)
        count = _merging.regroup(
            self.splits,
            self._near_half(len(taxa)),
            self.taxa_left,
            np.array(taxa, np.int32),
            scratch,
        )
        _merging.merge(self.splits, count, scratch, targets, anchors)
        listed = scratch.listed[:count]
        self._index(listed)
        for taxon in taxa:
            holders = self.splits.splits_with_taxon[taxon]
            _pairs.flip_signatures(holders, self.taxon_signatures[taxon], self.signatures)
        self.taxa_left -= len(taxa)
        self.dropped += taxa
        return targets, anchors, listed.astype(np.intp)

    def kept_flags(self) -> Array:
        return unpack_flags(self.splits.kept, self.width)
