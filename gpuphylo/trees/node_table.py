"""The flat columns that hold the nodes of many trees."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray, offsets_of, packed_text, row_positions
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.parallel import ordered_map


@dataclass(frozen=True, eq=False)
class NodeTable:
    """Tree t is the nodes `offsets[t] : offsets[t + 1]`, in postorder, so its root comes last.

    `lengths` and `labels` are empty when no tree has any.
    """

    offsets: Array
    nodes: Array
    """int32: a leaf's taxon number, or minus an inner node's number of children."""
    lengths: Array = field(default_factory=lambda: np.empty(0, np.float64))
    """float64: the branch above each node, NaN where none was given."""
    labels: Array = field(default_factory=lambda: np.empty(0, np.int32))
    """int32: each inner node's row in `label_text`, or -1."""
    label_text: RaggedArray = field(default_factory=lambda: packed_text([]))
    """Labels in UTF-8, quoted where Newick needs it."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def take(self, trees: Array) -> "NodeTable":
        offsets, at = row_positions(self.offsets, trees)
        lengths = self.lengths[at] if self.lengths.size else self.lengths
        labels = self.labels[at] if self.labels.size else self.labels
        return NodeTable(offsets, self.nodes[at], lengths, labels, self.label_text)

    def topology(self) -> "NodeTable":
        return NodeTable(self.offsets, self.nodes)

    def label_tokens(self, nodes: Array) -> list[str]:
        """The labels of these nodes, which must have one, as Newick has them."""
        offsets, text = self.label_text.take(self.labels[nodes].astype(np.int64))
        data = text.tobytes()
        return [data[start:stop].decode() for start, stop in itertools.pairwise(offsets.tolist())]

    def with_labels(self, nodes: Array, texts: Sequence[str]) -> "NodeTable":
        """The same trees with these labels, ready for Newick, and no others."""
        labels = np.full(len(self.nodes), -1, np.int32)
        labels[nodes] = np.arange(len(texts))
        return replace(self, labels=labels, label_text=packed_text([t.encode() for t in texts]))

    def root_degrees(self) -> Array:
        return np.maximum(-self.nodes[self.offsets[1:] - 1], 0)

    def leaf_counts(self) -> Array:
        from gpuphylo.trees._walks import count_leaves

        counts = np.empty(len(self), np.int64)
        count_leaves(self.offsets, self.nodes, counts)
        return counts

    def count(self, flags: Array) -> Array:
        """How many nodes of each tree are flagged."""
        return np.add.reduceat(flags, self.offsets[:-1], dtype=np.int64)


def concatenate(parts: Sequence[NodeTable], taxon_maps: Sequence[Array], threads: int) -> NodeTable:
    """Join `parts`, giving each part's taxa the numbers in its map."""
    from gpuphylo.trees._walks import renumber_taxa

    starts = offsets_of([len(part.nodes) for part in parts])
    pools = [part.label_text for part in parts]
    first_labels = offsets_of([len(pool.offsets) - 1 for pool in pools])
    size = sum(part.nodes.nbytes + part.lengths.nbytes + part.labels.nbytes for part in parts)
    require_memory(size, "joining the trees", fewer_trees(sum(map(len, parts))))
    nodes = np.empty(starts[-1], np.int32)
    lengths = np.empty(starts[-1] * any(part.lengths.size for part in parts), np.float64)
    labels = np.empty(starts[-1] * any(part.labels.size for part in parts), np.int32)

    def copy(index: int) -> None:
        part, at = parts[index], slice(starts[index], starts[index + 1])
        renumber_taxa(part.nodes, taxon_maps[index], nodes[at])
        lengths[at] = part.lengths if part.lengths.size else np.nan
        shifted = np.where(part.labels < 0, -1, part.labels + first_labels[index])
        labels[at] = shifted if shifted.size else -1

    list(ordered_map(copy, range(len(parts)), threads if len(parts) > 1 else 1))
    label_text = RaggedArray(
        _joined_offsets([pool.offsets for pool in pools]),
        np.concatenate([pool.values for pool in pools]),
    )
    return NodeTable(
        _joined_offsets([p.offsets for p in parts]), nodes, lengths, labels, label_text
    )


def _joined_offsets(parts: list[Array]) -> Array:
    return offsets_of(np.concatenate([np.diff(offsets) for offsets in parts]))
