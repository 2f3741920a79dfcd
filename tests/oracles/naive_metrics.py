"""The metrics beyond RF by their definitions. Nothing here imports the package."""

import itertools
import math
from collections import Counter

from scipy.optimize import linear_sum_assignment

from tests.oracles import naive


def entropy(*parts):
    total = sum(map(len, parts))
    return -math.fsum(len(part) / total * math.log2(len(part) / total) for part in parts if part)


def cid(first, second, taxa, rate=False, rooted=False):
    a, b = (list(naive.splits(tree, rooted, taxa)) for tree in (first, second))
    if rooted:
        taxa = taxa | {"the root"}
    whole = math.fsum(entropy(side, taxa - side) for side in a + b)
    mutual = [
        [
            entropy(x, taxa - x) + entropy(y, taxa - y) - entropy(x & y, x - y, y - x, taxa - x - y)
            for y in b
        ]
        for x in a
    ]
    pairing = zip(*linear_sum_assignment(mutual, maximize=True), strict=True) if a and b else ()
    distance = whole - 2 * math.fsum(mutual[i][j] for i, j in pairing)
    return distance / (whole or 1) if rate else distance


def shapes(tree, taxa, size):
    """For each subset of taxa, the pairs in it that some branch sets apart from the rest."""
    sides = naive.splits(tree, size == 3, taxa)
    sides = sides if size == 3 else sides | {taxa - side for side in sides}
    subsets = map(frozenset, itertools.combinations(sorted(taxa), size))
    return [{side & subset for side in sides if len(side & subset) == 2} for subset in subsets]


def differing_subsets(first, second, taxa, size, rate=False):
    count = sum(
        x != y for x, y in zip(shapes(first, taxa, size), shapes(second, taxa, size), strict=True)
    )
    return count / max(math.comb(len(taxa), size), 1) if rate else count


def pair_vector(tree, taxa, metric, rooted, lambda_):
    vector = Counter()
    for side, length in naive.split_lengths(tree, rooted, taxa).items():
        if metric == "kc":
            pairs = itertools.combinations(side, 2) if len(side) > 1 else [side]
        else:
            pairs = itertools.product(side, taxa - side)
        for pair in pairs:
            vector[frozenset(pair)] += 1 - lambda_ + lambda_ * length
    return vector


def distance(first, second, metric, scale="count", rooted=False, lambda_=0):
    taxa = naive.leaves(first) & naive.leaves(second)
    if metric == "cid":
        return cid(first, second, taxa, scale == "rate", rooted)
    if metric in ("quartet", "triplet"):
        return differing_subsets(
            first, second, taxa, 4 if metric == "quartet" else 3, scale == "rate"
        )
    a, b = (
        pair_vector(tree, taxa, metric, rooted or metric == "kc", lambda_)
        for tree in (first, second)
    )
    return math.hypot(*(a[pair] - b[pair] for pair in a.keys() | b.keys()))
