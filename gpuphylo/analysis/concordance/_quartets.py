"""Compiled counts of a gene tree's quartets that take their taxa from given groups.

A group is a run of the species tree's leaves, as its start and its size; it may wrap around. A
vector holds the counts for `LANES` sets of groups. The gene is walked in postorder, and `stack`
has the counts below each finished subtree.

A quartet ab|cd is counted at the one node where a and b lie on one side, and c and d on two others.
"""

from cpu_fallback import simd
from cpu_fallback.jit import Array, helper, int64, kernel, uint64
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
def _totals(nodes: Array, members: Array, groups: int, first: int, taxa: int) -> tuple[Vec, Vec]:
    """How many of a gene's taxa are in the group `first`, and how many in the next group."""
    one = other = simd.splat(0.0, LANES)
    # To avoid a slow `if`, an inner node adds the zeros that follow the last taxon's rows.
    for code in nodes:
        row = groups * int64(min(uint64(int64(code)), uint64(taxa))) + first
        one = one + _get(members, row)
        other = other + _get(members, row + 1)
    return one, other


@helper
def _get_four(counts: Array, row: int) -> tuple[Vec, Vec, Vec, Vec]:
    return _get(counts, row), _get(counts, row + 1), _get(counts, row + 2), _get(counts, row + 3)


@helper
def _resolutions_at(
    stack: Array, start: int, children: int, totals: tuple[Vec, Vec, Vec, Vec]
) -> tuple[Vec, Vec, Vec]:
    """The quartets that one node counts. Its own counts replace its children's on the stack."""
    all_a, all_b, all_c, all_d = totals
    first = second = third = simd.splat(0.0, LANES)
    a, b, c, d = _get_four(stack, start)
    cd = c * d
    ad = a * d
    bd = b * d
    for child in range(1, children):
        sa, sb, sc, sd = _get_four(stack, start + 4 * child)
        a = a + sa
        b = b + sb
        c = c + sc
        d = d + sd
        cd = cd + sc * sd
        ad = ad + sa * sd
        bd = bd + sb * sd
    sa = all_a - a
    sb = all_b - b
    sc = all_c - c
    sd = all_d - d  # the side above
    cd = cd + sc * sd
    ad = ad + sa * sd
    bd = bd + sb * sd
    for child in range(children + 1):
        other_d = all_d - sd
        first = first + sa * sb * ((all_c - sc) * other_d - cd + sc * sd)
        second = second + sb * sc * ((all_a - sa) * other_d - ad + sa * sd)
        third = third + sa * sc * ((all_b - sb) * other_d - bd + sb * sd)
        sa, sb, sc, sd = _get_four(stack, start + 4 * child)
    simd.store(stack, LANES * start, a)
    simd.store(stack, LANES * (start + 1), b)
    simd.store(stack, LANES * (start + 2), c)
    simd.store(stack, LANES * (start + 3), d)
    return first, second, third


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
            gene_nodes = nodes[offsets[gene] : offsets[gene + 1]]
            top = 0
            all_a, all_b = _totals(gene_nodes, members, 4, 0, len(positions))
            all_c, all_d = _totals(gene_nodes, members, 4, 2, len(positions))
            first = second = third = simd.splat(0.0, LANES)
            for code in gene_nodes:
                if code >= 0:
                    for group in range(4):
                        simd.store(stack, LANES * (top + group), _get(members, 4 * code + group))
                    top += 4
                    continue
                top += 4 * code
                # The constant 2 lets the compiler unroll the loops for a bifurcating node.
                if code == -2:
                    here = _resolutions_at(stack, top, 2, (all_a, all_b, all_c, all_d))
                else:
                    here = _resolutions_at(stack, top, -code, (all_a, all_b, all_c, all_d))
                first = first + here[0]
                second = second + here[1]
                third = third + here[2]
                top += 4
            for kind, counts in enumerate((first, second, third, all_a * all_b * all_c * all_d)):
                simd.store(out[gene, kind], LANES * block, counts)


@helper
def _pairs_apart_at(stack: Array, start: int, children: int, all_p: Vec, all_q: Vec) -> Vec:
    """Four times the quartets that one node counts. It leaves its own counts on the stack."""
    p = _get(stack, start)
    q = _get(stack, start + 1)
    found = simd.splat(0.0, LANES)
    squares = q * q
    for child in range(1, children):
        sq = _get(stack, start + 2 * child + 1)
        p = p + _get(stack, start + 2 * child)
        q = q + sq
        squares = squares + sq * sq
    sp = all_p - p
    sq = all_q - q  # the side above
    squares = squares + sq * sq
    for child in range(children + 1):
        found = found + (sp * sp - sp) * ((all_q - sq) * (all_q - sq) - squares + sq * sq)
        sp = _get(stack, start + 2 * child)
        sq = _get(stack, start + 2 * child + 1)
    simd.store(stack, LANES * start, p)
    simd.store(stack, LANES * (start + 1), q)
    return found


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
            gene_nodes = nodes[offsets[gene] : offsets[gene + 1]]
            top = 0
            all_p, all_q = _totals(gene_nodes, members, 2, 0, len(positions))
            found = simd.splat(0.0, LANES)
            for code in gene_nodes:
                if code >= 0:
                    for group in range(2):
                        simd.store(stack, LANES * (top + group), _get(members, 2 * code + group))
                    top += 2
                    continue
                top += 2 * code
                if code == -2:
                    found = found + _pairs_apart_at(stack, top, 2, all_p, all_q)
                else:
                    found = found + _pairs_apart_at(stack, top, -code, all_p, all_q)
                top += 2
            simd.store(out[gene, 0], LANES * block, found * simd.splat(0.25, LANES))
