"""The trees of tskit, read from its arrays. Only a `.trees` file makes us import it."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.messages import counted, printable, warn
from gpuphylo.trees.forest import Forest, join, sorted_taxa
from gpuphylo.trees.metadata import ROOTED, TreeFile, TreeMetadata
from gpuphylo.trees.node_table import NodeTable
from gpuphylo.trees.pruning import keep_taxa

_IS_SAMPLE = 1
_NODES_PER_BATCH = 1 << 17


class _Row(NamedTuple):
    nodes: tuple[Array, Array, Array]
    span: float
    number: int


def is_tree_sequence(value: object) -> bool:
    return hasattr(value, "num_trees") and hasattr(value, "nodes_time")


def is_tskit_tree(value: object) -> bool:
    return hasattr(value, "tree_sequence") and hasattr(value, "parent_array")


def _nodes_of(tree: Any) -> tuple[Array, Array, Array]:
    """In postorder: the nodes, their numbers of children, and their parents.

    Several roots are joined under tskit's virtual root, on branches of unknown length. A sample
    with no parent and no child is missing from this tree.
    """
    roots = [tree.root] if tree.has_single_root else [r for r in tree.roots if tree.num_children(r)]
    order = np.concatenate([tree.postorder(root) for root in roots])
    children = tree.num_children_array.take(order)
    parents = tree.parent_array.take(order)
    if len(roots) == 1:
        return order, children, parents
    return (
        np.append(order, tree.virtual_root),
        np.append(children, len(roots)),
        np.append(parents, -1),
    )


def _forest(
    ids: Array, children: Array, lengths: Array, offsets: Array, is_sample: Array
) -> Forest:
    """The arrays have a row for each node in postorder."""
    # A sample with children becomes a tip on a branch of length 0, as a sampled ancestor does.
    if len(ancestors := np.flatnonzero(is_sample[ids] & (children > 0))):
        children[ancestors] += 1
        ids = np.insert(ids, ancestors, ids[ancestors])
        children = np.insert(children, ancestors, 0)
        lengths = np.insert(lengths, ancestors, 0)
        offsets = offsets + np.searchsorted(ancestors, offsets)
    leaves = np.flatnonzero(np.bincount(ids[children == 0]))
    taxa, numbers = sorted_taxa([f"n{leaf}" for leaf in leaves.tolist()])
    number_of = np.zeros(len(is_sample), np.int32)
    number_of[leaves] = numbers
    lengths[offsets[1:] - 1] = np.nan
    table = NodeTable(offsets, np.where(children > 0, -children, number_of[ids]).astype(np.int32))
    metadata = TreeMetadata.numbered("", len(table))
    forest = Forest(table.with_lengths(lengths), taxa, metadata)
    if is_sample[leaves].all():
        return forest
    return keep_taxa(forest, is_sample[leaves][np.argsort(numbers)], True, 1)


def _batch_of(rows: list[_Row], sequence: Any, file: TreeFile) -> Forest:
    ids, children, parents = map(np.concatenate, zip(*(row.nodes for row in rows), strict=True))
    times = np.append(sequence.nodes_time, np.nan)  # of the virtual root, and of no parent
    lengths = times.take(parents) - times.take(ids)
    offsets = offsets_of([len(row.nodes[0]) for row in rows])
    is_sample = np.append(sequence.nodes_flags & _IS_SAMPLE, 0) > 0
    forest = _forest(ids, children, lengths, offsets, is_sample)
    records = forest.metadata.records
    records["weight"] = [row.span for row in rows]
    records["rooting"] = ROOTED
    records["number"] = [row.number for row in rows]
    records["sample"] += file.trees
    file.trees += len(records)
    return Forest(forest.node_table, forest.taxa, TreeMetadata((file,), records))


def _batches_of(trees: Iterable[Any], sequence: Any, file: TreeFile) -> Iterator[Forest]:
    """Rooted trees with tips named n0, n1 and so on, weighted by their spans."""
    rows = []
    nodes = 0
    empty = 0
    for number, tree in enumerate(trees, 1):
        if not tree.num_edges:
            empty += 1
            continue
        rows.append(_Row(_nodes_of(tree), tree.span, number))
        nodes += len(rows[-1].nodes[0])
        if nodes >= _NODES_PER_BATCH:
            yield _batch_of(rows, sequence, file)
            rows = []
            nodes = 0
    if rows:
        yield _batch_of(rows, sequence, file)
    if not file.trees:
        raise InputError(f"{printable(file.name)}: no tree found, since it has no edges.")
    if empty:
        have = counted(empty, "tree has", "trees have")
        warn(f"{printable(file.name)}: {have} no edges. Those were left out.")


def forest_of_tskit(trees: Iterable[Any], sequence: Any, file: TreeFile) -> Forest:
    intervals = []

    def noted(tree: Any) -> Any:
        intervals.append(tuple(tree.interval))
        return tree

    parts = list(_batches_of(map(noted, trees), sequence, file))
    file.intervals = np.array(intervals)
    forest = join(parts) if parts[1:] else parts[0]
    records = np.concatenate([part.metadata.records for part in parts])
    return Forest(forest.node_table, forest.taxa, TreeMetadata((file,), records))


def read_tree_sequence(stream: Any, file: TreeFile) -> Iterator[Forest]:
    """A batch at a time, since trees take far more room than the edges that they share."""
    name = printable(file.name)
    try:
        import tskit
    except ImportError:
        raise InputError(
            f"{name}: this is a tskit tree sequence, which needs the extra tskit: "
            'pip install "gpuphylo[tskit]"'
        ) from None
    with tempfile.TemporaryFile() as copy:  # tskit reads only from a real file
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        try:
            sequence = tskit.load(copy)
        except (tskit.TskitException, tskit.FileFormatError, tskit.LibraryError, EOFError) as error:
            raise InputError(f"{name}: tskit cannot read it ({printable(str(error))}).") from None
    ends = sequence.breakpoints(as_array=True)
    file.intervals = np.column_stack((ends[:-1], ends[1:]))
    return _batches_of(sequence.trees(), sequence, file)
