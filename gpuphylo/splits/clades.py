"""The taxa of splits, on demand: as bit matrices, and as a tree that grows from them.

A bit vector for every split would not fit for large trees, so each split is kept as a node of the
tree in which it first appears.
"""

from collections.abc import Iterator

import numpy as np

from cpu_fallback.pack import pack_leaves
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, offsets_of, words_for
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.parallel import map_rows, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits import _clades
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.leaf_order import leaf_order
from gpuphylo.trees.node_table import NodeTable

_SPLITS_PER_CALL = 1 << 21
_TREES_PER_CALL = 1024  # whole cache lines of bits, so that threads seldom write to the same


def leaf_bits(items: Array, starts: Array, stops: Array, taxa: int, width: int = 0) -> Array:
    out = np.empty((len(starts), words_for(width or taxa)), np.uint64)
    pack_leaves(items, starts, stops, taxa, out)
    return out


def trees_by_split(
    incidence: RaggedArray, total: int, splits: Array, trees: int, threads: int = 1
) -> Array:
    """For each of `splits`, out of `total`, which of the first `trees` trees hold it."""
    rows = np.full(total, len(splits), np.int32)
    rows[splits] = np.arange(len(splits))
    out = np.zeros((len(splits) + 1, words_for(trees)), np.uint64)

    def enter(first: int) -> None:
        stop = min(first + _TREES_PER_CALL, trees)
        _clades.trees_by_split(*incidence, first, stop, rows, out)

    firsts = range(0, trees, _TREES_PER_CALL)
    list(ordered_map(enter, firsts, threads))
    return out[:-1]


def splits_seen(incidence: RaggedArray, threads: int) -> Array:
    """How many distinct splits the trees up to each one hold."""
    highest = np.empty(len(incidence.offsets) - 1, np.int64)

    def find(trees: slice) -> None:
        _clades.highest_splits(bounds(incidence.offsets, trees), incidence.values, highest[trees])

    map_rows(find, incidence.offsets, threads, _SPLITS_PER_CALL)
    return np.maximum.accumulate(highest) + 1


class Clades:
    """The taxa of a profile's splits. An unrooted split's clade is the side without taxon 0.

    Only the `wanted` splits may be asked for, or all of them if that is None.
    """

    def __init__(self, profile: SplitProfile, wanted: Array | None, threads: int) -> None:
        self.taxa = len(profile.taxa)
        self.most = profile.most_splits
        node_table = profile.node_table
        total = len(profile.counts)
        seen = splits_seen(profile.incidence, threads)
        self.first_trees = np.repeat(np.arange(len(seen), dtype="i4"), np.diff(seen, prepend=0))
        trees = np.flatnonzero(np.bincount(self.first_trees[... if wanted is None else wanted]))
        starts = offsets_of(np.diff(node_table.offsets)[trees])
        require_memory(
            8 * starts[-1] + 12 * total, "the taxa of the splits", fewer_trees(len(seen))
        )
        self._threads = threads
        self._trees = trees
        self._starts = starts
        self._unused = 1 if profile.rooted else 2
        self._items, self._spans = np.empty((2, starts[-1]), np.int32)
        self._nodes = np.zeros(total, np.int64)
        self.sizes = np.zeros(total, np.int32)
        self.arrays = (self._items, self._spans, self._nodes, self.sizes)
        lists = ((node_table.offsets, node_table.nodes), profile.incidence.pair)

        def copy_batch(rows: slice) -> None:
            batch_starts = bounds(starts, rows)
            scratch = np.empty((3, np.diff(batch_starts).max() + 1), np.int32)
            settings = (seen, self.taxa, profile.rooted, batch_starts, scratch, self.arrays)
            _clades.copy_rerooted(trees[rows], lists[0], lists[1], *settings)

        map_rows(copy_batch, starts, threads)

    def bits(self, splits: Array, width: int = 0) -> Array:
        """Each split's taxa, in rows of at least `width` bits."""
        items, starts, stops = self.subtrees(splits)
        out = np.empty((len(splits), words_for(width or self.taxa)), np.uint64)

        def pack(rows: slice) -> None:
            pack_leaves(items, starts[rows], stops[rows], self.taxa, out[rows])

        map_rows(pack, offsets_of(stops - starts + 1), self._threads)
        return out

    def subtrees(self, splits: Array) -> tuple[Array, Array, Array]:
        """Nodes, and where each split's clade starts and stops in them. A leaf is its taxon."""
        stops = self._nodes[splits]
        return self._items, stops + 1 - self._spans[stops], stops

    def tree_of(self, split: int) -> slice:
        """Where the tree in which a split first appears is in `arrays`."""
        row = np.searchsorted(self._trees, self.first_trees[split])
        return slice(self._starts[row], self._starts[row + 1] - self._unused)

    def members(self, splits: Array) -> Iterator[Array]:
        """Each split's taxa, sorted. They come one at a time, as together they may not fit."""
        nodes, starts, stops = self.subtrees(splits)
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            below = nodes[start:stop]
            yield np.sort(below[below < self.taxa])


class GrowingTree:
    """Starts as a star tree, and accepts each offered split that is compatible with it."""

    _STEPS_FOR_A_WHOLE_TREE = (16, 1 << 17)
    """The rough cost of testing all the splits of a tree at once: for each taxon, and to start."""

    def __init__(self, clades: Clades) -> None:
        self._clades = clades
        self._count = 0
        taxa = clades.taxa
        self._node_of_item = np.full(taxa + len(clades.sizes), -1, np.int32)
        self._node_of_item[:taxa] = np.arange(taxa)
        self._tree = np.zeros((5, taxa + 1 + clades.most), np.int32)
        self._tree[0] = taxa
        self._tree[1, :taxa] = 1
        self._tree[1, taxa] = taxa
        self._accepted = np.empty(clades.most, np.int64)

    @property
    def splits(self) -> Array:
        return self._accepted[: self._count]

    def _insert(self, splits: Array, most_steps: int) -> tuple[int, bool]:
        clades = self._clades
        state = (self._node_of_item, self._tree, self._accepted)
        self._count, done, is_slow = _clades.insert_clades(
            splits,
            clades.arrays,
            clades.first_trees,
            most_steps,
            clades.taxa,
            clades.most,
            *state,
            self._count,
        )
        return done, is_slow

    def _compatible(self, splits: Array) -> Array:
        """Those of one tree's splits that fit, found in time that is linear in the taxa."""
        clades = self._clades
        nodes = self._clades.tree_of(splits[0])
        items, spans = (array[nodes] for array in clades.arrays[:2])
        leaves = items[items < clades.taxa]
        leaves = np.append(leaves, np.zeros(clades.taxa - len(leaves), np.int32))
        codes = self._postorder(leaves)[1]
        order = leaf_order(NodeTable(np.array([0, len(codes)]), codes), np.array([len(leaves)]), 1)
        positions = np.empty_like(order.taxa)
        positions[order.taxa] = np.arange(clades.taxa)
        depths = np.pad(order.neighbour_lca_depths[1:], 1, constant_values=-1)
        scratch = np.empty((5, len(items) + 2), np.int32)
        fits = np.empty(len(items), bool)
        _clades.flag_compatible(items, spans, positions, depths, scratch, fits)
        return splits[fits[clades.arrays[2][splits] - nodes.start]]

    def offer(self, splits: Array, progress: bool | None = False) -> "GrowingTree":
        """Offer splits in order.

        Testing one takes up to a step for each of its taxa, which for a ladder adds up to their
        square. But the splits of one tree cannot conflict with each other. So where those are
        slow, all that are next in line are tested at once.
        """
        splits = splits.astype(np.int64)
        first_trees = self._clades.first_trees
        steps = (
            self._STEPS_FOR_A_WHOLE_TREE[0] * self._clades.taxa + self._STEPS_FOR_A_WHOLE_TREE[1]
        )
        with Progress("Adding splits", len(splits), " splits", progress) as bar:
            while len(splits):
                done, is_slow = self._insert(splits, steps)
                if is_slow:
                    trees = first_trees[splits[done : done + self._clades.most]]
                    run = int(np.argmax(np.append(trees != trees[0], True)))
                    self.add_compatible(self._compatible(splits[done : done + run]))
                    done += run
                splits = splits[done:]
                bar.advance(done)
        return self

    def add_compatible(self, splits: Array) -> "GrowingTree":
        """Add splits that are known to be compatible. Taking small ones first makes this linear."""
        splits = splits[np.argsort(self._clades.sizes[splits], kind="stable")].astype(np.int64)
        while len(splits):
            splits = splits[self._insert(splits, 1 << 24)[0] :]
        return self

    def _postorder(self, leaves: Array) -> tuple[Array, Array]:
        size = self._clades.taxa + 1 + self._count
        order, codes = np.empty((2, size), np.int32)
        _clades.postorder_of(self._tree[0], leaves, np.empty((4, size), np.int32), order, codes)
        return order, codes

    def postorder(self) -> tuple[Array, Array]:
        """The node codes of the tree, and the split of each inner node but the root."""
        taxa = self._clades.taxa
        order, codes = self._postorder(np.arange(taxa, dtype=np.int32))
        return codes, self.splits[order[order > taxa] - taxa - 1]


def greedy_splits(
    clades: Clades, majority: Array, others: Array, progress: bool | None = False
) -> Array:
    """The majority splits, and then each of the `others`, in order, that fits all before it."""
    return GrowingTree(clades).add_compatible(majority).offer(others, progress).splits
