"""The nodes of many trees as one flat table, with named columns."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpuphylo.runtime.arrays import (
    Array,
    RaggedArray,
    bounds,
    joined_offsets,
    offsets_of,
    packed_text,
    row_positions,
)
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.parallel import map_rows, ordered_map
from gpuphylo.trees.column import Column, JoinedColumn

LENGTH = "length"
"""The column of float64 branch lengths. A node has the branch above it."""
LABEL = "label"
"""The column of inner nodes' labels, as UTF-8 that is quoted where Newick needs it."""
ANNOTATION = "annotation"
"""The column of what `[&...]` comments say of nodes, as UTF-8 in the form `key=value,key=value`."""

_NO_LENGTHS = Column(np.empty(0, np.float64), np.nan)
_NO_TEXT = packed_text([])
_NO_LABELS = Column(np.empty(0, np.int32), -1, _NO_TEXT)


@dataclass(frozen=True, eq=False)
class NodeTable:
    """Tree t is the nodes `offsets[t] : offsets[t + 1]`, in postorder, so its root comes last.

    Slicing, joining and pruning carry every column along, whatever its name.
    """

    offsets: Array
    nodes: Array
    """Each node's code (int32): a leaf's taxon number, or minus an inner node's child count."""
    columns: Mapping[str, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Array:
        """NaN where a branch has no length. Empty if no tree has any, as kernels expect."""
        return self.columns.get(LENGTH, _NO_LENGTHS).values

    @property
    def labels(self) -> Array:
        """Each node's row in `label_text`, or -1. Empty if no tree has any label."""
        return self.columns.get(LABEL, _NO_LABELS).values

    @property
    def label_text(self) -> RaggedArray:
        return self.columns.get(LABEL, _NO_LABELS).pool or _NO_TEXT

    def texts(self, name: str, nodes: Array) -> list[str]:
        """What a column of text holds for these nodes; the empty string where it has nothing."""
        rows, pool = self.text_column(name)
        if not (rows.size and pool.values.size):
            return [""] * len(nodes)
        rows = rows[nodes].astype(np.int64)
        offsets, text = pool.take(rows[rows >= 0])
        data = text.tobytes()
        found = (data[start:stop].decode() for start, stop in itertools.pairwise(offsets.tolist()))
        return [next(found) if row >= 0 else "" for row in rows.tolist()]

    def with_texts(self, name: str, nodes: Array, texts: Sequence[str]) -> "NodeTable":
        """With these texts in a column, in place of what the nodes had. Other nodes keep theirs."""
        rows, pool = self.text_column(name)
        if not len(nodes) or not (rows.size or any(texts)):
            return self
        rows = rows.copy() if rows.size else np.full(len(self.nodes), -1, np.int32)
        new_rows = len(pool.offsets) - 1 + np.arange(len(nodes))
        rows[nodes] = np.where(list(map(bool, texts)), new_rows, -1)
        added = packed_text([text.encode() for text in texts])
        offsets = joined_offsets([pool.offsets, added.offsets])
        pool = RaggedArray(offsets, np.concatenate((pool.values, added.values)))
        return self.with_column(name, Column(rows, -1, pool))

    def with_column(self, name: str, column: Column) -> "NodeTable":
        return NodeTable(self.offsets, self.nodes, {**self.columns, name: column})

    def with_lengths(self, lengths: Array) -> "NodeTable":
        """An empty array stands for no lengths."""
        if not lengths.size:
            return self.without(LENGTH)
        return self.with_column(LENGTH, Column(lengths, np.nan))

    def with_labels(self, nodes: Array, text: RaggedArray | Sequence[str]) -> "NodeTable":
        """The same trees with a label, ready for Newick, on each of `nodes` and on no other."""
        pool = text if isinstance(text, RaggedArray) else packed_text([t.encode() for t in text])
        return self._with_text(LABEL, nodes, pool)

    def with_annotations(self, nodes: Array, text: RaggedArray) -> "NodeTable":
        return self._with_text(ANNOTATION, nodes, text)

    def _with_text(self, name: str, nodes: Array, pool: RaggedArray) -> "NodeTable":
        rows = np.full(len(self.nodes), -1, np.int32)
        rows[nodes] = np.arange(len(nodes))
        return self.with_column(name, Column(rows, -1, pool))

    def text_column(self, name: str) -> tuple[Array, RaggedArray]:
        """Each node's row or -1, and the rows. Both are empty if the table has no such column."""
        column = self.columns.get(name, _NO_LABELS)
        return column.values, column.pool or _NO_TEXT

    @property
    def has_annotations(self) -> bool:
        return bool((self.text_column(ANNOTATION)[0] >= 0).any())

    def without(self, name: str) -> "NodeTable":
        return self.keeping(self.columns.keys() - {name})

    def keeping(self, names: Collection[str]) -> "NodeTable":
        """Without the columns that are not named."""
        if not self.columns:
            return self
        columns = {name: column for name, column in self.columns.items() if name in names}
        return NodeTable(self.offsets, self.nodes, columns)

    def topology(self) -> "NodeTable":
        return self.keeping(())

    def copy(self) -> "NodeTable":
        """With arrays of its own, so that a larger table that it was cut from can be freed."""
        columns = {n: replace(c, values=c.values.copy()) for n, c in self.columns.items()}
        return NodeTable(self.offsets, self.nodes.copy(), columns)

    def compact(self) -> "NodeTable":
        """Without the text of other trees, which a table that was cut from a larger one shares."""
        return replace(self, columns={name: one.compact() for name, one in self.columns.items()})

    def take(self, trees: Array) -> "NodeTable":
        offsets, nodes = row_positions(self.offsets, trees)
        columns = {name: column.take(nodes) for name, column in self.columns.items()}
        return NodeTable(offsets, self.nodes[nodes], columns)

    def edited(self, offsets: Array, nodes: Array, sources: Array, **given: Array) -> "NodeTable":
        """The table of trees that an edit has made from these.

        Each new node gets the values of its node in `sources`, or none if that is -1. `given` has
        the values of any columns that the edit has worked out itself.
        """
        columns = {
            name: replace(column, values=given[name]) if name in given else column.gather(sources)
            for name, column in self.columns.items()
        }
        return NodeTable(offsets, nodes, columns)

    def root_degrees(self) -> Array:
        return np.maximum(-self.nodes[self.offsets[1:] - 1], 0)

    def is_inner_branch(self) -> Array:
        """For each node, whether it is neither a leaf nor a root."""
        flags = self.nodes < 0
        flags[self.offsets[1:] - 1] = False
        return flags

    def leaf_counts(self, threads: int = 1) -> Array:
        from gpuphylo.trees._walks import count_leaves

        def count(rows: slice) -> None:
            count_leaves(bounds(self.offsets, rows), self.nodes, counts[rows])

        counts = np.empty(len(self), np.int64)
        if threads == 1:
            count_leaves(self.offsets, self.nodes, counts)
        else:
            map_rows(count, self.offsets, threads)
        return counts

    def count(self, flags: Array) -> Array:
        """How many nodes of each tree are flagged."""
        before = np.flatnonzero(flags).searchsorted(self.offsets)
        return before[1:] - before[:-1]


def concatenate(parts: Sequence[NodeTable], taxon_maps: Sequence[Array], threads: int) -> NodeTable:
    """Join `parts`, giving each part's taxa the numbers in its map."""
    return concatenate_and_count(parts, taxon_maps, threads)[0]


def concatenate_and_count(
    parts: Sequence[NodeTable], taxon_maps: Sequence[Array], threads: int
) -> tuple[NodeTable, int]:
    """The same, with the number of all leaves."""
    from gpuphylo.trees._walks import renumber_taxa

    if len(parts) == 1:
        require_memory(parts[0].nodes.nbytes, "joining the trees", fewer_trees(len(parts[0])))
        nodes = np.empty_like(parts[0].nodes)
        leaves = renumber_taxa(parts[0].nodes, taxon_maps[0], nodes)
        return NodeTable(parts[0].offsets, nodes, parts[0].columns), leaves
    starts = offsets_of([len(part.nodes) for part in parts])
    size = sum(p.nodes.nbytes + sum(c.values.nbytes for c in p.columns.values()) for p in parts)
    require_memory(size, "joining the trees", fewer_trees(sum(map(len, parts))))
    nodes = np.empty(starts[-1], np.int32)
    joined = {
        name: JoinedColumn([part.columns.get(name) for part in parts], len(nodes))
        for name in dict.fromkeys(name for part in parts for name in part.columns)
    }

    def copy(index: int) -> int:
        target = slice(starts[index], starts[index + 1])
        for column in joined.values():
            column.copy_part(index, target)
        return renumber_taxa(parts[index].nodes, taxon_maps[index], nodes[target])

    leaves = sum(ordered_map(copy, range(len(parts)), threads))
    offsets = joined_offsets([part.offsets for part in parts])
    return NodeTable(offsets, nodes, {name: one.column for name, one in joined.items()}), leaves
