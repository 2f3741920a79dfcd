"""Each tree's nearest trees, with no matrix."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.distance.comparison import Comparison
from gpuphylo.analysis.distance.measure import SCALES
from gpuphylo.analysis.result import Result, Table
from gpuphylo.arrays import Array
from gpuphylo.engine import scheduler
from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Tile
from gpuphylo.errors import InputError
from gpuphylo.memory import require_memory
from gpuphylo.messages import counted, note
from gpuphylo.parallel import map_rows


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
    symmetric: bool
    wanted: int

    def __call__(self, backend: Backend, tile: Tile, values: DeviceArray) -> tuple[Array, Array]:
        shape = (tile.shape[0], min(self.wanted, tile.shape[1]))
        distances, places = backend.empty(shape, np.float64), backend.empty(shape, np.int64)
        diagonal = tile.top - tile.left if self.symmetric else -tile.shape[0]
        backend.kernels.nearest_tile(values, diagonal, distances, places)
        return backend.download(distances), backend.download(places)


class _NearestSink(Sink):
    def __init__(self, reducer: _Smallest, trees: int) -> None:
        self.reducer = reducer
        self.distances, self.places = (
            np.full((trees, reducer.wanted), np.inf),
            np.full((trees, reducer.wanted), -1),
        )

    def accept(self, tile: Tile, digest: Any) -> None:
        # Tiles come from left to right, so a stable sort keeps the earlier of equal trees first.
        rows = slice(tile.top, tile.bottom)
        distances = np.hstack((self.distances[rows], digest[0]))
        places = np.hstack((self.places[rows], digest[1] + tile.left))
        best = np.argsort(distances, axis=1, kind="stable")[:, : self.places.shape[1]]
        self.distances[rows], self.places[rows] = (
            np.take_along_axis(a, best, 1) for a in (distances, places)
        )


def _ranked_exactly(comparison: Comparison, candidates: Array, threads: int) -> tuple[Array, Array]:
    from gpuphylo.analysis.distance._listed import listed_rf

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


def find_nearest(comparison: Comparison, k: int, engine: Engine) -> Neighbours:
    measure, pairs = comparison.measure, comparison.job.pairs
    others = pairs.shape[1] - pairs.symmetric
    if not others:
        raise InputError(
            f"{comparison.origins.describe(0)}: one tree has no neighbour; use --against"
        )
    if k > others:
        note(f"Each tree has only {counted(others, 'possible neighbour')}.")
    count = min(k if measure.approx is None else max(4 * k, k + 32), others)
    require_memory(64 * pairs.rows * count, "the neighbours", "Use a smaller -k, or --thin.")
    sink = _NearestSink(_Smallest(pairs.symmetric, count), pairs.rows)
    scheduler.run(comparison.job, sink, engine, "Neighbours")
    distances, places = sink.distances, sink.places
    if measure.approx is not None:
        distances, places = _ranked_exactly(comparison, places, engine.threads)
    dtype = replace(measure, approx=None).natural_dtype
    distances = np.where(places < 0, np.nan, distances)[:, :k].astype(dtype)
    return Neighbours(places[:, :k].copy(), distances, comparison.undefined, engine.device)
