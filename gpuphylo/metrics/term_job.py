"""The quartet, triplet, path and KC distances as one job: a quadratic form in the trees' terms.

Real trees repeat their terms. So a tile scores the distinct terms of its rows against those of its
columns once, and then adds up the scores for each pair of trees.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.terms import FORM_FACTORS, WIDTH, own_products
from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.errors import InputError
from gpuphylo.metrics import term_lists
from gpuphylo.metrics.declaration import Computation, Request
from gpuphylo.metrics.split_sides import SplitSides, overlaps_of, table_cells
from gpuphylo.metrics.term_lists import KINDS, SUBSET_SIZES, TermLists
from gpuphylo.runtime.arrays import Array, bounds
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress

_TERMS_A_NORM_BATCH = 2000
_FEW_TERMS = 200  # of a tree; with more, the vectorised kernels find its norm sooner
_SAMPLED_TREES = 128
_SUM_BYTES = 32 << 10
_LONGER_TILES = 10  # than the scheduler would make them, because larger tiles share more terms


class _Block(NamedTuple):
    """Consecutive trees, with only the terms that they have."""

    sides: Array
    weights: Any
    """A SciPy CSC array, so that each term lists its trees."""
    by_tree: Any
    """The same as a CSR array."""

    def trees_with(self, terms: slice) -> Any:
        """The weights of these terms alone, as a CSR array."""
        is_all = terms.start == 0 and terms.stop >= len(self.sides)
        return self.by_tree if is_all else self.weights[:, terms].tocsr()


@dataclass(eq=False)
class TermJob:
    pairs: Pairs
    dtype: np.dtype[Any]
    kind: int
    splits: SplitSides
    terms: TermLists
    sum_type: type
    """uint32, uint64 or float64."""
    norms: Array
    """The product of each tree with itself."""
    subsets: int = 0
    """For a rate, the number of all quartets or triplets."""

    def prepare(self, backend: Backend) -> PreparedJob:
        if self.sum_type is np.float64 and not backend.is_host:  # a GPU rounds in its own way
            return _Products(replace(self, norms=_norms(self, backend, False)), backend)
        return _Products(self, backend)

    def block(self, start: int, stop: int) -> _Block:
        from scipy.sparse import csr_array

        rows = self.terms.weights[start:stop]
        present, renumbered = np.unique(rows.indices, return_inverse=True)
        local = csr_array((rows.data, renumbered, rows.indptr), shape=(stop - start, len(present)))
        return _Block(self.terms.sides[present], local.tocsc(), local)

    @property
    def cell_cost(self) -> float:
        """An estimate from the first trees, for tiles of about that many rows."""
        weights = self.block(0, min(self.terms.weights.shape[0], _SAMPLED_TREES)).weights
        trees, distinct = weights.shape
        scoring = distinct * (0.6 * distinct + 0.08 * weights.nnz) / trees**2
        return 10 + 0.4 * weights.nnz / trees + scoring * np.dtype(self.sum_type).itemsize / 4


class _Products:
    best_width = 0

    def __init__(self, job: TermJob, backend: Backend) -> None:
        self._job, self._backend, self._splits = job, backend, job.splits.on(backend)
        self._norms = backend.upload(job.norms.astype(job.sum_type))
        self._block, self._cells = functools.lru_cache(8)(job.block), table_cells(backend)
        self.cell_cost = job.cell_cost / _LONGER_TILES
        if backend.is_host:  # the kernel adds to the rows' sums at random, so they must stay cached
            self.most_rows = _SUM_BYTES // (WIDTH * np.dtype(job.sum_type).itemsize)

    def _sides(self, sides: Array) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """The bits and the sizes of the splits in these terms, and the terms numbered by those."""
        splits, renumbered = np.unique(sides >> 1, return_inverse=True)
        terms = (2 * renumbered.reshape(sides.shape) + (sides & 1)).astype(np.int32)
        return *self._splits.bits(splits, self._backend), self._backend.upload(terms)

    def _lists(self, matrix: Any) -> list[DeviceArray]:
        types = (np.int64, np.int32, self._job.sum_type)  # a weight of -1 wraps, as it should
        arrays = zip((matrix.indptr, matrix.indices, matrix.data), types, strict=True)
        return [self._backend.upload(array.astype(dtype)) for array, dtype in arrays]

    def products(self, rows: slice, columns: slice) -> DeviceArray:
        job, backend = self._job, self._backend
        a, b = self._block(rows.start, rows.stop), self._block(columns.start, columns.stop)
        out = backend.empty((a.weights.shape[0], b.weights.shape[0]), job.sum_type)
        out.fill(0)
        sides_a, postings = self._sides(a.sides), self._lists(a.weights)
        bits_a, sizes_a, terms_a = sides_a
        step = max(self._cells // max(len(bits_a), len(out)) // WIDTH, 1) * WIDTH
        for first in range(0, len(b.sides), step):
            terms, is_same = slice(first, first + step), rows == columns and step >= len(b.sides)
            bits_b, sizes_b, terms_b = sides_a if is_same else self._sides(b.sides[terms])
            splits = (overlaps_of(bits_a, bits_b, backend), sizes_a, sizes_b)
            scores = backend.empty((len(out), len(terms_b)), job.sum_type)
            backend.kernels.score_terms(
                job.kind, job.splits.taxa, *splits, terms_a, terms_b, *postings, scores
            )
            backend.kernels.sum_terms(scores, *self._lists(b.trees_with(terms)), out)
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
        job, (rows, columns) = self._job, self._job.pairs.items(tile)
        has_lower = job.sum_type is np.float64 and job.pairs.symmetric and not tile.upper
        products = self._symmetric_products(tile) if has_lower else self.products(rows, columns)
        form = (self._norms[rows, None] + self._norms[columns]) - (products + products)
        if job.kind not in SUBSET_SIZES:
            out[...] = np.sqrt(np.maximum(form / FORM_FACTORS[job.kind], 0))
        elif job.subsets:
            out[...] = (form // FORM_FACTORS[job.kind]) / job.subsets
        else:
            out[...] = form // FORM_FACTORS[job.kind]


def _norms_branch_by_branch(job: TermJob, backend: Backend, trees: slice) -> Array:
    weights, offsets = job.terms.weights, bounds(job.terms.weights.indptr, trees).astype(np.int64)
    entries, out = slice(offsets[0], offsets[-1]), np.empty(len(offsets) - 1, np.int64)
    splits, rows = np.unique(weights.indices[entries], return_inverse=True)
    bits, sizes = job.splits.bits(splits, backend)
    branches = (bits[rows], sizes[rows], offsets - offsets[0], weights.data[entries])
    own_products(job.kind, job.splits.taxa, *branches, out)
    return out.astype(job.sum_type)


def _norms(job: TermJob, backend: Backend, progress: bool | None) -> Array:
    """Floats are found by the kernels that find all products, so that equal trees are at 0."""
    with backend.active():
        prepared = _Products(job, backend)

    def diagonal(trees: slice) -> Array:
        with backend.active():
            return backend.download(prepared.products(trees, trees)).diagonal().copy()

    offsets, parts = job.terms.weights.indptr, []
    work: Callable[[slice], Array] = diagonal
    batch, is_small = _TERMS_A_NORM_BATCH, np.diff(offsets).mean() <= _FEW_TERMS
    if is_small and job.kind not in SUBSET_SIZES and job.sum_type is not np.float64:
        work, batch = functools.partial(_norms_branch_by_branch, job, backend), 4 * batch
    tree_batches = batches(offsets + 16 * np.arange(len(offsets)), batch)
    with Progress("Preparing", len(offsets) - 1, " trees", progress) as bar:
        for part in ordered_map(work, tree_batches, backend.concurrent_tiles):
            parts.append(part)
            bar.advance(len(part))
    return np.concatenate(parts)


def exact_by_terms(request: Request) -> Computation:
    profile, options, kind = request.profile, request.options, KINDS[request.options.metric]
    taxa, factor = len(profile.taxa), FORM_FACTORS[kind]
    largest = math.inf if options.lambda_ else term_lists.largest_form(kind, taxa, profile.metadata)
    is_count = kind in SUBSET_SIZES
    terms = (
        term_lists.subset_terms(profile)
        if is_count
        else term_lists.branch_terms(profile, options.lambda_)
    )
    # The typical tree that the lists are centred on need not be a real one, hence the margin.
    sum_type = np.float64 if options.lambda_ else np.uint32 if largest < 2**31 else np.uint64
    splits = SplitSides.of(profile, request.engine.threads)
    job = TermJob(request.pairs, request.dtype, kind, splits, terms, sum_type, np.empty(0))
    job.norms = _norms(job, CpuBackend(request.engine.threads), request.engine.progress)
    if not np.isfinite(job.norms).all():
        longest = profile.metadata.describe(int(np.argmin(np.isfinite(job.norms))))
        raise InputError(f"{longest}: its branch lengths are too large for this metric")
    # No two trees are farther apart than twice the greatest distance from the typical tree.
    largest = min(largest, 4 * job.norms.max().item())
    if sum_type is np.uint64 and largest < 2**32:
        job = replace(job, sum_type=np.uint32)
    bound = largest / factor if is_count else math.sqrt(max(largest, 0) / factor)
    if options.scale == "rate":
        job.subsets = max(math.comb(taxa, SUBSET_SIZES[kind]), 1)
        bound /= job.subsets
    lengths = (profile.node_table.nodes, profile.node_table.lengths) if options.lambda_ else ()
    return Computation(job, bound, (*profile.content, *lengths))
