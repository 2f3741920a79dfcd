"""The compiled comparison of reference trees with the subtrees that they induce."""

from typing import NamedTuple

import numpy as np

from cpu_fallback.jit import Array, helper, int64, kernel, uint32, uint64
from cpu_fallback.random_bits import STEP, mix
from gpuphylo.splits._small_sets import clades_of, clear_set, slot_of, split_fingerprint
from gpuphylo.trees._induced import induce, sort_positions

TAXA, OWN, INDUCED, SHARED = range(4)
ONE_CONFLICT = 1 << 24
"""Blame is shared out in integers, so that its sums do not depend on the order of the trees."""


class Scratch(NamedTuple):
    positions: Array
    spare: Array
    starts: Array
    leaf_codes: Array
    induced: Array
    sources: Array
    open_nodes: Array
    keys: Array
    sorted_keys: Array
    stack: Array
    fingerprints: Array
    sizes: Array
    reference_slots: Array
    induced_slots: Array


def scratch_for(nodes: int) -> Scratch:
    size = 2 * nodes + 2
    return Scratch(
        positions=np.empty(size, np.int64),
        spare=np.empty(size, np.int64),
        starts=np.empty(257, np.int32),
        leaf_codes=np.empty(size, np.int32),
        induced=np.empty(size, np.int32),
        sources=np.empty(size, np.int32),
        open_nodes=np.empty((size, 3), np.int64),
        keys=np.zeros(size, np.uint64),
        sorted_keys=np.zeros(size, np.uint64),
        stack=np.empty((size, 2), np.uint64),
        fingerprints=np.empty(size, np.uint64),
        sizes=np.empty(size, np.int64),
        reference_slots=np.empty(4 * size, np.uint64),
        induced_slots=np.empty(4 * size, np.uint64),
    )


@helper
def _enter_splits(
    codes: Array,
    keys: Array,
    taxa: int,
    everyone: int,
    rooted: bool,
    slots: Array,
    scratch: Scratch,
) -> int:
    """Put a tree's distinct non-trivial splits in `slots`, and first in `scratch.fingerprints`."""
    distinct = 0
    for node in range(
        clades_of(codes, keys, scratch.stack, scratch.fingerprints, scratch.sizes, False)
    ):
        if 2 <= scratch.sizes[node] <= taxa - 2 + rooted:
            split = split_fingerprint(scratch.fingerprints[node], everyone, rooted)
            slot = slot_of(slots, split)
            if not slots[slot]:
                slots[slot] = scratch.fingerprints[distinct] = split
                distinct += 1
    return distinct


@helper
def _blame(
    conflicts: Array,
    everyone: int,
    rooted: bool,
    positions: Array,
    induced: Array,
    scratch: Scratch,
    out: Array,
) -> None:
    """Of the taxa whose removal alone would end a conflict, blame those that would end the most.

    A misplaced taxon ends all the conflicts along its path; its innocent neighbours end one.
    """
    ends = scratch.spare[: len(positions)]
    culprits = scratch.sources
    ends[:] = 0
    for is_counting in (True, False):
        for split in conflicts:
            count = 0
            for leaf in range(len(positions)):
                other = split_fingerprint(split ^ scratch.sorted_keys[leaf + 1], everyone, rooted)
                if induced[slot_of(induced, other)]:
                    if is_counting:
                        ends[leaf] += 1
                    elif not count or ends[leaf] > ends[culprits[0]]:
                        culprits[0] = leaf
                        count = 1
                    elif ends[leaf] == ends[culprits[0]]:
                        culprits[count] = leaf
                        count = count + 1
            for leaf in culprits[:count]:
                out[positions[leaf] >> 32, 2] += ONE_CONFLICT // count


@kernel
def score_references(
    offsets: Array,
    nodes: Array,
    position_of: Array,
    lca_table: Array,
    rooted: bool,
    scratch: Scratch,
    out: Array,
    by_taxon: Array,
) -> None:
    """Row r of `out` gets reference r's TAXA, and its OWN, INDUCED and SHARED splits.

    `position_of[taxon + 1]` is a taxon's position in the large tree, or -1. Its entry 0 is -1.
    Unless empty, row p of `by_taxon` adds up the references, their splits and the blame of the
    position p.
    """
    for tree in range(len(out)):
        codes = nodes[offsets[tree] : offsets[tree + 1]]
        taxa = 0
        everyone = uint64(0)
        for node in range(len(codes)):  # a pass of its own lets the cache misses overlap
            code = int64(codes[node])
            scratch.sources[node] = position_of[uint64((code + 1) & ~(code >> 63))]
        for node in range(len(codes)):
            position = int64(scratch.sources[node])
            code = int64(codes[node])
            scratch.leaf_codes[node] = node + (
                (code - node) & (code >> 63)
            )  # a leaf is its own node
            scratch.keys[node + 1] = mix(uint64(node + 1) * STEP) & ~uint64(position >> 63)
            scratch.positions[uint64(taxa)] = (position << 32) | node
            taxa += 1 + (position >> 63)
        out[tree, TAXA] = taxa
        out[tree, OWN] = out[tree, INDUCED] = out[tree, SHARED] = 0
        if taxa < 4 - rooted:
            continue
        positions = scratch.positions[:taxa]
        sort_positions(positions, scratch.spare[:taxa], scratch.starts, 32, lca_table.shape[1] - 1)
        for leaf in range(taxa):
            scratch.sorted_keys[leaf + 1] = scratch.keys[
                uint64(uint32(positions[leaf])) + uint64(1)
            ]
            everyone ^= scratch.sorted_keys[leaf + 1]
        subtree = scratch.induced[
            : induce(lca_table, positions, 32, scratch.open_nodes, scratch.induced, scratch.sources)
        ]
        induced = scratch.induced_slots[: clear_set(scratch.induced_slots, 2 * taxa)]
        in_reference = scratch.reference_slots[: clear_set(scratch.reference_slots, taxa)]
        out[tree, INDUCED] = _enter_splits(
            subtree, scratch.sorted_keys, taxa, everyone, rooted, induced, scratch
        )
        splits = _enter_splits(
            scratch.leaf_codes[: len(codes)],
            scratch.keys,
            taxa,
            everyone,
            rooted,
            in_reference,
            scratch,
        )
        out[tree, OWN] = splits
        if len(by_taxon) and splits:
            for leaf in range(taxa):  # a split that a removal makes trivial is no conflict any more
                trivial = split_fingerprint(scratch.sorted_keys[leaf + 1], everyone, rooted)
                induced[slot_of(induced, trivial)] = trivial
                by_taxon[positions[leaf] >> 32, 0] += 1
                by_taxon[positions[leaf] >> 32, 1] += splits
            if rooted:
                induced[slot_of(induced, everyone)] = everyone
        conflicts = 0
        for split in scratch.fingerprints[:splits]:
            scratch.fingerprints[conflicts] = split
            conflicts += induced[slot_of(induced, split)] == 0
        out[tree, SHARED] = splits - conflicts
        if len(by_taxon):
            _blame(
                scratch.fingerprints[:conflicts],
                everyone,
                rooted,
                positions,
                induced,
                scratch,
                by_taxon,
            )
