"""The compiled CID, quartet, triplet, path and KC distances of two trees on their shared taxa.

No tree is rebuilt. Each node gets the shared taxa below it as a bit set, so pruned nodes simply
have an empty set, or repeat that of a child.
"""

import math
from typing import NamedTuple

import numpy as np

from cpu_fallback import assignment, simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
from cpu_fallback.matching import information_cost, shortened
from cpu_fallback.random_bits import STEP, mix
from cpu_fallback.terms import KC, QUARTET, product
from gpuphylo.metrics._terms import OUTSIDE, list_terms
from gpuphylo.splits._small_sets import clear_set, slot_of, split_fingerprint

_FEWEST_TAXA = 4


class Trees(NamedTuple):
    offsets: Array
    nodes: Array
    lengths: Array
    """With 0 for a missing one. Empty if lengths do not count."""


class Scratch(NamedTuple):
    """The nodes of the pair's second tree are numbered after those of its first."""

    bit_of: Array
    """Each taxon's bit if both trees hold it, and otherwise -1."""
    stack: Array
    bits: Array
    sizes: Array
    fingerprints: Array
    slots: Array
    split_of_slot: Array
    split_nodes: Array
    """A node for each distinct split."""
    split_values: Array
    """For each distinct split and each tree: whether the tree has it, and its length there."""


def scratch_for(taxa: int, leaves: int, nodes: int) -> Scratch:
    """For trees of at most so many leaves and nodes, out of `taxa` in all."""
    return Scratch(
        np.full(taxa, -1, np.int64),
        np.empty(nodes + 1, np.int64),
        np.empty((2 * nodes, -(-leaves // 64)), np.uint64),
        np.empty(2 * nodes, np.int64),
        np.empty(2 * nodes, np.uint64),
        np.empty(8 * nodes, np.uint64),
        np.empty(8 * nodes, np.int64),
        np.empty(2 * nodes, np.int64),
        np.empty((2 * nodes, 2, 2)),
    )


@helper
def _describe_nodes(codes: Array, first: int, words: int, scratch: Scratch) -> None:
    bits, top = scratch.bits, 0
    for k in range(len(codes)):
        node, size, fingerprint = uint64(first + k), 0, uint64(0)
        for word in range(words):
            bits[node, word] = 0
        bit = scratch.bit_of[uint64(codes[k])] if codes[k] >= 0 else -1
        if bit >= 0:
            bits[node, uint64(bit >> 6)] = uint64(1) << uint64(bit & 63)
            size, fingerprint = 1, mix(uint64(bit + 1) * STEP)
        for _ in range(-codes[k]):
            top -= 1
            child = uint64(scratch.stack[uint64(top)])
            size = size + scratch.sizes[child]
            fingerprint = fingerprint ^ scratch.fingerprints[child]
            for word in range(words):
                bits[node, word] |= bits[child, word]
        scratch.sizes[node], scratch.fingerprints[node] = size, fingerprint
        scratch.stack[uint64(top)], top = node, top + 1


@helper
def _describe_pair(first: Array, second: Array, scratch: Scratch) -> int:
    """Find the shared taxa below every node of both trees, and return how many are shared."""
    bit_of, taxa, in_first = scratch.bit_of, 0, -2
    for code in first:
        if code >= 0:
            bit_of[code] = in_first
    for code in second:
        if code >= 0 and bit_of[code] == in_first:
            bit_of[code], taxa = taxa, taxa + 1
    if taxa >= _FEWEST_TAXA:
        _describe_nodes(first, 0, (taxa + 63) >> 6, scratch)
        _describe_nodes(second, len(first), (taxa + 63) >> 6, scratch)
    for code in first:
        bit_of[uint64(max(code, 0))] = -1
    return taxa


@helper
def _pair_of(trees: Trees, one: int, other: int) -> tuple[slice, slice]:
    """The earlier tree goes first, so that (i, j) and (j, i) add in the same order."""
    first, second, offsets = min(one, other), max(one, other), trees.offsets
    return slice(offsets[first], offsets[first + 1]), slice(offsets[second], offsets[second + 1])


@helper
def _overlap(scratch: Scratch, one: int, other: int, taxa: int) -> int:
    shared = 0
    for word in range((taxa + 63) >> 6):
        shared += int64(
            simd.popcount(scratch.bits[uint64(one), word] & scratch.bits[uint64(other), word])
        )
    return shared


@helper
def _list_splits(
    trees: Trees, pair: tuple[slice, slice], taxa: int, rooted: bool, scratch: Scratch
) -> int:
    """Fill the scratch's distinct splits, and return their number. Leaves count if lengths do."""
    least, in_first = 1 if len(trees.lengths) else 2, pair[0].stop - pair[0].start
    nodes = in_first + pair[1].stop - pair[1].start
    slots, count = scratch.slots[: clear_set(scratch.slots, nodes)], 0
    everyone, values = scratch.fingerprints[nodes - 1], scratch.split_values
    for node in range(nodes):
        if least <= scratch.sizes[node] <= taxa - (1 if rooted else least):
            fingerprint = split_fingerprint(scratch.fingerprints[node], everyone, rooted)
            slot, tree = slot_of(slots, fingerprint), int64(node >= in_first)
            if not slots[slot]:
                slots[slot] = fingerprint
                scratch.split_of_slot[slot] = count
                scratch.split_nodes[count] = node
                values[count, 0, 0] = values[count, 0, 1] = values[count, 1, 0] = values[
                    count, 1, 1
                ] = 0
                count += 1
            split = uint64(scratch.split_of_slot[slot])
            values[split, tree, 0] = 1
            if len(trees.lengths):
                values[split, tree, 1] += trees.lengths[pair[tree].start + node - tree * in_first]
    return count


@kernel
def cid_tile(
    trees: Trees,
    corner: tuple[int, int, bool],
    numbers: tuple[Array, int, float],
    is_rate: bool,
    scratch: Scratch,
    lists: Array,
    solver: assignment.Scratch,
    out: Array,
) -> None:
    """`corner` is the first row's tree, the first column's, and whether the tile is `upper`."""
    logs, shift, unit = numbers
    for i in range(out.shape[0]):
        for j in range(i if corner[2] else 0, out.shape[1]):
            pair = _pair_of(trees, corner[0] + i, corner[1] + j)
            taxa = _describe_pair(trees.nodes[pair[0]], trees.nodes[pair[1]], scratch)
            out[i, j] = np.nan
            if taxa < _FEWEST_TAXA:
                continue
            rows = columns = entropy = 0
            for split in range(_list_splits(trees, pair, taxa, False, scratch)):
                node = scratch.split_nodes[split]
                in_first = int64(scratch.split_values[split, 0, 0])
                in_second = int64(scratch.split_values[split, 1, 0])
                alone = shortened(information_cost(0, scratch.sizes[node], 0, taxa, logs), shift)
                entropy += (in_first + in_second) * alone
                lists[0, rows], lists[1, columns] = node, node
                rows, columns = rows + 1 - in_second, columns + 1 - in_first
            size = max(rows, columns)
            width = assignment.stride(size)
            for row in range(size):  # beyond the end of a list is the empty split
                size_a = scratch.sizes[lists[0, row]] if row < rows else 0
                for k in range(size):
                    size_b = scratch.sizes[uint64(lists[1, k])] if k < columns else 0
                    shared = (
                        _overlap(scratch, lists[0, row], lists[1, k], taxa)
                        if size_a and size_b
                        else 0
                    )
                    cost = information_cost(shared, size_a, size_b, taxa, logs)
                    solver.costs[uint64(row * width + k)] = shortened(cost, shift)
            total = assignment.least_total(solver, size)
            out[i, j] = total / max(entropy, 1) if is_rate else total * unit / taxa


@kernel
def path_tile(
    trees: Trees,
    corner: tuple[int, int, bool],
    settings: tuple[int, bool, float],
    scratch: Scratch,
    gaps: Array,
    out: Array,
) -> None:
    """The path or KC distance. `settings` is the kind, whether it is rooted, and lambda."""
    (kind, rooted, lambda_), nodes = settings, scratch.split_nodes
    for i in range(out.shape[0]):
        for j in range(i if corner[2] else 0, out.shape[1]):
            pair = _pair_of(trees, corner[0] + i, corner[1] + j)
            taxa = _describe_pair(trees.nodes[pair[0]], trees.nodes[pair[1]], scratch)
            out[i, j] = np.nan
            if taxa < _FEWEST_TAXA:
                continue
            count, total = 0, 0.0
            for split in range(_list_splits(trees, pair, taxa, rooted, scratch)):
                values = scratch.split_values[split]
                gap = (1 - lambda_) * (values[0, 0] - values[1, 0]) + lambda_ * (
                    values[0, 1] - values[1, 1]
                )
                gaps[count], nodes[count], count = gap, nodes[split], count + (gap != 0)
            for s in range(count):
                size_a = scratch.sizes[nodes[s]]
                for t in range(s + 1):
                    size_b = scratch.sizes[nodes[t]]
                    shared = _overlap(scratch, nodes[s], nodes[t], taxa)
                    outside = taxa - size_a - size_b + shared
                    score = product(kind, shared, size_a - shared, size_b - shared, outside)
                    score += 2 * (kind == KC and s == t and size_a == 1)
                    total += gaps[s] * gaps[t] * score * (1 if s == t else 2)
            out[i, j] = math.sqrt(max(total, 0) / (2 if kind == KC else 1))


@helper
def _side_size(scratch: Scratch, side: int, taxa: int) -> int:
    size = scratch.sizes[uint64(side >> 1)]
    return taxa - size if side & OUTSIDE else size


@helper
def _useful_terms(
    codes: Array, first: int, kind: int, taxa: int, scratch: Scratch, terms: Array
) -> tuple[int, int]:
    """List a tree's terms that resolve some shared subset. Also returns its product with itself."""
    count = norm = 0
    for term in range(list_terms(codes, kind != QUARTET, scratch.stack, terms)):
        p, q = terms[term, 0] + 2 * first, terms[term, 1] + 2 * first
        resolved = product(kind, _side_size(scratch, p, taxa), 0, 0, _side_size(scratch, q, taxa))
        norm += resolved if p >> 1 == q >> 1 else -resolved
        terms[count, 0], terms[count, 1], count = p, q, count + (resolved != 0)
    return count, norm


@kernel
def subset_tile(
    trees: Trees,
    corner: tuple[int, int, bool],
    kind: int,
    is_rate: bool,
    scratch: Scratch,
    terms: Array,
    overlaps: Array,
    out: Array,
) -> None:
    """The quartet or triplet distance. `overlaps` is (2, sides of both trees)."""
    for i in range(out.shape[0]):
        for j in range(i if corner[2] else 0, out.shape[1]):
            pair = _pair_of(trees, corner[0] + i, corner[1] + j)
            first, second = trees.nodes[pair[0]], trees.nodes[pair[1]]
            taxa, out[i, j] = _describe_pair(first, second, scratch), np.nan
            if taxa < _FEWEST_TAXA:
                continue
            count_a, norm_a = _useful_terms(first, 0, kind, taxa, scratch, terms[0])
            count_b, norm_b = _useful_terms(second, len(first), kind, taxa, scratch, terms[1])
            form = norm_a + norm_b
            for s in range(count_a):
                for k in range(2):  # the overlaps of this term's two sides with the other tree's
                    side, row = terms[0, s, k], overlaps[k]
                    size = _side_size(scratch, side, taxa)
                    for node in range(len(first), len(first) + len(second)):
                        if second[node - len(first)] < 0:
                            shared = _overlap(scratch, side >> 1, node, taxa)
                            shared = scratch.sizes[node] - shared if side & OUTSIDE else shared
                            row[2 * node], row[2 * node + OUTSIDE] = shared, size - shared
                total, with_p, with_q = 0, overlaps[0], overlaps[1]
                for t in range(count_b):
                    one, other = uint64(terms[1, t, 0]), uint64(terms[1, t, 1])
                    score = product(kind, with_p[one], with_p[other], with_q[one], with_q[other])
                    total += score if terms[1, t, 0] >> 1 == terms[1, t, 1] >> 1 else -score
                form -= 2 * (total if terms[0, s, 0] >> 1 == terms[0, s, 1] >> 1 else -total)
            triplets = taxa * (taxa - 1) * (taxa - 2) // 6
            subsets = triplets * (taxa - 3) // 4 if kind == QUARTET else triplets
            out[i, j] = form // (4 if kind == QUARTET else 2) / (subsets if is_rate else 1)
