"""Seeded inputs for every kernel, on which a GPU must agree with the CPU."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback import kernels as cpu_kernels
from cpu_fallback.characters import scratch_words
from cpu_fallback.joins import empty_joins, fill_joins
from cpu_fallback.rerooting import Rerooted, Rerooter, Trees
from cpu_fallback.scale import COUNT, HALF, RATE
from cpu_fallback.terms import KC, PATH, QUARTET, TRIPLET
from cpu_fallback.vectors import BLOCK, LARGEST_ENTRY, entries_before
from gpuphylo.cuda.kernels import character_words
from gpuphylo.runtime.arrays import Array, RaggedArray, offsets_of, pack_flags
from gpuphylo.runtime.backend import Backend

TOLERANCE = 1e-10
"""Relative, for sums of weights. Everything else must be equal."""


class Case(NamedTuple):
    kernel: str
    inputs: tuple[Any, ...]
    outputs: tuple[Array, ...]
    upper: bool = False
    in_any_order: bool = False


def _lists(flags: Array) -> RaggedArray:
    return RaggedArray(offsets_of(flags.sum(axis=1)), np.nonzero(flags)[1].astype(np.int32))


def _bit_cases(rng: np.random.Generator, rows: int, columns: int, depth: int) -> Iterator[Case]:
    taxa = 64 * depth - 3
    flags = rng.random((rows + columns, taxa)) < 0.3
    a, b = np.split(pack_flags(flags), [rows])
    yield Case("pack_bits", _lists(flags[:rows]), (np.ones_like(a),))
    nodes = rng.integers(-9, taxa + 9, size=300, dtype=np.int32)
    starts, stops = np.sort(rng.integers(len(nodes) + 1, size=(2, rows)), axis=0)
    yield Case("pack_leaves", (nodes, starts, stops, taxa), (np.ones_like(a),))
    yield Case("unpack_bits", (a,), (np.full((rows, taxa), 7, np.uint8),))
    yield Case("count_bits", (a,), (np.ones(rows, np.int32),))
    yield Case("and_popcount", (a, b), (np.ones((rows, columns), np.int32),))
    for exclusive in (False, True):
        inputs: tuple[Any, ...] = (a, b, *np.split(flags.sum(axis=1, dtype=np.int32), [rows]))
        yield Case("or_popcount", (*inputs, exclusive), (np.ones((rows, columns), np.int32),))
    rare = rng.integers(5, size=(rows, columns), dtype=np.int32)
    sizes = np.split(flags.sum(axis=1, dtype=np.int32) + 5, [rows])
    for scale, dtype, upper in ((COUNT, "i4", False), (COUNT, "u2", True), (RATE, "f8", False)):
        inputs = (a, b, rare, *sizes, *sizes, scale, 1, upper)
        yield Case("rf_tile", inputs, (np.ones((rows, columns), dtype),), upper)
    # Runs of taxa, and their complements, are often compatible in each of the four ways.
    ends = np.sort(rng.integers(6, size=(rows + columns, 2)), axis=1) * taxa // 5
    flags = (ends[:, :1] <= np.arange(taxa)) & (np.arange(taxa) < ends[:, 1:])
    sides = (
        *np.split(pack_flags(flags), [rows]),
        *np.split(flags.sum(axis=1, dtype=np.int32), [rows]),
    )
    for total in (taxa, -1):
        yield Case(
            "compatibility", (*sides, total), (np.ones((rows, -(-columns // 64)), np.uint64),)
        )


def _list_cases(rng: np.random.Generator, rows: int, columns: int, depth: int) -> Iterator[Case]:
    flags = rng.random((rows + columns + 2, depth + 8)) < 0.4
    flags[-1] = True  # no posting list is empty
    weights = rng.normal(size=flags.shape) * flags
    dense = rng.normal(size=(len(flags), depth))
    flags[rows] = flags[0]
    weights[rows] = weights[0]
    dense[rows] = dense[0]  # a repeated tree
    offsets, splits = _lists(flags)
    postings = _lists(flags.T)
    row_offsets = offsets[: rows + 1]
    column_offsets = offsets[rows:-2]
    shape = (rows, columns)
    yield Case("rare_shared", (row_offsets, splits, *postings, rows), (np.ones(shape, np.int32),))
    for squared in (False, True):
        lists = (row_offsets, splits, weights[flags], *postings, weights.T[flags.T], rows, squared)
        yield Case("rare_weighted", lists, (np.ones(shape),))
        a, b = weights[:rows, None], weights[rows:-2]
        rare = (2 * a * b if squared else abs(a) + abs(b) - abs(a - b)).sum(axis=2)
        totals = (abs(weights) ** (1 + squared)).sum(axis=1)
        sides = (
            dense[:rows],
            dense[rows:-2],
            rare,
            totals[:rows],
            totals[rows:-2],
            row_offsets,
            column_offsets,
        )
        yield Case(
            "weighted_tile",
            (*sides, splits, weights[flags], squared, squared),
            (np.ones(shape),),
            squared,
        )


def _sketch_cases(rng: np.random.Generator, rows: int, columns: int, depth: int) -> Iterator[Case]:
    flags = rng.random((min(rows, 3), 400)) < [[0.9], [0.0], [0.3]][:rows]
    fingerprints = rng.integers(2**64, size=(400, 2), dtype=np.uint64)
    offsets, splits = _lists(flags)
    splits[::3] = ~splits[::3]
    yield Case(
        "project",
        (offsets, splits, fingerprints, 2**63 + 5),
        (np.ones((len(flags), 250 * depth + 1), np.int32),),
    )
    vectors = rng.integers(-9000, 9000, size=(rows + columns, 4 * depth - 1), dtype=np.int32)
    centred = np.pad(vectors - vectors[0], ((0, 0), (0, 1))).astype(np.int16)
    norms = np.square(centred, dtype=np.int64).sum(axis=1)
    outputs = (np.ones_like(centred), np.ones_like(norms), np.ones(len(norms), np.int32))
    yield Case("centre_vectors", (vectors, vectors[0]), outputs)
    splits = rng.integers(9, size=len(norms), dtype=np.int32)
    for shrink, safe, scale in ((1, 6, RATE), (64, 1000, HALF)):
        small = centred // shrink
        sides = (small, np.square(small, dtype=np.int64).sum(axis=1), splits)
        inputs = (
            *(part for side in sides for part in np.split(side, [rows])),
            7,
            safe,
            scale,
            safe == 6,
        )
        yield Case("sketch_tile", inputs, (np.ones((rows, columns), np.float32),), safe == 6)


def _tile_cases(rng: np.random.Generator, rows: int, columns: int, depth: int) -> Iterator[Case]:
    tile = rng.integers(99, size=(rows, columns), dtype=np.uint32)
    trees = max(rows, columns) + 3
    for mirror in (False, True):
        yield Case("place_square", (tile, 2, 3, mirror), (np.ones((trees, trees), np.uint32),))
    pairs = np.ones(trees * (trees - 1) // 2, np.uint32)
    yield Case("place_condensed", (tile, 2, 3, trees, 1), (pairs,))
    floats = np.where(tile < 9, np.nan, tile / 7)
    for values, unit, width, bins in (
        (tile.astype(np.int32) * 50, 1.0, 1.0, 5000),
        (floats, 2**-20, 0.2, 60),
    ):
        shapes = ((bins,), (2, rows), (2, columns))
        for has_counts in (False, True):
            counts = (rng.integers(1, 9, size=size * has_counts) for size in (rows, columns))
            inputs = (values, -2, unit, width, *counts)
            yield Case("summarise_tile", inputs, tuple(np.ones(s, np.uint64) for s in shapes))
        outputs: tuple[Array, Array] = (np.full(values.size, -1, np.int32), np.ones(1, np.int32))
        yield Case("cells_within", (values, -2, 3 if unit < 1 else 900), outputs, in_any_order=True)
        for by_column, lines in ((False, rows), (True, columns)):
            limits = rng.choice([np.inf, 3.0, 200.5], lines)
            count = 34 if rows > 2 * columns and by_column else 3  # more than a warp has lanes
            outputs = (np.ones((lines, count)), np.ones((lines, count), np.int64))
            yield Case("nearest_tile", (values, -2, limits, by_column), outputs)


def _term_cases(rng: np.random.Generator, rows: int, columns: int, depth: int) -> Iterator[Case]:
    taxa = 9 + depth
    a, b = (rng.random((count, taxa)) < 0.4 for count in (depth + 3, depth + 5))
    a[0] = b[0] = np.arange(taxa) == 1  # a leaf's branch, which KC treats apart
    sizes = [flags.sum(axis=1, dtype=np.int32) for flags in (a, b)]
    overlaps = a.astype(np.int32) @ b.T.astype(np.int32)
    in_trees = rng.random((depth + 7, rows)) < 0.3
    for kind, dtype in (
        (QUARTET, "u4"),
        (QUARTET, "u8"),
        (TRIPLET, "u4"),
        (PATH, "u4"),
        (KC, "f8"),
    ):
        terms = [
            rng.integers(2 * len(flags), size=(count, 2), dtype=np.int32)
            for flags, count in ((a, len(in_trees)), (b, columns))
        ]
        if kind in (PATH, KC):  # their terms are the two sides of one split
            terms = [(one[:, :1] & -2) + np.arange(2, dtype=np.int32) for one in terms]
        weights = rng.integers(-3, 4, size=in_trees.sum()).astype(dtype)
        table = np.zeros(in_trees.shape, dtype)
        table[in_trees] = weights
        by_term = (*_lists(in_trees), weights)
        by_tree = (*_lists(in_trees.T), table.T[in_trees.T])
        inputs = (kind, taxa, overlaps, *sizes, *terms, by_term, by_tree)
        yield Case("score_terms", inputs, (np.ones((rows, columns), dtype),))
        scores = rng.integers(-99, 99, size=(columns, len(in_trees))).astype(dtype)
        lists = (*_lists(in_trees.T), weights)
        yield Case("sum_terms", (scores, *lists), (np.ones((columns, rows), dtype),))


def _random_tree(rng: np.random.Generator, leaves: Array, most_children: int) -> list[int]:
    parts = [[taxon] for taxon in leaves.tolist()]
    while len(parts) > 1:
        count = min(int(rng.integers(2, most_children + 1)), len(parts))
        at = int(rng.integers(len(parts) - count + 1))
        parts[at : at + count] = [[*itertools.chain(*parts[at : at + count]), -count]]
    return parts[0]


def _gene_cases(rng: np.random.Generator, rows: int, columns: int, depth: int) -> Iterator[Case]:
    taxa = 5 + 4 * depth
    rows = min(rows, 9)
    orders = [np.argsort(np.arange(taxa) + rng.normal(size=taxa)) for _ in range(rows + columns)]
    # Small trees share too few taxa with some others, and leave roots of every degree.
    kept = [order[rng.random(taxa) < rng.choice([0.1, 0.8, 1])] for order in orders]
    kept = [leaves if len(leaves) else np.arange(1) for leaves in kept]
    trees = [_random_tree(rng, leaves, int(rng.choice([2, 2, 3, 6]))) for leaves in kept]
    offsets = offsets_of(np.array(list(map(len, trees))))
    nodes = np.concatenate(trees, dtype=np.int32)
    for rooted, scale, upper in ((False, COUNT, False), (True, HALF, False), (False, RATE, True)):
        lists = empty_joins(np.array(list(map(len, kept))), taxa)
        fill_joins(offsets, nodes, taxa, rooted, slice(0, len(trees)), lists)
        # There is room for only a few rows at a time.
        words = max(scratch_words(2, taxa), character_words(2, columns, taxa, taxa))
        where = (0, 0) if upper else (1, rows)
        inputs = (*lists, taxa, *where, taxa, rooted, scale, upper, np.zeros(words, np.uint64))
        shape = (min(rows, columns) if upper else rows, columns)
        yield Case("pruned_rf", inputs, (np.ones(shape),), upper)


def _rerooted_trees(rng: np.random.Generator, taxa: int, rooted: bool) -> Rerooted:
    """Two binary trees, two with polytomies, and the first again with two taxa swapped."""
    trees = [_random_tree(rng, rng.permutation(taxa), most) for most in (2, 2, 3, 6)]
    trees.append([{1: 2, 2: 1}.get(code, code) for code in trees[0]])
    nodes = np.concatenate(trees, dtype=np.int32)
    lengths = rng.integers(9, size=len(nodes)).astype(np.float64)  # so that all sums are exact
    table = Trees(offsets_of(np.array(list(map(len, trees)))), nodes, lengths)
    return Rerooter(table, taxa, rooted, 1.0).whole(np.arange(len(trees)))


def _matching_case(trees: Array, taxa: int, pairs: Array, rooted: bool, cost_type: str) -> Case:
    counts = np.arange(taxa + 2)
    logs = np.rint(counts * np.log2(np.maximum(counts, 1)) * 2**30).astype(np.int64)
    shift = 12 if cost_type == "i4" else 0
    side = 32 * (taxa // 32 + 1)
    costs = np.zeros((3, side, side), cost_type)
    out = np.ones(pairs.shape[1], np.int64)
    return Case("match_splits", (trees, pairs, rooted, logs, shift, costs), (out,))


def _pair_cases(rng: np.random.Generator, rows: int, columns: int, depth: int) -> Iterator[Case]:
    taxa = 3 + 5 * depth
    pairs = np.array([[0, 0, 2, 1, 3, 4, 2], [1, 4, 3, 3, 0, 4, 1]], np.int32)
    for rooted, cost_type in ((False, "i4"), (True, "i8")):
        trees = _rerooted_trees(rng, taxa, rooted).trees
        yield Case("count_differing", (trees, pairs, rooted), (np.ones(pairs.shape[1], np.int64),))
        yield _matching_case(trees, taxa, pairs, rooted, cost_type)
    if columns > 128:  # only large problems start with auctions
        trees = _rerooted_trees(rng, 310, False).trees
        yield _matching_case(trees, 310, pairs[:, :1].copy(), False, "i4")


def _vector_cases(rng: np.random.Generator, rows: int, columns: int, depth: int) -> Iterator[Case]:
    taxa = 3 + 3 * depth
    stop = -(-taxa // BLOCK)
    start = stop // 2
    length = entries_before(stop) - entries_before(start) + 32
    for is_kc, dtype, sum_type in ((False, "i2", "i8"), (True, "i2", "i8"), (False, "f8", "f8")):
        rerooted = _rerooted_trees(rng, taxa, is_kc)
        centre = rng.integers(9, size=length).astype(dtype)
        out = np.ones((len(rerooted.trees), length), dtype)
        yield Case("pair_vectors", (*rerooted, start, stop, is_kc, centre), (out,))
        width = 4128 if rows == 1 else 32 * (1 + depth // 16)
        a, b = (
            rng.integers(-LARGEST_ENTRY, LARGEST_ENTRY, size=(count, width)).astype(dtype)
            for count in (rows, columns)
        )
        yield Case("add_dot_products", (a, b, is_kc), (np.ones((rows, columns), sum_type),), is_kc)


def _path_cases(rng: np.random.Generator, rows: int, columns: int, depth: int) -> Iterator[Case]:
    width = columns + 2
    taxa = np.append(rng.permutation(width), rng.permutation(width)[1:]).astype(np.int32)
    ancestors = rng.permutation(len(taxa)).astype(np.int32)
    lists = (taxa, rng.random(len(taxa)), ancestors, rng.random(len(taxa)))
    for cells in (width**2, width * (width - 1) // 2):
        inputs = (np.array([0, width, len(taxa)]), lists, width)
        yield Case("path_lengths", inputs, (np.full((2, cells), np.nan),))


def cases(rows: int = 70, columns: int = 131, depth: int = 19) -> Iterator[Case]:
    """The quickest to make come first, for a self-test of only a few kernels."""
    makers = (_bit_cases, _list_cases, _sketch_cases, _tile_cases, _term_cases)
    for make in (*makers, _pair_cases, _vector_cases, _path_cases, _gene_cases):
        yield from make(np.random.default_rng(0), rows, columns, depth)


def agrees(case: Case, results: Iterable[Array]) -> bool:
    expected = [output.copy() for output in case.outputs]
    getattr(cpu_kernels, case.kernel)(*case.inputs, *expected)
    tolerance = TOLERANCE if "weighted" in case.kernel else 0
    for result, wanted in zip(results, expected, strict=True):
        defined = np.triu(np.ones(wanted.shape, bool)) if case.upper else ...
        result = result[defined]
        wanted = wanted[defined]
        if case.in_any_order:
            result = np.sort(result)
            wanted = np.sort(wanted)
        if not (
            np.allclose(result, wanted, tolerance, 0)
            if tolerance
            else np.array_equal(result, wanted, equal_nan=True)
        ):
            return False
    return True


def with_arrays(value: Any, convert: Callable[[Array], Any]) -> Any:
    if isinstance(value, tuple):
        return tuple(with_arrays(part, convert) for part in value)
    return convert(value) if isinstance(value, np.ndarray) else value


def run_case(backend: Backend, case: Case) -> list[Array]:
    with backend.active():
        inputs = with_arrays(case.inputs, backend.upload)
        outputs = [backend.upload(output.copy()) for output in case.outputs]
        getattr(backend.kernels, case.kernel)(*inputs, *outputs)
        return [backend.download(output) for output in outputs]


def compare_with_twins(
    backend: Backend, names: Iterable[str] = cpu_kernels.__all__
) -> dict[str, bool]:
    verdicts: dict[str, list[bool]] = {name: [] for name in names}
    for case in cases():
        if all(verdicts.values()) and case.kernel not in verdicts:
            break
        if case.kernel in verdicts:
            verdicts[case.kernel].append(agrees(case, run_case(backend, case)))
    return {name: bool(agreed) and all(agreed) for name, agreed in verdicts.items()}
