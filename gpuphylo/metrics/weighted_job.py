"""Weighted RF and the branch score as a job for the scheduler."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuphylo.engine.backend import Backend, DeviceArray
from gpuphylo.engine.tiles import Pairs, PreparedJob, Tile
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, row_of
from gpuphylo.runtime.messages import advice, counted, quoted, warn
from gpuphylo.splits.layout import WeightedLayout
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.node_table import NodeTable

_LARGEST_WEIGHT = 1e150  # its square, summed over any tree, is still finite


def support_values(columns: NodeTable, metadata: TreeMetadata) -> Array:
    """Each node's label as a number, NaN where it has none. A root's label is no support."""
    from gpuphylo.io.dialects import read_number
    from gpuphylo.trees.names import unquote

    values = np.full(len(columns.nodes), np.nan)
    labelled = np.setdiff1d(np.flatnonzero(columns.labels >= 0), columns.offsets[1:] - 1, True)
    text, offsets = columns.label_text.values.tobytes(), columns.label_text.offsets
    rows, known = columns.labels[labelled], dict[bytes, float]()
    spans = zip(labelled.tolist(), offsets[rows].tolist(), offsets[rows + 1].tolist(), strict=True)
    for node, start, stop in spans:
        label = text[start:stop]
        if label not in known:
            word = unquote(label.decode())
            number = None if "/" in word else read_number(word)
            if number is None:
                remedies = ["use --weights length"] * _has_lengths(columns) + ["use --metric rf"]
                raise InputError(
                    f"{metadata.describe(row_of(columns.offsets, node))}: the label {quoted(word)} "
                    f"is not one number, so it is no support value. {advice(remedies)}"
                )
            known[label] = number
        values[node] = known[label]
    return values


def _has_lengths(columns: NodeTable) -> bool:
    """Whether every tree has some."""
    return bool(columns.lengths.size and columns.count(~np.isnan(columns.lengths)).all())


def _has_support(columns: NodeTable, metadata: TreeMetadata) -> bool:
    try:
        return bool(columns.count(~np.isnan(support_values(columns, metadata))).all())
    except InputError:
        return False


def branch_weights(columns: NodeTable, metadata: TreeMetadata, kind: str) -> Array:
    """Each node's length or support, as `kind` says. NaN, which counts as 0, brings a warning."""
    by_length = kind == "length"
    weights = columns.lengths if by_length else support_values(columns, metadata)
    if not weights.size:
        weights = np.full(len(columns.nodes), np.nan)
    if max(np.fmax.reduce(weights), -np.fmin.reduce(weights)) > _LARGEST_WEIGHT:
        tree = row_of(columns.offsets, int(np.argmax(np.abs(weights) > _LARGEST_WEIGHT)))
        raise InputError(f"{metadata.describe(tree)}: a {kind} is beyond {_LARGEST_WEIGHT:g}.")
    is_branch = np.ones(len(weights), bool) if by_length else columns.nodes < 0
    is_branch[columns.offsets[1:] - 1] = False
    if (is_missing := is_branch & np.isnan(weights)).any():
        what, missing = "branch length" if by_length else "support value", columns.count(is_missing)
        if (bare := (missing > 0) & (missing == columns.count(is_branch))).any():
            has_other = _has_support(columns, metadata) if by_length else _has_lengths(columns)
            other = [f"--weights {'support' if by_length else 'length'}"] * has_other
            place = metadata.describe(int(bare.argmax()))
            raise InputError(f"{place}: it has no {what}s. {advice(['use --metric rf', *other])}")
        warn(
            f"{metadata.describe(int(np.argmax(missing > 0)))}: a {what} is missing and "
            f"counts as 0 ({missing.sum():,} in all, in "
            f"{counted(int((missing > 0).sum()), 'tree')})."
        )
    return weights


@dataclass(eq=False)
class WeightedJob:
    pairs: Pairs
    dtype: np.dtype[Any]
    squared: bool
    layout: WeightedLayout

    def prepare(self, backend: Backend) -> PreparedJob:
        return _Weighted(self, backend)


class _Weighted:
    best_width = 0

    def __init__(self, job: WeightedJob, backend: Backend) -> None:
        layout, upload = job.layout, backend.upload
        sharing = float(np.square(np.diff(layout.postings.offsets)).sum()) / len(layout.totals) ** 2
        self.cell_cost = 2 + 0.05 * layout.dense.shape[1] + sharing
        self._pairs, self._squared, self._backend = job.pairs, job.squared, backend
        self._dense, self._totals = upload(layout.dense), upload(layout.totals)
        self._rare, self._weights = (
            RaggedArray(*map(upload, layout.rare)),
            upload(layout.rare_weights),
        )
        self._postings = (*map(upload, layout.postings), upload(layout.posting_weights))

    def compute(self, tile: Tile, out: DeviceArray) -> None:
        kernels, (rows, columns) = self._backend.kernels, self._pairs.items(tile)
        offsets, lists = self._rare.offsets, (self._rare.values, self._weights)
        rare = self._backend.empty(tile.shape, np.float64)
        own = bounds(offsets, rows)
        kernels.rare_weighted(own, *lists, *self._postings, columns.start, self._squared, rare)
        kernels.weighted_tile(
            *(self._dense[rows], self._dense[columns], rare),
            *(self._totals[rows], self._totals[columns], own, bounds(offsets, columns), *lists),
            *(self._squared, tile.upper, out),
        )
