"""Transfer support (Lemoine et al. 2018) and internode certainty (Salichos et al. 2014)."""

import numpy as np

from gpuphylo.analysis.consensus._transfer import lower_distances
from gpuphylo.analysis.consensus.frequencies import Frequencies
from gpuphylo.engine.bits import compatible_pairs, shared_bits
from gpuphylo.engine.devices import Engine
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.clades import Clades, unpack_flags
from gpuphylo.splits.layout import transposed
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits

_ROWS, _COLUMNS = 1024, 2048


def transfer_support(
    reference: ReferenceSplits,
    profile: SplitProfile,
    clades: Clades,
    frequencies: Frequencies,
    engine: Engine,
) -> tuple[Array, Array]:
    """Each split's support, as a numerator and a denominator. A root counts as one more taxon."""
    taxa = len(profile.taxa) + profile.rooted
    own_sides = np.minimum(reference.sizes, taxa - reference.sizes).astype(np.int64)
    sides = np.minimum(clades.sizes, taxa - clades.sizes)
    own_order, order = np.argsort(own_sides, kind="stable"), np.argsort(sides, kind="stable")
    postings, sides = transposed(profile.incidence, profile.counts)[0].pair, sides[order]
    moves = np.empty(len(reference), frequencies.held.dtype)
    height = max(min(_ROWS, (1 << 25) // profile.trees), 1)
    with Progress("Transfer support", len(reference), " branches", engine.progress) as bar:
        for top in range(0, len(reference), height):
            own = own_order[top : top + height]
            bits, sizes = reference.bits(own), reference.sizes[own]
            best = np.repeat(own_sides[own, None].astype(np.int32) - 1, profile.trees, axis=1)
            # A side of 2p - 1 taxa or more is at least p - 1 moves from one of p, as a leaf is.
            useful = order[: np.searchsorted(sides, 2 * own_sides[own].max() - 1)]
            for left in range(0, len(useful), _COLUMNS):
                splits = useful[left : left + _COLUMNS]
                near = int(np.searchsorted(2 * own_sides[own] - 1, sides[left], "right"))
                shared = shared_bits(bits[near:], clades.bits(splits), engine)
                lower_distances(
                    shared, sizes[near:], clades.sizes[splits], taxa, splits, postings, best[near:]
                )
            weights = frequencies.weights
            moves[own] = best.sum(axis=1) if weights is None else (best * weights).sum(axis=1)
            bar.advance(len(own))
    most_moves = (own_sides - 1) * frequencies.total
    return np.maximum(most_moves - moves, 0), most_moves


def _certainty(rivals: list[Array]) -> Array:
    """1 + the sum of p ln p / ln q over q counts; the first is the split's own, and 0 is no
    rival.
    """
    counts = np.stack(rivals, axis=1).astype(np.float64)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    entropy = -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=1)
    certainty = np.maximum(
        1 - entropy / np.log(np.maximum(1 + (counts[:, 1:] > 0).sum(axis=1), 2)), 0
    )
    return np.where(counts[:, 1] > counts[:, 0], -certainty, certainty) + 0.0


def internode_certainty(
    reference: ReferenceSplits,
    profile: SplitProfile,
    clades: Clades,
    frequencies: Frequencies,
    engine: Engine,
) -> tuple[Array, Array]:
    """IC, against the most frequent conflicting split, and ICA, against all that matter.

    Those are in over a twentieth of the trees, and conflict with each one that came before.
    """
    order = frequencies.falling(np.flatnonzero(frequencies.held > 0))
    frequent = order[: int(frequencies.above(0.05).sum())]
    frequent_bits, held = clades.bits(frequent), np.append(frequencies.held, 0)
    taxa, results = -1 if profile.rooted else len(profile.taxa), [np.empty((2, 0))]

    def conflicts(bits: Array, others: Array) -> Array:
        return ~unpack_flags(compatible_pairs(bits, others, taxa, engine), len(others))

    for top in range(0, len(reference), _ROWS):
        own = np.arange(top, min(top + _ROWS, len(reference)))
        bits, rival = reference.bits(own), np.full(len(own), -1)
        for left in range(0, len(order), 4 * _COLUMNS):
            if not len(rows := np.flatnonzero(rival < 0)):
                break
            splits = order[left : left + 4 * _COLUMNS]
            found = conflicts(bits[rows], clades.bits(splits))
            rival[rows] = np.where(found.any(axis=1), splits[found.argmax(axis=1)], -1)
        rivals = [held[reference.found[own]], held[rival]]
        open_ = conflicts(bits, frequent_bits)
        while len(rows := np.flatnonzero(open_.any(axis=1))):
            open_[rows] &= conflicts(clades.bits(rival[rows]), frequent_bits)
            rival = np.where(open_.any(axis=1), frequent[open_.argmax(axis=1)], -1)
            rivals.append(held[rival])
        results.append(np.stack((_certainty(rivals[:2]), _certainty(rivals))))
    ic, ica = np.concatenate(results, axis=1)
    return ic, ica
