"""Each tree's nearest trees, with no matrix."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuphylo.distance.graph import Edges, graph_of, with_files
from gpuphylo.distance.matrix import IF_SLOW
from gpuphylo.distance.nearest_sink import NearestSink
from gpuphylo.distance.planning import DistancePlan
from gpuphylo.distance.repeated import RepeatedPairs, nearest_trees
from gpuphylo.engine import scheduler
from gpuphylo.errors import InputError
from gpuphylo.result import Result, Table
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.messages import counted, note
from gpuphylo.trees.metadata import TreeMetadata


@dataclass(frozen=True, eq=False, repr=False)
class Neighbours(Result):
    """The result of `nearest`. Its table has a row for each tree and neighbour.

    Attributes
    ----------
    neighbours : numpy.ndarray
        The indices of each tree's k neighbours, nearest first. Of equally near trees, the earlier
        comes first, unless `ties` is "random". Where a tree has too few, the rest are -1.
    distances : numpy.ndarray
        The distances to them, in the same shape.
    undefined : int
        The pairs that share fewer than four taxa, and are left out.
    device : str
        Where the distances were computed: "cpu" or "gpu".
    """

    _view = "distributions.draw_neighbours"

    neighbours: Array
    distances: Array
    undefined: int
    device: str
    _columns: int = field(kw_only=True)
    _sets: tuple[TreeMetadata, ...] = field(kw_only=True)
    _is_estimate: bool = field(default=False, kw_only=True)

    @property
    def _edges(self) -> Edges:
        trees, ranks = np.nonzero(self.neighbours >= 0)
        return trees, self.neighbours[trees, ranks], self.distances[trees, ranks]

    @property
    def graph(self) -> Any:
        """The same as a sparse matrix, as from `neighbour_graph`."""
        return graph_of(self._edges, (len(self.neighbours), self._columns))

    def to_columns(self) -> Table:
        trees, ranks = np.nonzero(self.neighbours >= 0)
        columns = {
            "tree": trees,
            "rank": ranks,
            "neighbour": self.neighbours[trees, ranks],
            "distance": self.distances[trees, ranks],
        }
        return with_files(columns, "neighbour", TreeMetadata.joined(self._sets), self._columns)

    @property
    def summary(self) -> str:
        trees, k = self.neighbours.shape
        nearest = self.distances[self.neighbours[:, 0] >= 0, 0]
        median = (
            f"; the median distance to the nearest is {np.median(nearest):.6g}"
            if len(nearest)
            else ""
        )
        caveat = " They were found by estimates, and may miss nearer ones." * self._is_estimate
        if fewer := int((self.neighbours[:, -1] < 0).sum()):
            none = int((self.neighbours[:, 0] < 0).sum())
            some = counted(fewer, "tree has", "trees have")
            without = f", and {counted(none, 'has', 'have')} none" if none else ""
            caveat += f" For lack of distances, {some} fewer{without}."
        return f"{counted(k, 'neighbour')} for each of {counted(trees, 'tree')}{median}.{caveat}"


def _nearest_first(distances: Array, neighbours: Array, count: int) -> tuple[Array, Array]:
    order = np.argsort(distances, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distances, order, 1), np.take_along_axis(neighbours, order, 1)


def _search(plan: DistancePlan, count: int) -> tuple[Array, Array]:
    """The distances and indices of the `count` nearest columns for each row of the plan's job."""
    if not count:
        shape = (plan.job.pairs.rows, 0)
        return np.empty(shape), np.empty(shape, np.int64)
    fits_float32 = plan.job.dtype.kind == "i" and plan.job.bound <= 2**24
    sink = NearestSink(plan.job.pairs, count, np.float32 if fits_float32 else np.float64)
    scheduler.run(plan.job, sink, engine=plan.engine, label="Neighbours", advice=IF_SLOW)
    return sink.result()


def _search_trees(plan: DistancePlan, count: int) -> tuple[Array, Array]:
    distances, neighbours = _search(plan, count)
    if exact_for := plan.job.exact_for:
        distances = exact_for(neighbours := np.sort(neighbours, axis=1))
    return distances, neighbours


def _search_topologies(
    plan: DistancePlan, repeats: RepeatedPairs, count: int
) -> tuple[Array, Array]:
    """The same as `_search_trees`, for a job on the distinct topologies."""
    rows, columns = repeats.distinct.shape
    has_self = repeats.symmetric
    distances, topologies = _search(plan, min(count, columns - has_self))
    if has_self:
        distances = np.column_stack((np.zeros(rows), distances))
        topologies = np.column_stack((np.arange(rows), topologies))
    distances, trees = nearest_trees(distances, topologies, repeats.columns, count + has_self)
    is_last = np.broadcast_to(np.arange(trees.shape[1]) == trees.shape[1] - 1, trees.shape)
    if exact_for := plan.job.exact_for:
        order = np.argsort(trees, axis=1)
        trees, is_last = (np.take_along_axis(array, order, 1) for array in (trees, is_last))
        distances = exact_for(repeats.columns.of_tree[trees])
    distances, trees, is_last = (a[repeats.rows.of_tree] for a in (distances, trees, is_last))
    if not has_self:
        return distances, trees
    # Each tree leaves out itself, or else the one neighbour too many.
    is_self = trees == np.arange(len(trees))[:, None]
    is_kept = ~np.where(is_self.any(axis=1, keepdims=True), is_self, is_last)
    return distances[is_kept].reshape(-1, count), trees[is_kept].reshape(-1, count)


def find_nearest(plan: DistancePlan, k: int) -> Neighbours:
    pairs = plan.pairs
    exact_for = plan.job.exact_for
    others = pairs.shape[1] - pairs.symmetric
    if not others:
        raise InputError(f"{plan.metadata.describe(0)}: one tree has no neighbour; use --against")
    if k > others:
        note(f"Each tree has only {counted(others, 'possible neighbour')}.")
    candidates = min(max(4 * k, k + 32) if exact_for else k, others)
    remedies = (["use a smaller -k"] if k > 1 else []) + fewer_trees(pairs.rows)
    require_memory(64 * pairs.rows * candidates, "the neighbours", remedies)
    options = plan.options
    repeats = plan.repeats
    distances, neighbours = (
        _search_topologies(plan, repeats, candidates)
        if repeats
        else _search_trees(plan, candidates)
    )
    if exact_for:
        options = replace(options, approx=None)
        distances, neighbours = _nearest_first(distances, neighbours, k)
    distances = np.where(neighbours < 0, np.nan, distances).astype(options.natural_dtype)
    sets = plan.sets
    if plan.order is not None:
        neighbours = np.where(neighbours < 0, -1, plan.order[neighbours])
        if len(sets) == 1:  # the trees themselves were shuffled, and not only a query's columns
            places = np.argsort(plan.order)
            trees = (
                places if pairs.symmetric else np.append(np.arange(pairs.rows), pairs.rows + places)
            )
            sets = (plan.metadata.take(trees),)
        if pairs.symmetric:
            neighbours = neighbours[places]
            distances = distances[places]
    return Neighbours(
        neighbours,
        distances,
        plan.undefined,
        plan.engine.device,
        _columns=pairs.shape[1],
        _sets=sets,
        _is_estimate=plan.options.approx is not None,
    )
