"""The public arrays: popcount beside NumPy, FAISS and SimSIMD, and bipartitions beside DendroPy."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import dendropy
import faiss
import numpy as np
import simsimd

import gpuphylo as gp
from bench.common import REAL, input_file, race, require, timed
from bench.results import Results, Table, Target, report
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.parallel import thread_count

PACKAGES = ("faiss-cpu", "simsimd", "dendropy")
ROWS = 10_000
BITS = 2048
NUMPY_BLOCK = (8, 512)
"""Rows of each matrix at a time, so that their XOR stays in the cache."""


def in_strips(fill: Any, x: Array, y: Array, rows: int, threads: int) -> Array:
    """Call `fill(rows of x, y, rows of the result)` in threads."""
    out = np.empty((len(x), len(y)), np.int32)
    strips = [slice(top, top + rows) for top in range(0, len(x), rows)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda strip: fill(x[strip], y, out[strip]), strips))
    return out


def with_numpy(x: Array, y: Array, threads: int) -> Array:
    height, width = NUMPY_BLOCK

    def fill(a: Array, b: Array, out: Array) -> None:
        for left in range(0, len(b), width):
            counts = np.bitwise_count(a[:, None] ^ b[left : left + width])
            counts.sum(axis=2, dtype=np.int32, out=out[:, left : left + width])

    return in_strips(fill, x, y, height, threads)


def with_faiss(x: Array, y: Array, threads: int) -> Array:
    def fill(a: Array, b: Array, out: Array) -> None:
        a_bytes, b_bytes = (faiss.swig_ptr(rows.view(np.uint8)) for rows in (a, b))
        faiss.hammings(a_bytes, b_bytes, len(a), len(b), BITS // 8, faiss.swig_ptr(out))

    return in_strips(fill, x, y, 250, threads)  # `hammings` has no threads of its own


def with_simsimd(x: Array, y: Array, threads: int) -> Array:
    a, b = x.view(np.uint8), y.view(np.uint8)
    return np.asarray(
        simsimd.cdist(a, b, "hamming", dtype="bin8", out_dtype="int32", threads=threads)
    )


def popcounts() -> Results:
    # Two different matrices, so that nobody can save half the work by symmetry.
    x, y = np.random.default_rng(0).integers(2**64, size=(2, ROWS, BITS // 64), dtype=np.uint64)
    peers = {
        "NumPy, blocked": (with_numpy, 10),
        "FAISS": (with_faiss, 1),
        "SimSIMD": (with_simsimd, 1),
    }
    rows = []
    for threads in sorted({1, thread_count(None)}):
        ours = partial(gp.popcount, x, y, "xor", threads=threads, progress=False)
        for name, (peer, least) in peers.items():
            theirs = partial(peer, x, y, threads)
            require(np.array_equal(ours(), theirs()), name)
            mine, other = race(1 if peer is with_numpy else 3, ours, theirs)
            rows.append([name, threads, mine, other, f"{other / mine:.1f}x"])
            yield Target(f"{name}, {threads} threads: {least}x as quick", other / mine >= least)
    title = f"XOR popcount, {ROWS:,} x {ROWS:,} rows of {BITS:,} bits"
    yield Table([title, "Threads", "gpuphylo (s)", "Peer (s)", "Ratio"], rows)


def bipartitions() -> Results:
    path = REAL / "raxml_150.bs" if REAL.is_dir() else input_file("boot350", 200)

    def ours() -> gp.Bipartitions:
        splits = gp.bipartitions(gp.read_trees(path, threads=1), threads=1)
        assert splits.bits.size and splits.tree_bits.size
        return splits

    read = partial(dendropy.TreeList.get, path=path, schema="newick", preserve_underscores=True)
    reading, trees = timed(read)
    encoding, encoded = timed(lambda: [tree.encode_bipartitions() for tree in trees])
    splits = ours()
    names = trees.taxon_namespace.labels()
    counts = Counter(split.split_bitmask for tree in encoded for split in tree)
    theirs = {}
    for mask, count in counts.items():
        side = {name for k, name in enumerate(names) if mask >> k & 1}
        if 2 <= len(side) <= len(names) - 2:
            theirs[tuple(sorted(set(names) - side if min(names) in side else side))] = count
    require(dict(zip(splits.sides(), splits.counts.tolist(), strict=True)) == theirs, "the splits")
    (mine,) = race(9, ours)
    rows = []
    for name, other in (
        ("Beside reading and `encode_bipartitions`", reading + encoding),
        ("Beside `encode_bipartitions` alone", encoding),
    ):
        rows.append([name, mine, other, f"{other / mine:.0f}x"])
        yield Target(f"{name}: 50x as quick", other >= 50 * mine)
    title = f"Both bit matrices from {path.name}, warm, one thread"
    yield Table([title, "gpuphylo (s)", "DendroPy (s)", "Ratio"], rows)


def results() -> Results:
    yield from popcounts()
    yield from bipartitions()


if __name__ == "__main__":
    report(results(), PACKAGES)
