"""The CUDA kernels behind the signatures of their twins in `cpu_fallback`, which document them."""

import numpy as np

from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.cuda.launch import Launcher
from gpuphylo.runtime.backend import DeviceArray as Array

_PAIR_BLOCK = (16, 16)
_PAIR_TILE = 64
_PLACE_BLOCK = (32, 8)
_PLACE_TILE = 32
_ROW_BLOCK = 256
_WARP = 32
_MOST_THREADS = 512
_SCORE_BYTES = 16 << 20  # so that they stay in the L2 cache
_INTEGERS_PER_RUN = 4096
_FLOATS_PER_RUN = 256
_MOST_CELLS_IN_LAYERS = 1 << 24
_LISTS = 3
_STATE_ROWS = 8
_LANES = 8  # as in characters.cu
_WALKS = 32
_WALKS_IN_TURN = 4  # so that a block's leaves are read from the cache far more often than into it
_SMALL_SIDE = 512  # this and the next two are as in matching.cu
_AUCTIONS = 6
_MOST_SIDE_IN_32_BITS = 1024


def _whole_warps(threads: int) -> int:
    return min(-(-threads // _WARP) * _WARP, _MOST_THREADS)


def threads_to_match(side: int) -> int:
    """The threads that share one problem. Few large ones fit a card, so they get more."""
    return _whole_warps(side // (8 if side <= _MOST_SIDE_IN_32_BITS else 4))


def character_words(rows: int, columns: int, most_joins: int, taxa: int) -> int:
    """The scratch that `pruned_rf` needs to take so many rows at a time."""
    words = rows * -(-most_joins // 32)
    return (words + _LANES) * taxa + -(-words * columns // 2)


def _grid(rows: int, columns: int, tile: int) -> tuple[int, int]:
    return -(-columns // tile), -(-rows // tile)


def _parts_to_fill(lines: int, length: int, threads: int) -> int:
    """Into how many parts each row or column is cut, if a part gets so many threads."""
    return min(-(-gpu_costs.THREADS_TO_FILL // (lines * threads)), -(-length // threads))


def _blocks_by_row(values: Array) -> tuple[int, int]:
    return len(values), _parts_to_fill(len(values), values.shape[1], _ROW_BLOCK)


class CudaKernels:
    def __init__(self, launch: Launcher) -> None:
        self._launch = launch

    def _pairs(
        self, name: str, a: Array, b: Array, *rest: object, flags: tuple[bool, ...] = ()
    ) -> None:
        if a.shape[1] != b.shape[1]:
            raise ValueError(f"{name}: rows of {a.shape[1]} and of {b.shape[1]} cannot be paired")
        grid = _grid(len(a), len(b), _PAIR_TILE)
        sizes = (len(a), len(b), a.shape[1])
        self._launch(name, grid, _PAIR_BLOCK, a, b, *rest, *sizes, flags=flags)

    def _each(self, threads: int, name: str, *arguments: object) -> None:
        self._launch(name, (-(-threads // 128),), (128,), *arguments)

    def pack_bits(self, offsets: Array, columns: Array, out: Array) -> None:
        self._launch("pack_bits", (len(out),), (128,), offsets, columns, out, out.shape[1])

    def pack_leaves(self, nodes: Array, starts: Array, stops: Array, taxa: int, out: Array) -> None:
        arguments = (nodes, starts, stops, taxa, out, out.shape[1])
        self._launch("pack_leaves", (len(out),), (64,), *arguments)

    def unpack_bits(self, bits: Array, out: Array) -> None:
        self._launch("unpack_bits", (len(out),), (128,), bits, out, out.shape[1], bits.shape[1])

    def count_bits(self, bits: Array, out: Array) -> None:
        self._launch("count_bits", (len(out),), (32,), bits, out, bits.shape[1])

    def and_popcount(self, a: Array, b: Array, out: Array) -> None:
        self._pairs("and_popcount", a, b, out)

    def or_popcount(
        self, a: Array, b: Array, sizes_a: Array, sizes_b: Array, exclusive: bool, out: Array
    ) -> None:
        self._pairs("or_popcount", a, b, sizes_a, sizes_b, exclusive, out)

    def rf_tile(
        self,
        a: Array,
        b: Array,
        rare: Array,
        sizes_a: Array,
        sizes_b: Array,
        splits_a: Array,
        splits_b: Array,
        scale: int,
        diagonal: int,
        upper: bool,
        out: Array,
    ) -> None:
        self._pairs(
            "rf_tile", a, b, rare, sizes_a, sizes_b, splits_a, splits_b, scale, diagonal, upper, out
        )

    def compatibility(
        self, a: Array, b: Array, sizes_a: Array, sizes_b: Array, taxa: int, out: Array
    ) -> None:
        self._pairs("compatibility", a, b, sizes_a, sizes_b, taxa, out)

    def pruned_rf(
        self,
        offsets: Array,
        steps: Array,
        has_polytomy: Array,
        taxon_bits: Array,
        most_joins: int,
        top: int,
        left: int,
        taxa: int,
        rooted: bool,
        scale: int,
        upper: bool,
        scratch: Array,
        out: Array,
    ) -> None:
        columns = out.shape[1]
        width = -(-most_joins // 32)
        spare = len(scratch) - _LANES * taxa
        height = max(spare // (width * taxa + -(-width * columns // 2)), 1)
        for done in range(0, len(out), height):
            part = out[done : done + height]
            words = len(part) * width
            leaves = scratch[: (words + _LANES) * taxa]
            missing = scratch[len(leaves) :].view(np.uint32)
            rows = (top + done, len(part))
            self._each(words, "mark_characters", offsets, steps, *rows, width, taxa, leaves)
            grid = (-(-words // _LANES), min(-(-columns // (_WALKS * _WALKS_IN_TURN)), 65535))
            shape = (*rows, left, columns, width, taxa, rooted)
            block = (_LANES, _WALKS)
            self._launch(
                "test_characters", grid, block, offsets, steps, *shape, upper, leaves, missing
            )
            trees = (offsets, steps, taxon_bits)
            self._each(part.size, "pruned_rf", *trees, *shape, scale, upper, missing, part)

    def rare_shared(
        self,
        offsets: Array,
        columns: Array,
        posting_offsets: Array,
        posting_trees: Array,
        first_tree: int,
        out: Array,
    ) -> None:
        lists = (offsets, columns, posting_offsets, posting_trees)
        self._launch("rare_shared", (len(out),), (256,), *lists, first_tree, out, out.shape[1])

    def rare_weighted(
        self,
        offsets: Array,
        columns: Array,
        weights: Array,
        posting_offsets: Array,
        posting_trees: Array,
        posting_weights: Array,
        first_tree: int,
        squared: bool,
        out: Array,
    ) -> None:
        lists = (offsets, columns, weights, posting_offsets, posting_trees, posting_weights)
        self._launch(
            "rare_weighted", (len(out),), (128,), *lists, first_tree, squared, out, out.shape[1]
        )

    def weighted_tile(
        self,
        a: Array,
        b: Array,
        rare: Array,
        totals_a: Array,
        totals_b: Array,
        offsets_a: Array,
        offsets_b: Array,
        columns: Array,
        weights: Array,
        squared: bool,
        upper: bool,
        out: Array,
    ) -> None:
        lists = (totals_a, totals_b, offsets_a, offsets_b, columns, weights)
        self._pairs("weighted_tile", a, b, rare, *lists, upper, out, flags=(squared,))

    def score_terms(
        self,
        kind: int,
        taxa: int,
        overlaps: Array,
        sizes_a: Array,
        sizes_b: Array,
        terms_a: Array,
        terms_b: Array,
        by_term: tuple[Array, Array, Array],
        by_tree: tuple[Array, Array, Array],
        out: Array,
    ) -> None:
        cached = _SCORE_BYTES // (out.itemsize * max(len(terms_a), 1))
        slab = min(max(cached, gpu_costs.THREADS_TO_FILL // len(out), 1), 16 * cached + 1)
        slabs = -(-len(terms_b) // slab)
        for k in range(slabs):
            left = k * len(terms_b) // slabs
            terms = terms_b[left : (k + 1) * len(terms_b) // slabs]
            scores = np.empty_like(out, shape=(len(terms_a), len(terms)))
            inputs = (kind, taxa, overlaps, sizes_a, sizes_b, terms_a, terms)
            self._each(scores.size, "score_terms", *inputs, scores, *scores.shape, len(sizes_b))
            sizes = (left, len(terms), *out.shape)
            self._each(len(out) * len(terms), "score_trees", scores, *by_tree, out, *sizes)

    def sum_terms(
        self, scores: Array, offsets: Array, terms: Array, weights: Array, out: Array
    ) -> None:
        arguments = (scores, offsets, terms, weights, out, *out.shape, scores.shape[1])
        self._each(out.size, "sum_terms", *arguments)

    def count_differing(self, trees: Array, pairs: Array, rooted: bool, out: Array) -> None:
        width = trees.shape[2]
        threads = _whole_warps(width)
        step = max(int(gpu_costs.LAUNCH_NANOSECONDS / (2 * gpu_costs.NODE_PAIR * width**2)), 1)
        out.fill(0)
        for first in range(0, len(out), step):
            some = slice(first, first + step)
            grid = (len(out[some]), -(-width // threads))
            arguments = (trees, pairs[0, some], pairs[1, some], rooted, out[some], width)
            self._launch("count_differing", grid, (threads,), *arguments)
        out >>= 2

    def pair_vectors(
        self,
        trees: Array,
        weights: Array,
        start: int,
        stop: int,
        is_kc: bool,
        centre: Array,
        out: Array,
    ) -> None:
        arguments = (trees, weights, start, stop, is_kc, centre, out, trees.shape[2], out.shape[1])
        self._launch("pair_vectors", (-(-out.shape[1] // 256), len(out)), (256,), *arguments)

    def add_dot_products(self, a: Array, b: Array, upper: bool, out: Array) -> None:
        width = a.shape[1]
        grid = _grid(len(a), len(b), _PAIR_TILE)

        def add_runs(start: int, run: int, runs: int, sums: Array) -> None:
            arguments = (a, b, upper, sums, start, run, len(a), len(b), width)
            self._launch("add_dot_products", (*grid, runs), _PAIR_BLOCK, *arguments)

        if a.dtype.kind == "i":
            return add_runs(0, _INTEGERS_PER_RUN, -(-width // _INTEGERS_PER_RUN), out)
        # Each run of floats gets a layer, and the layers are added in order. So a sum is the same
        # however many runs a launch takes.
        runs = -(-width // _FLOATS_PER_RUN)
        at_a_time = min(max(_MOST_CELLS_IN_LAYERS // out.size, 1), runs)
        layers = np.empty_like(out, shape=(at_a_time, out.size))
        for done in range(0, runs, at_a_time):
            some = layers[: runs - done]
            add_runs(done * _FLOATS_PER_RUN, _FLOATS_PER_RUN, len(some), some)
            self._each(out.size, "add_layers", some, len(some), out, out.size)

    def match_splits(
        self,
        trees: Array,
        pairs: Array,
        rooted: bool,
        logs: Array,
        shift: int,
        costs: Array,
        out: Array,
    ) -> None:
        width = trees.shape[2]
        side = costs.shape[1]
        lists = np.empty_like(trees, shape=(len(costs), _LISTS, width))
        states = np.empty_like(costs, shape=(len(costs), _STATE_ROWS, side))
        for_nodes = _whole_warps(width)
        for_columns = _whole_warps(side)
        out.fill(0)
        for first in range(0, len(out), len(costs)):
            some = slice(first, first + len(costs))
            inputs = (trees, pairs[0, some], pairs[1, some], lists)
            blocks = len(out[some])
            self._launch("list_unshared", (blocks,), (for_nodes,), *inputs, width)
            grid = (blocks, -(-side // for_columns))
            arguments = (*inputs, rooted, logs, shift, costs, states, width, side)
            self._launch("fill_costs", grid, (for_columns,), *arguments)
            self._assign(lists, costs, states, out[some])

    def _assign(self, lists: Array, costs: Array, states: Array, out: Array) -> None:
        side = costs.shape[1]
        if costs.itemsize == 4 and side > _MOST_SIDE_IN_32_BITS:
            raise ValueError(f"match_splits: {side} columns need costs of 64 bits")

        def launch(name: str, *arguments: object) -> None:
            block = (threads_to_match(side),)
            arguments = (lists, costs, states, *arguments, lists.shape[2], side)
            self._launch(name, (len(out),), block, *arguments, flags=(side <= _SMALL_SIDE,))

        for auction in range(_AUCTIONS + 1):
            launch("hold_auction", auction)
        # A launch takes few enough rows to end soon even if each search passes every column.
        step = max(gpu_costs.SEARCH_STEP, len(costs) * side * gpu_costs.SEARCH_ENTRY)
        rows = max(int(gpu_costs.LAUNCH_NANOSECONDS / (side * step)), 1)
        for start in range(0, side, rows):
            launch("match_splits", start, min(start + rows, side), out)

    def path_lengths(
        self, offsets: Array, lists: tuple[Array, ...], width: int, out: Array
    ) -> None:
        threads = _whole_warps(width)
        grid = (len(out), -(-width // threads))
        self._launch("path_lengths", grid, (threads,), offsets, *lists, width, out, out.shape[1])

    def project(
        self, offsets: Array, splits: Array, fingerprints: Array, seed: int, out: Array
    ) -> None:
        grid = (len(out), -(-out.shape[1] // (64 * 64)))
        self._launch("project", grid, (64,), offsets, splits, fingerprints, seed, out, out.shape[1])

    def centre_vectors(
        self, vectors: Array, centre: Array, out: Array, norms: Array, peaks: Array
    ) -> None:
        arrays = (vectors, centre, out, norms, peaks)
        widths = (vectors.shape[1], out.shape[1])
        self._launch("centre_vectors", (len(out),), (32,), *arrays, *widths)

    def sketch_tile(
        self,
        a: Array,
        b: Array,
        norms_a: Array,
        norms_b: Array,
        splits_a: Array,
        splits_b: Array,
        dimensions: int,
        safe: int,
        scale: int,
        upper: bool,
        out: Array,
    ) -> None:
        sizes = (norms_a, norms_b, splits_a, splits_b)
        self._pairs("sketch_tile", a, b, *sizes, dimensions, safe, scale, upper, out)

    def place_square(self, tile: Array, top: int, left: int, mirror: bool, out: Array) -> None:
        grid = _grid(len(tile), tile.shape[1], _PLACE_TILE)
        sizes = (*tile.shape, out.shape[1])
        self._launch("place_square", grid, _PLACE_BLOCK, tile, top, left, mirror, out, *sizes)

    def place_condensed(
        self, tile: Array, top: int, left: int, trees: int, start: int, out: Array
    ) -> None:
        grid = _grid(len(tile), tile.shape[1], _PLACE_TILE)
        self._launch(
            "place_condensed", grid, _PLACE_BLOCK, tile, top, left, trees, start, out, *tile.shape
        )

    def summarise_tile(
        self,
        values: Array,
        diagonal: int,
        unit: float,
        bin_width: float,
        row_counts: Array,
        column_counts: Array,
        histogram: Array,
        by_row: Array,
        by_column: Array,
    ) -> None:
        outputs = (histogram, by_row, by_column)
        sizes = (*values.shape, len(histogram))
        for output in outputs:
            output.fill(0)
        inputs = (values, diagonal, unit, bin_width, row_counts, column_counts)
        arguments = (*inputs, *outputs, len(row_counts) > 0, *sizes)
        self._launch("summarise_tile", _blocks_by_row(values), (_ROW_BLOCK,), *arguments)

    def cells_within(
        self, values: Array, diagonal: int, radius: float, cells: Array, count: Array
    ) -> None:
        count.fill(0)
        arguments = (values, diagonal, radius, cells, count, values.shape[1])
        self._launch("cells_within", _blocks_by_row(values), (_ROW_BLOCK,), *arguments)

    def nearest_tile(
        self,
        values: Array,
        diagonal: int,
        limits: Array,
        by_column: bool,
        distances: Array,
        indices: Array,
    ) -> None:
        lines, count = indices.shape
        parts = _parts_to_fill(lines, values.shape[not by_column], _WARP)
        # Longer lists than this would hold more candidates than the tile has cells.
        parts = max(min(parts, values.size // indices.size), 1)
        keys = np.empty_like(indices, shape=(lines, parts * count))
        places = np.empty_like(keys, np.uint32)
        inputs = (values, diagonal, limits, by_column)
        sizes = (*values.shape, parts, count)
        self._each(_WARP * lines * parts, "nearest_in_parts", *inputs, keys, places, *sizes)
        is_whole = values.dtype.kind != "f"
        arguments = (keys, places, is_whole, distances, indices, *keys.shape, count)
        self._each(_WARP * keys.size, "nearest_tile", *arguments)
