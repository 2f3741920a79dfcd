"""Neighbours as a sparse graph, in memory that grows with its edges."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuphylo.distance.matrix import IF_SLOW
from gpuphylo.distance.planning import DistancePlan
from gpuphylo.engine import scheduler
from gpuphylo.engine.sinks import Reducer, Sink
from gpuphylo.engine.tiles import Pairs, Tile, TileCosts
from gpuphylo.result import Result, Table
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.messages import counted
from gpuphylo.trees.metadata import TreeMetadata

_BYTES_PER_EDGE = 44  # at the peak, while the edges are sorted
Edges = tuple[Array, Array, Array]
"""The rows, the columns and the distances."""


@dataclass(frozen=True, eq=False, repr=False)
class NeighboursWithin(Result):
    """The result of `nearest` with a radius. Its table has a row for each neighbour of each tree.

    Attributes
    ----------
    graph : scipy.sparse.csr_matrix
        As from `neighbour_graph`.
    radius : float
        The greatest distance of a neighbour.
    undefined : int
        The pairs that have no distance.
    device : str
        "cpu" or "gpu".
    """

    _view = "distributions.draw_neighbours_within"
    graph: Any
    radius: float
    undefined: int
    device: str
    _metadata: TreeMetadata = field(kw_only=True)
    _is_estimate: bool = field(default=False, kw_only=True)

    def to_columns(self) -> Table:
        starts = self.graph.indptr[:-1]
        counts = np.diff(self.graph.indptr)
        columns = {
            "tree": np.repeat(np.arange(len(counts)), counts),
            "rank": np.arange(self.graph.nnz) - np.repeat(starts, counts),
            "neighbour": self.graph.indices,
            "distance": self.graph.data,
        }
        return with_files(columns, "neighbour", self._metadata, self.graph.shape[1])

    @property
    def summary(self) -> str:
        counts = np.diff(self.graph.indptr)
        alone = counted(int((counts == 0).sum()), "has", "have")
        radius = f"{'an estimated ' * self._is_estimate}{self.radius:g}"
        return (
            f"Within {radius}, the median of {counted(len(counts), 'tree')} has "
            f"{np.median(counts):,g} neighbours; {alone} none."
        )


def with_files(columns: Table, other: str, metadata: TreeMetadata, others: int) -> Table:
    """The column `other` has indices among the last so many trees."""
    files = np.array(metadata.file_names(), object)
    return columns | {
        "file": files[columns["tree"]],
        f"{other}_file": files[-others:][columns[other]],
    }


def graph_of(edges: Edges, shape: tuple[int, int]) -> Any:
    """Each row is sorted by distance and then by tree, as scikit-learn wants it."""
    from scipy.sparse import csr_matrix

    rows, columns, distances = edges
    order = np.lexsort((columns, distances, rows))
    offsets = offsets_of(np.bincount(rows, minlength=shape[0]))
    return csr_matrix((distances[order], columns[order], offsets), shape)


def joined(*parts: Edges) -> Edges:
    rows, columns, distances = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns, distances


def with_own_edges(edges: Edges, trees: int) -> Edges:
    own = np.arange(trees, dtype=edges[0].dtype)
    return joined(edges, (own, own, np.zeros(trees, edges[2].dtype)))


def where(edges: Edges, chosen: Array) -> Edges:
    return edges[0][chosen], edges[1][chosen], edges[2][chosen]


def _require_room(edges: int, expected: int, trees: int) -> None:
    what = f"a graph of about {max(edges, expected):,} edges"
    remedies = ["use a smaller --radius", *fewer_trees(trees)]
    require_memory(_BYTES_PER_EDGE * edges, what, remedies, _BYTES_PER_EDGE * expected)


@dataclass(frozen=True)
class _Within:
    """The reducer. Only the edges leave a card, or a Dask worker."""

    radius: float
    above_diagonal: bool
    trees: int

    def __call__(self, backend: Backend, tile: Tile, values: DeviceArray) -> Edges:
        radius = self.radius
        if values.dtype.kind in "iu":
            radius = int(min(radius, np.iinfo(values.dtype).max, 2**62))
        diagonal = tile.top - tile.left if self.above_diagonal else -tile.shape[0]
        cells = backend.empty((tile.cells,), np.int32)
        count = backend.empty((1,), np.int32)
        backend.kernels.cells_within(values, diagonal, radius, cells, count)
        cells = cells[: int(backend.download(count)[0])]
        if not backend.is_host:
            _require_room(len(cells), 0, self.trees)
        distances = backend.download(values.reshape(-1).take(cells))
        rows, columns = np.divmod(backend.download(cells), tile.shape[1])
        return rows + tile.top, columns + tile.left, distances.copy()  # out of any pinned memory


class _RadiusSink(Sink):
    def __init__(self, pairs: Pairs, radius: float) -> None:
        self._pairs = pairs
        self._reducer = _Within(radius, pairs.symmetric, pairs.rows)
        self.parts: list[Edges] = []
        self._edges = self._cells = self._checked = 0

    def begin(self, upper: bool, costs: TileCosts) -> None:
        if costs.is_local and not costs.is_host:
            self.bytes_per_cell = 0

    def reducer(self, tile: Tile) -> Reducer:
        return self._reducer

    def accept(self, tile: Tile, processed: Edges) -> None:
        self.parts.append(processed)
        self._edges += len(processed[0]) * (2 if self._pairs.symmetric else 1)
        self._cells += tile.cells
        if self._edges > 1.1 * self._checked:
            expected = self._edges * self._pairs.count // min(self._cells, self._pairs.count)
            _require_room(self._edges, expected, self._pairs.rows)
            self._checked = self._edges


def _of_trees(edges: Edges, plan: DistancePlan) -> Edges:
    """From the edges between distinct topologies to those between all their trees."""
    assert plan.repeats
    for side, repeats in enumerate((plan.repeats.rows, plan.repeats.columns)):
        sizes = np.bincount(repeats.of_tree)
        if side == 0:
            in_columns = np.bincount(plan.repeats.columns.of_tree)[edges[1]]
            _require_room(int(sizes[edges[0]] @ in_columns), 0, plan.pairs.rows)
        starts = offsets_of(sizes)
        trees = np.argsort(repeats.of_tree, kind="stable")
        counts = sizes[edges[side]]
        shifts = starts[edges[side]] - offsets_of(counts)[:-1]
        expanded = [np.repeat(values, counts) for values in edges]
        expanded[side] = trees.astype(np.int32)[np.repeat(shifts, counts) + np.arange(counts.sum())]
        edges = expanded[0], expanded[1], expanded[2]
    return edges


def edges_within(plan: DistancePlan, radius: float) -> Edges:
    """No tree is its own neighbour."""
    pairs = plan.job.pairs
    sink = _RadiusSink(pairs, radius)
    scheduler.run(plan.job, sink, engine=plan.engine, label="Neighbours", advice=IF_SLOW)
    edges = joined(*sink.parts)
    sink.parts.clear()
    if pairs.symmetric:
        edges = joined(edges, (edges[1], edges[0], edges[2]))
    if not plan.repeats:
        return edges
    if not pairs.symmetric:
        return _of_trees(edges, plan)
    edges = _of_trees(with_own_edges(edges, pairs.rows), plan)
    return where(edges, edges[0] != edges[1])
