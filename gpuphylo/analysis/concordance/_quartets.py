"""Compiled counts of a gene tree's quartets that take their taxa from given groups.

A group is a run of the species tree's leaves, as its start and its size; it may wrap around. A
vector holds the counts for `LANES` sets of groups. The gene is walked in postorder, and `stack`
has the counts below each finished subtree.

A quartet ab|cd is counted at the one node where a and b lie on one side, and c and d on two others.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, kernel
from cpu_fallback.simd import Vec

LANES = 8


@helper
def _get(counts: Array, row: int) -> Vec:
    return simd.load(counts, LANES * row, LANES)


@helper
def _flag_members(groups: Array, positions: Array, leaves: int, out: Array) -> None:
    """Row `len(groups) * taxon + g` of `out` gets 1 in each lane whose group g holds the taxon."""
    for taxon, position in enumerate(positions):
        for group in range(len(groups)):
            for lane in range(LANES):
                offset = position - groups[group, 0, lane]
                is_member = (
                    position >= 0 and offset + leaves * (offset < 0) < groups[group, 1, lane]
                )
                out[LANES * (len(groups) * taxon + group) + lane] = is_member


@helper
def _total(nodes: Array, members: Array, groups: int, group: int) -> Vec:
    total = simd.splat(0.0, LANES)
    for code in nodes:
        if code >= 0:
            total = total + _get(members, groups * code + group)
    return total


@kernel
def count_resolutions(
    offsets: Array,
    nodes: Array,
    positions: Array,
    leaves: int,
    groups: Array,
    scratch: tuple[Array, Array],
    out: Array,
) -> None:
    """For four groups A, B, C and D: the quartets ab|cd, bc|ad and ac|bd, and all of them.

    `groups` is (blocks, 4, 2, LANES), and `out` is (genes, 4, blocks * LANES). `positions` has each
    taxon's place among the species tree's leaves, or -1.
    """
    members, stack = scratch
    for block in range(len(groups)):
        _flag_members(groups[block], positions, leaves, members)
        for gene in range(len(offsets) - 1):
            gene_nodes, top = nodes[offsets[gene] : offsets[gene + 1]], 0
            all_a, all_b = _total(gene_nodes, members, 4, 0), _total(gene_nodes, members, 4, 1)
            all_c, all_d = _total(gene_nodes, members, 4, 2), _total(gene_nodes, members, 4, 3)
            first = second = third = zero = simd.splat(0.0, LANES)
            for code in gene_nodes:
                if code >= 0:
                    for group in range(4):
                        simd.store(stack, LANES * (top + group), _get(members, 4 * code + group))
                    top += 4
                    continue
                start, a, b, c, d, cd, ad, bd = (
                    top + 4 * code,
                    zero,
                    zero,
                    zero,
                    zero,
                    zero,
                    zero,
                    zero,
                )
                for side in range(start, top, 4):
                    sa, sb, sc, sd = (
                        _get(stack, side),
                        _get(stack, side + 1),
                        _get(stack, side + 2),
                        _get(stack, side + 3),
                    )
                    a, b, c, d = a + sa, b + sb, c + sc, d + sd
                    cd, ad, bd = cd + sc * sd, ad + sa * sd, bd + sb * sd
                sa, sb, sc, sd = all_a - a, all_b - b, all_c - c, all_d - d  # the side above
                cd, ad, bd = cd + sc * sd, ad + sa * sd, bd + sb * sd
                for side in range(start, top + 4, 4):
                    other_d = all_d - sd
                    first = first + sa * sb * ((all_c - sc) * other_d - cd + sc * sd)
                    second = second + sb * sc * ((all_a - sa) * other_d - ad + sa * sd)
                    third = third + sa * sc * ((all_b - sb) * other_d - bd + sb * sd)
                    sa, sb, sc, sd = (
                        _get(stack, side),
                        _get(stack, side + 1),
                        _get(stack, side + 2),
                        _get(stack, side + 3),
                    )
                for group, counts in enumerate((a, b, c, d)):
                    simd.store(stack, LANES * (start + group), counts)
                top = start + 4
            for kind, counts in enumerate((first, second, third, all_a * all_b * all_c * all_d)):
                simd.store(out[gene, kind], LANES * block, counts)


@kernel
def count_pairs_apart(
    offsets: Array,
    nodes: Array,
    positions: Array,
    leaves: int,
    groups: Array,
    scratch: tuple[Array, Array],
    out: Array,
) -> None:
    """For two groups P and Q: the quartets pp|qq. The arguments are as above."""
    members, stack = scratch
    for block in range(len(groups)):
        _flag_members(groups[block], positions, leaves, members)
        for gene in range(len(offsets) - 1):
            gene_nodes, top = nodes[offsets[gene] : offsets[gene + 1]], 0
            all_p, all_q = _total(gene_nodes, members, 2, 0), _total(gene_nodes, members, 2, 1)
            found = zero = simd.splat(0.0, LANES)
            for code in gene_nodes:
                if code >= 0:
                    for group in range(2):
                        simd.store(stack, LANES * (top + group), _get(members, 2 * code + group))
                    top += 2
                    continue
                start, p, q, squares = top + 2 * code, zero, zero, zero
                for side in range(start, top, 2):
                    sq = _get(stack, side + 1)
                    p, q, squares = p + _get(stack, side), q + sq, squares + sq * sq
                sp, sq = all_p - p, all_q - q
                squares = squares + sq * sq
                for side in range(start, top + 2, 2):
                    found = found + (sp * sp - sp) * (
                        (all_q - sq) * (all_q - sq) - squares + sq * sq
                    )
                    sp, sq = _get(stack, side), _get(stack, side + 1)
                simd.store(stack, LANES * start, p)
                simd.store(stack, LANES * (start + 1), q)
                top = start + 2
            simd.store(out[gene, 0], LANES * block, found * simd.splat(0.25, LANES))
