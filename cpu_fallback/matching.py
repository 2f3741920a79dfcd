"""The clustering information distance: the least total cost of pairing two rerooted trees' splits.

Two splits cost their variation of information. A split with no partner is paired with the empty
split, which costs its entropy. Shared splits pair with each other at no cost, so only the others
make up the assignment problem: a row for each of `a`, and a column for each of `b`. Costs are
integers, so the least total is the same on any device.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback import assignment, simd
from cpu_fallback.assignment import LANES
from cpu_fallback.jit import Array, helper, int32, int64, kernel, uint32, uint64
from cpu_fallback.rerooting import (
    COUNTS,
    HIGH,
    INNER_NODES,
    LEVEL,
    LOW,
    PARENT,
    POSITION,
    TAXA,
    TAXON,
)
from cpu_fallback.shared_clades import Consensus, consensus_scratch, match_clades
from cpu_fallback.simd import Vec

_KNOWN_SIZES = 256  # rows of the table of compatible splits; larger sizes share them
_UNKNOWN = -1


class _Scratch(NamedTuple):
    consensus: Consensus
    solver: assignment.Scratch
    partners: Array
    """For each node of `a`, the node of `b` with the same clade, or -1."""
    lows: Array
    highs: Array
    """For each column, its clade's interval. The empty split has an empty one."""
    own_terms: Array
    """For each column, the part of a cost that depends on its size alone."""
    overlaps: Array
    """For each level of `a`, its open node's overlap with each column. They are 0 outside use."""
    known: Array
    """Two compatible splits' cost depends only on the sizes of their two disjoint sides. For a
    row's size, this has the costs found so far: by the other side's size, and then, for a column
    inside the row, by the number of taxa outside the column."""
    entries: Array
    """For each column, its place in the current row of `known`."""
    known_for: Array
    """For each row of `known`, the size and the number of taxa that it holds for."""


@helper
def _own_term(size: int, taxa: int, logs: Array) -> int:
    return logs[uint32(size)] + logs[uint32(taxa - size)]


@helper
def _cost(shared: int, row: tuple, column: int, numbers: tuple, scratch: _Scratch) -> int:
    """`taxa` times the variation of information, in the units of `logs` less `shift` bits."""
    size, own_term = row
    taxa, logs, shift = numbers
    other = scratch.highs[uint32(column)] - scratch.lows[uint32(column)]
    together = logs[uint32(shared)] + logs[uint32(taxa - size - other + shared)]
    together += logs[uint32(size - shared)] + logs[uint32(other - shared)]
    return (own_term + scratch.own_terms[uint32(column)] - 2 * together) >> shift


@helper
def _where(mask: Vec, chosen: Vec, otherwise: Vec) -> Vec:
    return otherwise ^ ((otherwise ^ chosen) & mask)


@helper
def _fill_row(size: int, overlaps: Array, numbers: tuple, scratch: _Scratch, out: Array) -> None:
    taxa, logs, shift = numbers
    row = (size, _own_term(size, taxa, logs) + ((1 << shift) >> 1))
    slot = uint32(size % _KNOWN_SIZES)
    known = scratch.known[slot]
    conflict = taxa + 2
    if scratch.known_for[slot, 0] != size or scratch.known_for[slot, 1] != taxa:
        scratch.known_for[slot, 0] = size
        scratch.known_for[slot, 1] = taxa
        known[: conflict + 1] = _UNKNOWN
    for first in range(0, len(out), 64):
        unknown = uint64(0)
        for j in range(first, min(first + 64, len(out)), LANES):
            shared = simd.load(overlaps, j, LANES)
            other = simd.load(scratch.highs, j, LANES) - simd.load(scratch.lows, j, LANES)
            outside = (other ^ -1) + (taxa + 1)
            entries = simd.splat(int32(conflict), LANES)
            entries = _where(simd.equals(shared - other, 0), outside + 1, entries)
            entries = _where(simd.equals(shared, size), outside, entries)
            entries = _where(simd.equals(shared, 0), other, entries)
            simd.store(scratch.entries, j, entries)
            costs = simd.gather(known, entries)
            simd.store(out, j, costs)
            unknown |= simd.lane_bits(costs) << uint64(j - first)
        while unknown:
            column = uint32(first + int64(simd.trailing_zeros(unknown)))
            out[column] = _cost(overlaps[column], row, column, numbers, scratch)
            known[uint32(scratch.entries[column])] = out[column]
            unknown &= unknown - uint64(1)
        known[conflict] = _UNKNOWN


@helper
def _add_interval(low: int, high: int, width: int, scratch: _Scratch, overlaps: Array) -> None:
    for j in range(0, width, LANES):
        starts = simd.maximum(simd.load(scratch.lows, j, LANES), simd.splat(int32(low), LANES))
        stops = simd.minimum(simd.load(scratch.highs, j, LANES), simd.splat(int32(high), LANES))
        shared = simd.maximum(stops - starts, starts & 0)
        simd.store(overlaps, j, simd.load(overlaps, j, LANES) + shared)


@helper
def _fill_costs(a: Array, b: Array, size: int, numbers: tuple, scratch: _Scratch) -> None:
    """Walk up `a`. A leaf or a shared clade is an interval in `b`, and other nodes add those up."""
    width = assignment.stride(size)
    partners = scratch.partners
    costs = scratch.solver.costs
    row = leaf = 0
    for node in range(a[COUNTS, INNER_NODES] - 1):
        parent = uint32(a[PARENT, node])
        first_leaf = max(leaf, a[LOW, node])
        leaf = int64(a[HIGH, node])
        if partners[node] >= 0:
            if partners[parent] < 0:
                low, high = b[LOW, uint32(partners[node])], b[HIGH, uint32(partners[node])]
                _add_interval(low, high, width, scratch, scratch.overlaps[a[LEVEL, parent]])
            continue
        own = scratch.overlaps[a[LEVEL, node]]
        above = scratch.overlaps[a[LEVEL, parent]]
        for taxon in a[TAXON][first_leaf:leaf]:
            position = b[POSITION, uint32(taxon)]
            for j in range(0, width, LANES):
                here = simd.splat(position, LANES)
                lows = simd.load(scratch.lows, j, LANES)
                highs = simd.load(scratch.highs, j, LANES)
                simd.store(
                    own, j, simd.load(own, j, LANES) - simd.is_below(here - lows, highs - lows)
                )
        _fill_row(
            leaf - a[LOW, node], own, numbers, scratch, costs[row * width : (row + 1) * width]
        )
        row += 1
        goes_up = -int32(partners[parent] < 0)
        for j in range(0, width, LANES):  # a largest child has its parent's level
            shared = simd.load(own, j, LANES)
            simd.store(own, j, shared & 0)
            simd.store(above, j, simd.load(above, j, LANES) + (shared & goes_up))
    for empty in range(row, size):
        _fill_row(
            0, scratch.overlaps[0], numbers, scratch, costs[empty * width : (empty + 1) * width]
        )


@kernel
def _match_splits(
    trees: Array, pairs: Array, rooted: bool, logs: Array, shift: int, scratch: _Scratch, out: Array
) -> None:
    matches = scratch.consensus.matches
    partners = scratch.partners
    for k in range(len(out)):
        a, b = trees[pairs[0, k]], trees[pairs[1, k]]
        taxa = a[COUNTS, TAXA] + rooted
        out[k] = 0
        if not a[COUNTS, INNER_NODES]:
            continue
        match_clades(a, b, scratch.consensus)
        partners[: a[COUNTS, INNER_NODES]] = -1
        columns = 0
        for node in range(b[COUNTS, INNER_NODES]):
            partners[matches[node]] = node  # an unshared node marks the spare last place
            scratch.lows[uint32(columns)] = b[LOW, node]
            scratch.highs[uint32(columns)] = b[HIGH, node]
            columns += matches[node] < 0
        size = columns + max(a[COUNTS, INNER_NODES] - b[COUNTS, INNER_NODES], 0)
        width = assignment.stride(size)
        scratch.lows[columns:width] = scratch.highs[columns:width] = 0
        for j in range(width):
            scratch.own_terms[j] = _own_term(scratch.highs[j] - scratch.lows[j], taxa, logs)
        if size:
            _fill_costs(a, b, size, (taxa, logs, shift), scratch)
            out[k] = assignment.least_total(scratch.solver, size)


def match_splits(
    trees: Array, pairs: Array, rooted: bool, logs: Array, shift: int, costs: Array, out: Array
) -> None:
    """`out[k]` (int64) gets the least cost for the trees at `pairs[:, k]` (int32).

    `logs[c]` (int64) is c * log2(c) in fixed point, and a cost loses its lowest `shift` bits. If
    `rooted`, the root counts as one more taxon. `costs` (int32 or int64) is a workspace of the
    shape (pairs at a time, n, n). n is a multiple of 32, and exceeds any tree's unshared splits.
    """
    width = trees.shape[2]
    most = costs.shape[1]
    lows, highs = simd.aligned_zeros((2, most + 32), np.int32)
    scratch = _Scratch(
        consensus=consensus_scratch(width),
        solver=assignment.scratch_for(costs[0]),
        partners=np.empty(width + 1, np.int32),
        lows=lows,
        highs=highs,
        own_terms=np.empty(most, np.int64),
        overlaps=simd.aligned_zeros((width.bit_length() + 1, most), np.int32),
        known=np.empty((_KNOWN_SIZES, width + 4), costs.dtype),
        entries=simd.aligned_zeros((most,), np.int32),
        known_for=np.full((_KNOWN_SIZES, 2), -1),
    )
    _match_splits(trees, pairs, rooted, logs, shift, scratch, out)
