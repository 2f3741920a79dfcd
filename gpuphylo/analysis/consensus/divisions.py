"""Summary trees that are put together from the best division of each clade: HIPSTR and the CCDs.

HIPSTR is by Baele et al. (2025), and the conditional clade distributions by Berling et al. (2025).
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback.hash_slots import table_size
from gpuphylo.analysis.consensus import _divisions
from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, bounds, offsets_of
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.frequencies import Frequencies
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.table import (
    Misses,
    SplitTable,
    batches_to_number,
    numbered_in_order,
    taxon_keys,
)

METHODS = ("hipstr", "mrhipstr", "ccd0", "ccd1")
_LOOK_UPS_PER_CALL = 1 << 23


class BestTree(NamedTuple):
    splits: Array
    entropy: float | None


def _require_binary(profile: SplitProfile, method: str) -> None:
    if len(odd := np.flatnonzero(profile.splits_per_tree < profile.most_splits)):
        raise InputError(
            f"{profile.metadata.describe(odd[0])} has a polytomy, and {method} needs binary trees. "
            "Use --method mcc, greedy or majority."
        )


def _seen_divisions(
    profile: SplitProfile, weights: Array | None, threads: int
) -> tuple[Array, Array]:
    """Rows of a clade and its two parts, as they first appear, and how many trees have each."""
    table = SplitTable()
    taxa = len(profile.taxa)
    offsets, splits = profile.incidence
    nodes = profile.node_table
    tree_weights = np.ones(profile.trees) if weights is None else weights.astype(float)

    def look_up(trees: slice) -> tuple[Misses, tuple[slice, Misses, Array]]:
        count = (trees.stop - trees.start) * (taxa - 1)
        keys = np.empty((count, 2), np.uint64)
        rows = np.empty((count, 3), np.int32)
        _divisions.list_divisions(
            bounds(nodes.offsets, trees),
            nodes.nodes,
            splits[offsets[trees.start] :],
            taxa + len(profile.counts),
            np.empty(taxa, np.int64),
            keys,
            rows,
        )
        misses = table.look_up(keys)
        return misses, (trees, misses, rows[misses.entries])

    seen = np.empty((0, 3), np.int32)
    masses = np.zeros(0)
    parts = iter(batches_to_number(nodes.offsets))
    found = numbered_in_order(table, look_up, parts, lambda: profile.trees, threads)
    for trees, misses, missed_rows in found:
        if table.size > len(seen):
            seen = np.resize(seen, (2 * table.size, 3))
            masses = np.pad(masses, (0, len(seen) - len(masses)))
        seen[misses.numbers[misses.entries]] = missed_rows
        _divisions.add_masses(misses.numbers, tree_weights[trees], masses)
    return seen[: table.size], masses[: table.size]


def _all_divisions(profile: SplitProfile, sizes: Array, first_taxa: Array, engine: Engine) -> Array:
    """Every division of a seen clade into two seen clades, whether or not a tree has it."""
    of_taxa = taxon_keys(profile.taxa)[1:]
    keys = np.vstack((of_taxa, profile.split_table.fingerprints, np.bitwise_xor.reduce(of_taxa)))
    (table := SplitTable()).add(keys, profile.trees)
    is_known = np.zeros(table_size(16 * len(keys)), bool)
    is_known[keys[:, 0] & np.uint64(len(is_known) - 1)] = True
    order = np.lexsort((sizes, first_taxa))
    starts = np.searchsorted(first_taxa[order], first_taxa[order])
    ordered_keys = keys[order].T.copy()
    costs = offsets_of(np.arange(len(order)) - starts + 1)
    found = []

    def search(part: slice, room: int = 1 << 16) -> Array:
        out = np.empty((room, 3), np.int32)
        count = _divisions.find_divisions(
            order, starts, part.start, part.stop, ordered_keys, sizes, table.arrays, is_known, out
        )
        return out[:count].copy() if count <= room else search(part, count)

    parts = batches(costs, _LOOK_UPS_PER_CALL)
    with Progress("Dividing clades", int(costs[-1]), " pairs", engine.progress) as bar:
        for part, rows in zip(parts, ordered_map(search, parts, engine.threads), strict=True):
            found.append(rows)
            bar.advance(int(costs[part.stop] - costs[part.start]))
    return np.concatenate(found)


def best_tree(
    profile: SplitProfile, frequencies: Frequencies, method: str, engine: Engine
) -> BestTree:
    """Of equally good divisions, the one that the sample shows first wins.

    For CCD0, those that no tree shows come last, in the order of their earlier-seen part.
    """
    _require_binary(profile, method)
    taxa = len(profile.taxa)
    root = len(profile.taxa) + len(profile.counts)
    if not len(profile.counts):
        return BestTree(np.empty(0, np.int64), 0.0 if method.startswith("ccd") else None)
    divisions, masses = _seen_divisions(profile, frequencies.weights, engine.threads)
    sizes = np.ones(root + 1, np.int64)
    first_taxa = np.arange(root + 1)
    _divisions.describe_clades(divisions, sizes, first_taxa)
    ranks = np.arange(len(divisions))
    if method == "ccd0":
        seen = divisions
        divisions = _all_divisions(profile, sizes, first_taxa, engine)
        divisions[:, 1:].sort(axis=1)
        codes = [rows[:, 0].astype(np.int64) << 32 | rows[:, 1] for rows in (seen, divisions)]
        ranks = len(seen) + divisions[:, 1].astype(np.int64)
        _, in_seen, in_all = np.intersect1d(codes[0], codes[1], True, return_indices=True)
        ranks[in_all] = in_seen
    # Small clades come first, and each clade's divisions by rank. One key sorts quicker than three.
    place_by_size = np.argsort(np.argsort(sizes, kind="stable"))
    order = np.argsort(place_by_size[divisions[:, 0]] << 32 | ranks)
    divisions = divisions.take(order, 0)
    clades = divisions[:, 0]
    counts = np.concatenate((np.zeros(taxa), frequencies.counts, [frequencies.total]))[clades]
    part, whole = (masses[order], counts) if method == "ccd1" else (counts, frequencies.total)
    logs = np.log(np.maximum(part / np.maximum(whole, 1e-300), 1e-300))
    gains = np.zeros((len(divisions), 2), np.int64)
    gains[:, 1] = np.round(logs * 2**32)  # in fixed point, a sum does not depend on its order
    if method == "mrhipstr":
        gains[:, 0] = np.isin(clades, taxa + np.flatnonzero(frequencies.above(0.5)))
    best = np.full(root + 1, -1)
    entropy = None
    _divisions.choose_divisions(divisions, gains, np.zeros((root + 1, 2), np.int64), best)
    if method.startswith("ccd"):
        _divisions.find_entropies(divisions, logs, np.zeros(root + 1), below := np.zeros(root + 1))
        entropy = max(float(below[root]), 0.0)
    chosen = [root]
    for clade in chosen:  # the list grows as it is read
        chosen += [child for child in divisions[best[clade], 1:].tolist() if child >= taxa]
    return BestTree(np.array(chosen[1:], np.int64) - taxa, entropy)
