"""The quartet, triplet, path and KC distances as one job: a quadratic form in the trees' terms.

Real trees repeat their terms. So a tile scores the distinct terms of its rows against those of its
columns once, and then adds up the scores for each pair of trees.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpu_fallback.terms import FORM_FACTORS, QUARTET, WIDTH, own_products, sum_terms
from gpuphylo.distance.metrics import term_lists
from gpuphylo.distance.metrics.job import DistanceJob
from gpuphylo.distance.metrics.measures import Paths, Subsets
from gpuphylo.distance.metrics.pair_job import PairJob
from gpuphylo.distance.metrics.split_sides import SplitSides, overlaps_of, table_cells
from gpuphylo.distance.metrics.term_lists import SUBSET_SIZES, TermLists, WeightedLists
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.devices import Engine
from gpuphylo.engine.tiles import Costs, PreparedJob, Tile
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend, DeviceArray
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.profile import SplitProfile

_TERMS_PER_NORM_BATCH = 2000
_FEW_TERMS = 200  # of a tree; with more, the vectorised kernels find its norm sooner
_FEW_TYPICAL_TERMS = 2000  # with more, scoring them all may cost more than a tree's own terms
_SUM_BYTES = 32 << 10


def _distinct(numbers: Array, limit: int) -> tuple[Array, Array]:
    """The distinct ones of these numbers below `limit`, and where each number is among them."""
    if limit > 32 * numbers.size:
        distinct, places = np.unique(numbers, return_inverse=True)
        return distinct, places.reshape(numbers.shape).astype(np.int32)
    is_present = np.zeros(limit, bool)
    places = np.empty(limit, np.int32)
    is_present[numbers] = True
    distinct = np.flatnonzero(is_present)
    places[distinct] = np.arange(len(distinct), dtype=np.int32)
    return distinct, places.take(numbers)


class _Block(NamedTuple):
    """Consecutive trees, with only the terms that they have."""

    sides: Array
    by_term: WeightedLists
    whole_trees: WeightedLists
    trees: int

    @classmethod
    def of(cls, by_tree: WeightedLists, job: "TermJob") -> "_Block":
        present, terms = _distinct(by_tree.columns, len(job.terms.sides))
        weights: Array = by_tree.weights.astype(job.sum_type)  # a weight of -1 wraps, as it should
        lists = WeightedLists(by_tree.offsets, terms, weights)
        sides = job.terms.sides.take(present, axis=0)
        return cls(sides, lists.transposed(len(present)), lists, by_tree.rows)

    def by_tree(self, terms: slice) -> WeightedLists:
        """The weights of these terms alone."""
        return self.by_term.part(terms).transposed(self.trees)


@dataclass(eq=False)
class TermJob(DistanceJob):
    kind: int
    splits: SplitSides
    terms: TermLists
    sum_type: type
    """uint32, uint64 or float64."""
    norms: Array
    """The product of each tree with itself."""
    largest: float = math.inf
    """No distance is larger, to judge by the norms."""
    subsets: int = 0
    """For a rate, the number of all quartets or triplets."""
    pair_job: PairJob | None = None
    """With lengths: for the pairs that rounding could spoil."""

    def prepare(self, backend: Backend) -> PreparedJob:
        if self.sum_type is np.float64 and not backend.is_host:  # a GPU rounds in its own way
            return _Products(replace(self, norms=_norms(self, backend, False)), backend)
        return _Products(self, backend)

    def block(self, start: int, stop: int) -> _Block:
        return _Block.of(self.terms.by_tree.part(slice(start, stop)), self)


class _Products:
    best_width = 0
    longer_tiles = 10  # because larger tiles share more terms

    def __init__(self, job: TermJob, backend: Backend) -> None:
        self._job = job
        self._backend = backend
        self._splits = job.splits.on(backend)
        self._norms = backend.upload(job.norms.astype(job.sum_type))
        self._block = functools.lru_cache(8)(job.block)
        self._cells = table_cells(backend)
        if backend.is_host:  # the kernel adds to the rows' sums at random, so they must stay cached
            self.most_rows = _SUM_BYTES // (WIDTH * np.dtype(job.sum_type).itemsize)

    def _sides(self, sides: Array) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """The bits and the sizes of the splits in these terms, and the terms numbered by those."""
        splits, renumbered = _distinct(sides >> 1, len(self._splits.starts))
        terms = 2 * renumbered + (sides & 1)
        return *self._splits.bits(splits, self._backend), self._backend.upload(terms)

    def products(self, rows: slice, columns: slice) -> DeviceArray:
        a, b = self._block(rows.start, rows.stop), self._block(columns.start, columns.stop)
        return self.of_blocks(a, b)

    def of_blocks(self, a: _Block, b: _Block) -> DeviceArray:
        job = self._job
        backend = self._backend
        out = backend.empty((a.trees, b.trees), job.sum_type)
        out.fill(0)
        sides_a = self._sides(a.sides)
        postings = [tuple(map(backend.upload, lists)) for lists in (a.by_term, a.whole_trees)]
        bits_a, sizes_a, terms_a = sides_a
        step = max(self._cells // max(len(bits_a), len(out)) // WIDTH, 1) * WIDTH
        for first in range(0, len(b.sides), step):
            terms = slice(first, first + step)
            is_same = a is b and step >= len(b.sides)
            bits_b, sizes_b, terms_b = sides_a if is_same else self._sides(b.sides[terms])
            splits = (overlaps_of(bits_a, bits_b, backend), sizes_a, sizes_b)
            scores = backend.empty((len(out), len(terms_b)), job.sum_type)
            backend.kernels.score_terms(
                job.kind, job.splits.taxa, *splits, terms_a, terms_b, *postings, scores
            )
            backend.kernels.sum_terms(scores, *map(backend.upload, b.by_tree(terms)), out)
        return out

    def _symmetric_products(self, tile: Tile) -> DeviceArray:
        """Floats round differently if two trees swap sides, so the earlier is always the row."""
        if tile.right <= tile.top + 1:
            return self.products(tile.columns, tile.rows).T
        out = self._backend.empty(tile.shape, np.float64)
        start, stop = max(tile.top, tile.left), min(tile.bottom, tile.right)
        out[:, start - tile.left :] = self.products(tile.rows, slice(start, tile.right))
        if tile.left < stop:
            is_below = np.arange(tile.left, stop) < np.arange(tile.top, tile.bottom)[:, None]
            below = self.products(slice(tile.left, stop), tile.rows).T
            part = out[:, : stop - tile.left]
            np.copyto(part, below, where=self._backend.upload(is_below))
        return out

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        job = self._job
        rows, columns = self._job.pairs.items(tile)
        has_lower = job.sum_type is np.float64 and job.pairs.symmetric and not tile.upper
        products = self._symmetric_products(tile) if has_lower else self.products(rows, columns)
        norms = self._norms[rows, None] + self._norms[columns]
        form = norms - (products + products)
        if job.pair_job:
            factor = FORM_FACTORS[job.kind]
            out[...] = job.pair_job.roots_of(form / factor, norms / factor, tile, self._backend)
        elif job.kind not in SUBSET_SIZES:
            out[...] = np.sqrt(form / FORM_FACTORS[job.kind])
        elif job.subsets:
            out[...] = (form // FORM_FACTORS[job.kind]) / job.subsets
        else:
            out[...] = form // FORM_FACTORS[job.kind]


def _norms_branch_by_branch(job: TermJob, backend: Backend, trees: slice) -> Array:
    offsets, terms, weights = job.terms.by_tree.part(trees)
    splits, rows = _distinct(terms, len(job.terms.sides))
    bits, sizes = job.splits.bits(splits, backend)
    branches = (bits.take(rows, axis=0), sizes.take(rows), offsets, weights)
    out = np.empty(len(offsets) - 1, np.int64)
    own_products(job.kind, job.splits.taxa, *branches, out)
    return out.astype(job.sum_type)


def _norms_by_typical_tree(job: TermJob, prepared: _Products) -> Callable[[slice], Array]:
    """For quartets and triplets, where a whole tree's norm just counts the sets that it resolves.

    With t a tree and c the typical one, (t - c)² = t² - 2c(t - c) - c².
    """
    common = np.flatnonzero(job.terms.typical)
    lists = (np.array([0, len(common)]), common, job.terms.typical[common])
    typical = _Block.of(WeightedLists(*lists), job)

    def resolved(block: _Block) -> Array:
        sizes = job.splits.sizes[block.sides >> 1]
        p, q = np.where(block.sides & 1, job.splits.taxa - sizes, sizes).T
        sets = p * (p - 1) * (q * (q - 1) if job.kind == QUARTET else q)
        out: Array = np.zeros((1, block.trees), job.sum_type)
        sum_terms(sets.astype(job.sum_type)[None], *block.by_tree(slice(0, len(sets))), out)
        return out[0]

    rest = resolved(typical) - prepared.of_blocks(typical, typical)[0]

    def norms(trees: slice) -> Array:
        block = job.block(trees.start, trees.stop)
        return resolved(block) + rest - 2 * prepared.of_blocks(typical, block)[0]

    return norms


def _norms(job: TermJob, backend: Backend, progress: bool | None) -> Array:
    """Floats are found by the kernels that find all products, so that equal trees are at 0."""
    with backend.active():
        prepared = _Products(job, backend)

    def diagonal(trees: slice) -> Array:
        with backend.active():
            return backend.download(prepared.products(trees, trees)).diagonal().copy()

    offsets = job.terms.by_tree.offsets
    parts = []
    work: Callable[[slice], Array] = diagonal
    batch = _TERMS_PER_NORM_BATCH
    mean_terms = np.diff(offsets).mean()
    if job.kind in SUBSET_SIZES:
        if np.count_nonzero(job.terms.typical) <= max(_FEW_TYPICAL_TERMS, mean_terms):
            work = _norms_by_typical_tree(job, prepared)
            batch = 32 * batch
    elif mean_terms <= _FEW_TERMS and job.sum_type is not np.float64:
        work = functools.partial(_norms_branch_by_branch, job, backend)
        batch = 4 * batch
    tree_batches = batches(offsets + 16 * np.arange(len(offsets)), batch)
    with Progress("Preparing", len(offsets) - 1, " trees", progress) as bar:
        for part in ordered_map(work, tree_batches, backend.concurrent_tiles):
            parts.append(part)
            bar.advance(len(part))
    return np.concatenate(parts)


def job_of(profile: SplitProfile, pair_job: PairJob, costs: Costs, engine: Engine) -> TermJob:
    """The same distances as `pair_job` gives."""
    measure = pair_job.measure
    assert isinstance(measure, Subsets | Paths)
    kind = measure.term_kind
    taxa = len(profile.taxa)
    if isinstance(measure, Subsets):
        terms = term_lists.subset_terms(profile)
    else:
        terms = term_lists.branch_terms(profile, pair_job.trees.lengths, measure.lambda_)
    sum_type: type = np.float64
    largest = math.inf
    if not measure.lambda_:
        largest = term_lists.largest_form(kind, taxa, profile.metadata)
        # The typical tree that the lists are centred on need not be a real one, hence the margin.
        sum_type = np.uint32 if largest < 2**31 else np.uint64
    splits = SplitSides.of(profile, engine.threads)
    job = TermJob(
        pair_job.pairs, pair_job.dtype, kind, splits, terms, sum_type, np.empty(0), costs=costs
    )
    job.norms = _norms(job, CpuBackend(engine.threads), engine.progress)
    # No two trees are farther apart than twice the greatest distance from the typical tree.
    largest = min(largest, 4 * job.norms.max().item())
    if sum_type is np.uint64 and largest < 2**32:
        job.sum_type = np.uint32
    job.largest = largest / FORM_FACTORS[kind]
    if isinstance(measure, Paths):
        job.largest = math.sqrt(max(job.largest, 0))
        job.pair_job = pair_job if measure.lambda_ else None
    elif measure.is_rate:
        job.subsets = max(math.comb(taxa, measure.size), 1)
        job.largest /= job.subsets
    return job
