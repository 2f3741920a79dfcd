"""Each tree's nearest trees, with no matrix."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.distance.planning import DistancePlan
from gpuphylo.analysis.result import Result, Table
from gpuphylo.engine import scheduler
from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Pairs, Tile
from gpuphylo.errors import InputError
from gpuphylo.metrics.options import SCALES
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.runtime.messages import counted, note
from gpuphylo.runtime.parallel import map_rows


@dataclass(frozen=True, eq=False, repr=False)
class Neighbours(Result):
    _view = "distributions.draw_neighbours"
    _numbered = ("tree", "rank", "neighbour")

    neighbours: Array
    """(trees, k), nearest first, and of equally near ones the earlier; -1 where too few exist."""
    distances: Array
    undefined: int
    """Pairs that share fewer than four taxa, and are left out."""
    device: str

    def _table(self) -> Table:
        trees, ranks = np.nonzero(self.neighbours >= 0)
        return {
            "tree": trees,
            "rank": ranks,
            "neighbour": self.neighbours[trees, ranks],
            "distance": self.distances[trees, ranks],
        }

    def _summary(self) -> str:
        trees, k = self.neighbours.shape
        nearest = self.distances[self.neighbours[:, 0] >= 0, 0]
        median = (
            f"; the median distance to the nearest is {np.median(nearest):.6g}"
            if len(nearest)
            else ""
        )
        return f"{counted(k, 'neighbour')} for each of {counted(trees, 'tree')}{median}."


class _Smallest(NamedTuple):
    """The reducer of one tile: for its columns, if they are the same trees, and for its rows."""

    wanted: int
    top: int
    left: int
    row_limits: Array
    column_limits: Array | None

    def __call__(
        self, backend: Backend, tile: Tile, values: DeviceArray
    ) -> list[tuple[Array, Array, Array]]:
        lines = [
            (
                False,
                tile.top,
                tile.left,
                self.row_limits[tile.top - self.top : tile.bottom - self.top],
            )
        ]
        diagonal, results = -tile.shape[0], []
        if self.column_limits is not None:
            lines.insert(
                0, (True, tile.left, tile.top, self.column_limits[tile.left - self.left :])
            )
            diagonal = tile.top - tile.left
        for by_column, first, shift, limits in lines:
            shape = (len(limits), min(self.wanted, tile.shape[not by_column]))
            distances, places = backend.empty(shape, np.float64), backend.empty(shape, np.int64)
            backend.kernels.nearest_tile(
                values, diagonal, backend.upload(limits), by_column, distances, places
            )
            distances, places = backend.download(distances), backend.download(places)
            found = np.flatnonzero(places[:, 0] >= 0)
            results.append((first + found, distances[found], places[found] + shift))
        return results


class _NearestSink(Sink):
    """In the order of the plan, each tree meets its candidates from first to last. So a later one
    must be strictly nearer than the tree's worst so far, and a stable sort settles ties."""

    def __init__(self, pairs: Pairs, wanted: int) -> None:
        self._symmetric = pairs.symmetric
        self.distances = np.full((pairs.rows, wanted), np.inf)
        self.places = np.full((pairs.rows, wanted), -1)

    def use_upper(self, full_is_cheap: bool) -> bool:
        return True

    def reducer_for(self, tile: Tile) -> Any:
        worst = self.distances[:, -1]  # a limit that is out of date only lets more through
        columns = worst[tile.left : tile.right].copy() if self._symmetric else None
        return _Smallest(
            self.places.shape[1], tile.top, tile.left, worst[tile.top : tile.bottom].copy(), columns
        )

    def accept(self, tile: Tile, digest: Any) -> None:
        for trees, new_distances, new_places in digest:
            distances = np.hstack((self.distances[trees], new_distances))
            places = np.hstack((self.places[trees], new_places))
            best = np.argsort(distances, axis=1, kind="stable")[:, : self.places.shape[1]]
            self.distances[trees], self.places[trees] = (
                np.take_along_axis(a, best, 1) for a in (distances, places)
            )


def _ranked_exactly(
    comparison: DistancePlan, candidates: Array, threads: int
) -> tuple[Array, Array]:
    from gpuphylo.metrics._listed_pairs import listed_rf

    profile, pairs = comparison.profile, comparison.job.pairs
    assert profile is not None
    candidates, distances = np.sort(candidates, axis=1), np.empty(candidates.shape)
    shift, scale = 0 if pairs.symmetric else pairs.rows, SCALES[comparison.measure.scale]

    def rank(rows: slice) -> None:
        held = np.zeros(len(profile.counts), np.uint8)
        listed_rf(
            *profile.incidence, rows.start, candidates[rows] + shift, scale, held, distances[rows]
        )

    map_rows(rank, profile.incidence.offsets[: pairs.rows + 1], threads)
    order = np.argsort(distances, axis=1, kind="stable")
    return np.take_along_axis(distances, order, 1), np.take_along_axis(candidates, order, 1)


def find_nearest(comparison: DistancePlan, k: int, engine: Engine) -> Neighbours:
    measure, pairs = comparison.measure, comparison.job.pairs
    others = pairs.shape[1] - pairs.symmetric
    if not others:
        raise InputError(
            f"{comparison.metadata.describe(0)}: one tree has no neighbour; use --against"
        )
    if k > others:
        note(f"Each tree has only {counted(others, 'possible neighbour')}.")
    count = min(k if measure.approx is None else max(4 * k, k + 32), others)
    remedies = ["use a smaller -k"] * (k > 1) + fewer_trees(pairs.rows)
    require_memory(64 * pairs.rows * count, "the neighbours", remedies)
    sink = _NearestSink(pairs, count)
    scheduler.run(comparison.job, sink, engine, "Neighbours")
    distances, places = sink.distances, sink.places
    if measure.approx is not None:
        distances, places = _ranked_exactly(comparison, places, engine.threads)
    dtype = replace(measure, approx=None).natural_dtype
    distances = np.where(places < 0, np.nan, distances)[:, :k].astype(dtype)
    return Neighbours(places[:, :k].copy(), distances, comparison.undefined, engine.device)
