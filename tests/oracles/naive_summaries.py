"""Consensus, support, bootstopping and rogue scores with Python sets."""

import itertools
import math
import statistics
from collections import Counter

from tests.oracles import naive


def frequencies(forest, rooted=False, keep=None, weights=None):
    """In order of first appearance."""
    counts = Counter()
    for tree, weight in zip(forest, weights or [1] * len(forest), strict=True):
        for split in sorted(naive.splits(tree, rooted, keep), key=sorted):
            counts[split] += weight
    return counts


def above(counts, total, threshold):
    return {split: c for split, c in counts.items() if c > total * threshold or c == total}


def greedy(counts):
    kept = {}
    for split, count in counts.most_common():
        if count and all(naive.compatible(split, other) for other in kept):
            kept[split] = count
    return kept


def transfer(split, forest, rooted=False):
    taxa = len(naive.leaves(forest[0])) + rooted
    by_leaf = min(len(split), taxa - len(split)) - 1
    moves = [
        min(
            [by_leaf]
            + [min(len(split ^ s), taxa - len(split ^ s)) for s in naive.splits(tree, rooted)]
        )
        for tree in forest
    ]
    return 1 - statistics.mean(moves) / by_leaf


def certainty(split, counts, trees):
    def measure(values):
        entropy = sum(v / sum(values) * math.log(v / sum(values)) for v in values if v)
        return (1 + entropy / math.log(len(values))) * (-1 if values[1] > values[0] else 1)

    rivals = []
    for other, count in counts.most_common():
        if (not rivals or count > trees // 20) and not any(
            naive.compatible(other, s) for s in [split, *rivals]
        ):
            rivals.append(other)
    values = [counts[s] for s in [split, *rivals]]
    return (measure(values[:2]), measure(values)) if rivals else (1, 1)


def halving_statistic(forest, halving, criterion, rooted=False, only=None):
    order = frequencies(forest, rooted)
    halves = [
        frequencies([t for t, h in zip(forest, halving, strict=True) if h == half], rooted)
        for half in (0, 1)
    ]
    a, b = (Counter({split: half[split] for split in only or order}) for half in halves)
    size = len(forest) // 2
    if criterion == "fc":
        return statistics.correlation(list(a.values()), list(b.values()))
    most = len(naive.leaves(forest[0])) - 3 + rooted
    choose = {
        "wc": lambda counts: above(counts, size, 0.5),
        "wc-greedy": greedy,
        "wc-top": lambda counts: dict((+counts).most_common(most)),
    }[criterion]
    a, b = choose(a), choose(b)
    return sum(abs(a.get(s, 0) - b.get(s, 0)) for s in order) / max(size * (len(a) + len(b)), 1)


def rogue_score(
    forest,
    dropped,
    rooted=False,
    consensus="majority",
    threshold=0.5,
    tree=None,
    objective="support",
):
    """The objective after pruning, in trees, and the number of kept splits."""
    keep = naive.leaves(forest[0]) - set(dropped)
    counts = frequencies(forest, rooted, keep)
    if tree is not None:
        kept = {split: counts[split] for split in naive.splits(tree, rooted, keep)}
    elif consensus == "greedy":
        kept = greedy(counts)
    else:
        kept = above(counts, len(forest), 1 if consensus == "strict" else threshold)
    return (len(kept) * len(forest) if objective == "splits" else sum(kept.values())), len(kept)


def leaf_stability(forest, rooted=False):
    taxa = sorted(naive.leaves(forest[0]))
    rows = {}
    all_splits = [naive.splits(tree, rooted) for tree in forest]
    for group in itertools.combinations(taxa, 4 - rooted):
        pairs = [{group[0], other} for other in group[1:]]
        ways = (
            [[set(pair)] for pair in itertools.combinations(group, 2)]
            if rooted
            else [[p, set(group) - p] for p in pairs]
        )
        shown = [
            sum(any(s & set(group) in way for s in splits) for splits in all_splits) for way in ways
        ]
        f = sorted(
            ((count + (len(forest) - sum(shown)) / 3) / len(forest) for count in shown),
            reverse=True,
        )
        for taxon in group:
            row = (
                f[0] - f[1],
                1 + sum(p * math.log(p) for p in f if p) / math.log(3),
                (3 * f[0] - 1) / 2,
            )
            rows.setdefault(taxon, []).append(row)
    return [
        [statistics.fmean(column) for column in zip(*rows[taxon], strict=True)] for taxon in taxa
    ]


def instability(forest, z, rooted=False):
    taxa = sorted(naive.leaves(forest[0]))
    all_splits = [naive.splits(tree, rooted) for tree in forest]

    def of_pair(a, b):
        paths = [2 + sum((a in s) != (b in s) for s in splits) for splits in all_splits]
        return sum(abs(x - y) / (x + y) ** z for x, y in itertools.combinations(paths, 2))

    return [sum(of_pair(a, b) for b in taxa if b != a) for a in taxa]
