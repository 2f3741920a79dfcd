"""Compiled statistics of single trees, each in time linear in its nodes."""

import math

import numpy as np

from cpu_fallback.jit import Array, helper, kernel
from gpuphylo.trees._walks import link_nodes

COLUMNS = (
    "length",
    "treeness",
    "height",
    "diameter",
    "root_to_tip_variance",
    "long_branch_sd",
    "cherries",
    "colless",
    "sackin",
    "is_ultrametric",
)
# The rows of the scratch. `_FARTHEST` is first over the leaves below a node, and then over all.
_SIZE, _DEPTH, _FARTHEST, _SECOND, _SUM = range(5)
SCRATCH_ROWS = 5


@helper
def _mean_and_variance(codes: Array, values: Array) -> tuple[float, float]:
    """Over the leaves, dividing by one less than their number."""
    count = 0
    mean = 0.0
    squares = 0.0
    for node in range(len(codes)):
        if codes[node] >= 0:
            count = count + 1
            mean = mean + values[node]
    mean /= count
    for node in range(len(codes)):
        squares += (values[node] - mean) ** 2 if codes[node] >= 0 else 0.0
    return mean, squares / (count - 1) if count > 1 else np.nan


@helper
def _count_shape(codes: Array, parents: Array, scratch: Array, out: Array) -> None:
    sizes = scratch[_SIZE]
    root = len(codes) - 1
    cherries = colless = sackin = 0.0
    for node in range(root + 1):
        sizes[node] = codes[node] >= 0
    for node in range(root + 1):
        if codes[node] < 0:
            sackin += sizes[node]
            cherries += codes[node] == -2 and sizes[node] == 2
            colless += abs(sizes[node] - 2 * sizes[node - 1]) if codes[node] == -2 else np.nan
        if node < root:
            sizes[parents[node]] += sizes[node]
    out[6] = cherries
    out[7] = colless
    out[8] = sackin


@helper
def _measure(
    codes: Array, lengths: Array, parents: Array, rooted: bool, scratch: Array, out: Array
) -> None:
    sizes = scratch[_SIZE]
    depths = scratch[_DEPTH]
    sums = scratch[_SUM]
    farthest = scratch[_FARTHEST]
    second = scratch[_SECOND]
    root = len(codes) - 1
    total = inner = all_depths = 0.0
    for node in range(root + 1):
        farthest[node] = 0.0 if codes[node] >= 0 else -np.inf
        second[node] = -np.inf
    for node in range(root):
        parent = parents[node]
        reach = farthest[node] + lengths[node]
        second[parent] = max(second[parent], min(farthest[parent], reach))
        farthest[parent] = max(farthest[parent], reach)
        total += lengths[node]
        inner += lengths[node] if codes[node] < 0 else 0.0
        all_depths += lengths[node] * sizes[node]
    if math.isnan(total):
        return
    height = farthest[root]
    diameter = 0.0
    shallowest = np.inf
    depths[root] = 0.0
    sums[root] = all_depths
    for node in range(root - 1, -1, -1):
        parent = parents[node]
        length = lengths[node]
        is_on_the_way = farthest[node] + length == farthest[parent]
        upward = length + (second[parent] if is_on_the_way else farthest[parent])
        second[node] = max(second[node], min(farthest[node], upward))
        farthest[node] = upward if codes[node] >= 0 else max(farthest[node], upward)
        depths[node] = depths[parent] + length
        sums[node] = sums[parent] + length * (sizes[root] - 2 * sizes[node])
        if codes[node] >= 0:
            diameter = max(diameter, upward)
            shallowest = min(shallowest, depths[node])
    mean_sum, sum_variance = _mean_and_variance(codes, sums)
    out[0] = total
    out[1] = inner / total if total else np.nan
    out[2] = height if rooted else diameter / 2
    out[3] = diameter
    # From the midpoint, a leaf is as far as from its farthest leaf, less half the diameter.
    out[4] = _mean_and_variance(codes, depths if rooted else farthest)[1]
    out[5] = 100 * math.sqrt(sum_variance) / mean_sum if mean_sum else np.nan
    out[9] = height > 0 and height - shallowest <= 1e-4 * height


@kernel
def measure_trees(
    offsets: Array,
    nodes: Array,
    lengths: Array,
    rooted: bool,
    links: Array,
    scratch: Array,
    out: Array,
) -> None:
    """Row t of `out`, which starts as NaN, gets the `COLUMNS` of tree t. `lengths` may be empty."""
    for tree in range(len(out)):
        own = slice(offsets[tree], offsets[tree + 1])
        link_nodes(nodes[own], links[0], links[1], links[2])
        _count_shape(nodes[own], links[1], scratch, out[tree])
        if len(lengths):
            _measure(nodes[own], lengths[own], links[1], rooted, scratch, out[tree])


@kernel
def paths_from(leaf: int, parents: Array, lengths: Array, out: Array) -> None:
    """`out` gets each node's distance from one leaf of its tree."""
    out[:] = np.nan
    node = leaf
    out[leaf] = 0.0
    while parents[node] >= 0:
        out[parents[node]] = out[node] + lengths[node]
        node = parents[node]
    for node in range(len(out) - 2, -1, -1):
        if math.isnan(out[node]):
            out[node] = out[parents[node]] + lengths[node]


@helper
def _rank_leaves(codes: Array, distances: Array, ranked: Array, values: Array) -> None:
    """The farthest leaves, as many as `ranked` holds, by falling distance."""
    values[:] = -np.inf
    for node in range(len(codes)):
        if codes[node] >= 0 and distances[node] > values[-1]:
            place = len(values) - 1
            while place and distances[node] > values[place - 1]:
                ranked[place] = ranked[place - 1]
                values[place] = values[place - 1]
                place -= 1
            ranked[place] = node
            values[place] = distances[node]


@kernel
def find_signatures(
    offsets: Array, nodes: Array, lengths: Array, most: Array, scratch: tuple, out: Array
) -> None:
    """TreeShrink's signature of each leaf, for up to `most[t]` leaves removed from tree t.

    The best leaves to remove are some of those farthest from one end of the diameter, and then some
    of those farthest from the next in that order. So `most[t] + 1` rankings cover all candidates.
    """
    links, distances, ranked, values, least, first_counts = scratch
    for tree in range(len(most)):
        own = slice(offsets[tree], offsets[tree + 1])
        k = most[tree]
        codes = nodes[own]
        signatures = out[own]
        paths = distances[: own.stop - own.start]
        link_nodes(codes, links[0], links[1], links[2])
        ends = ranked[k + 1, : k + 1]
        paths_from(0, links[1], lengths[own], paths)
        _rank_leaves(codes, paths, ends[:1], values[:1])
        start = ends[0]
        paths_from(start, links[1], lengths[own], paths)
        paths[start] = -np.inf
        _rank_leaves(codes, paths, ends, values[: k + 1])
        least[: k + 1] = np.inf
        for first in range(k + 1):
            paths_from(ends[first], links[1], lengths[own], paths)
            for gone in ends[: first + 1]:
                paths[gone] = -np.inf
            _rank_leaves(codes, paths, ranked[first, : k + 1 - first], values[: k + 1 - first])
            for count in range(first, k + 1):
                if values[count - first] < least[count]:
                    least[count] = values[count - first]
                    first_counts[count] = first
        for count in range(1, k + 1):
            if least[count] > 0:
                shrinking = math.log(least[count - 1] / least[count])
                first = first_counts[count]
                for place in range(count):
                    leaf = ends[place] if place < first else ranked[first, place - first]
                    signatures[leaf] = max(signatures[leaf], shrinking)
