"""`patristic`."""

from typing import Any

import numpy as np

from cpu_fallback.jit import kernel
from gpuphylo.arrays.matrices import room_for
from gpuphylo.distance.metrics.branch_weights import branch_weights, lacks_weight
from gpuphylo.distance.metrics.dtypes import largest_value, result_dtype
from gpuphylo.engine.devices import on_one_gpu
from gpuphylo.errors import InputError
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.runtime.arrays import Array, bounds, offsets_of
from gpuphylo.runtime.backend import DeviceArray
from gpuphylo.runtime.options import real_number
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.trees._walks import link_nodes
from gpuphylo.trees.node_table import LENGTH, NodeTable
from gpuphylo.trees.pruning import simplified

_CELLS_PER_CALL = 1 << 22


@kernel
def _list_leaves(
    offsets: Array, nodes: Array, weights: Array, links: Array, depths: Array, out: tuple
) -> None:
    """The lists that `cpu_fallback/patristic.py` describes."""
    parents = links[1]
    firsts = links[2]
    leaf = 0
    for tree in range(len(offsets) - 1):
        own = nodes[offsets[tree] : offsets[tree + 1]]
        link_nodes(own, links[0], parents, firsts)
        depths[len(own) - 1] = 0
        for node in range(len(own) - 2, -1, -1):
            depths[node] = depths[parents[node]] + weights[offsets[tree] + node]
        for node in range(len(own)):
            if own[node] >= 0:  # the node before a leaf is a whole subtree beside that leaf's
                ancestor = parents[node - 1] if node else 0
                out[0][leaf] = own[node]
                out[1][leaf] = depths[node]
                out[2][leaf] = ancestor
                out[3][leaf] = depths[ancestor]
                leaf += 1


def _leaf_lists(table: NodeTable, weights: Array, leaves: int) -> tuple[Array, ...]:
    most = np.diff(table.offsets).max()
    lists = tuple(np.empty(leaves, kind) for kind in ("i4", "f8", "i4", "f8"))
    links = np.empty((3, most), np.int64)
    _list_leaves(table.offsets, table.nodes, weights, links, np.empty(most), lists)
    return lists


def patristic(
    trees: Trees,
    lambda_: float = 1.0,
    *,
    condensed: bool = False,
    dtype: Any = None,
    rooted: bool = False,
    device: str = "cpu",
    threads: int | None = None,
    max_memory: int | str | None = None,
) -> Array:
    """The length of the path between each two taxa, in each tree.

    The `path` distance of two trees is the Euclidean distance of their condensed rows.

    Parameters
    ----------
    trees : TreeSet, Tree, TreeScan or Bipartitions
        The trees. They may differ in their taxa.
    lambda_ : float
        A branch weighs `(1 - lambda_) + lambda_ * length`, so 0 counts the branches.
    condensed : bool
        Give each tree one row, with its upper triangle in SciPy's order.
    dtype : str or numpy.dtype, optional
        float64 by default. Counts of branches may be integers, if no taxon is absent.
    rooted : bool
        Whether the two branches at a root count as two. Nodes with one child never add any.
    device : str
        "cpu", or "gpu" for a CuPy array that stays on the card.

    Returns
    -------
    array
        (m, n, n) for m trees, in the order of `trees.taxa`, with NaN for an absent taxon, and
        for a path over a branch that has no length.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> patristic(parse_trees("((A:1,B:2):1,C:3);"), condensed=True).tolist()
    [[3.0, 5.0, 6.0]]
    """
    lambda_ = real_number("lambda", lambda_, 0, 1)
    with Options(
        rooted, None, "cpu" if device == "auto" else device, threads, None, max_memory
    ) as options:
        source = TreeSource.of(trees, options=options)
        options = source.options
        forest = source.forest((LENGTH,) if lambda_ else ())
        backend = (source.engine if options.device == "cpu" else on_one_gpu(source.engine)).first
        taxa = len(forest.taxa)
        are_counts = forest.same_taxa and not lambda_
        dtype = result_dtype(dtype or "float64", np.dtype(np.int32 if are_counts else np.float64))
        if taxa > largest_value(dtype):
            raise InputError(f"dtype {dtype} is too narrow for paths among {taxa:,} taxa.")
        table = simplified(forest.node_table, taxa, options.rooted, options.threads)
        weights = np.full(len(table.nodes), 1 - lambda_)
        is_unknown = np.zeros(len(table.nodes), bool)
        if lambda_:
            lengths = branch_weights(table, forest.metadata, "length", "give lambda_=0")
            weights += lambda_ * np.nan_to_num(lengths)
            is_unknown = lacks_weight(table, lengths, "length")
        offsets = offsets_of(forest.leaf_counts)
        lists = _leaf_lists(table, weights, offsets[-1])
        # The same paths, with a weight of 1 for each unknown length, show where those lie.
        gaps = _leaf_lists(table, is_unknown.astype(float), offsets[-1]) if is_unknown.any() else ()

        shape = (len(forest), taxa * (taxa - 1) // 2 if condensed else taxa * taxa)
        remedies = ["use condensed=True", "use dtype='float32'"]
        with room_for(backend, "the path lengths", shape, dtype, remedies), backend.active():
            out: DeviceArray = (np.empty if backend.is_host else backend.empty)(shape, dtype)
            there = backend.upload(offsets)
            lists = tuple(map(backend.upload, lists))
            gaps = tuple(map(backend.upload, gaps))

        def fill(rows: slice) -> None:
            with backend.active():
                if not forest.same_taxa:
                    out[rows].fill(np.nan)
                backend.kernels.path_lengths(bounds(there, rows), lists, taxa, out[rows])
                if gaps:
                    unknown = backend.empty(out[rows].shape, dtype)
                    unknown.fill(0)
                    backend.kernels.path_lengths(bounds(there, rows), gaps, taxa, unknown)
                    out[rows] = np.where(unknown > 0, np.nan, out[rows])

        runs = batches(taxa**2 * np.arange(len(forest) + 1), int(_CELLS_PER_CALL * backend.speedup))
        list(ordered_map(fill, runs, options.threads if backend.is_host else 1))
    return out if condensed else out.reshape(-1, taxa, taxa)
