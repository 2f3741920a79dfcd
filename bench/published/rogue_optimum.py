"""The highest RBIC that any set of dropped taxa gives, by branch and bound.

It shares no code with the search, and shows where a tie with another program cannot be broken.

With m trees, the kept taxa K fall short of a unanimous binary tree by m(|K| - 3) less the summed
counts of their consensus. The best K has the least loss: that shortfall, plus m for each dropped
taxon. One more taxon adds at most one split and raises no count, so the shortfall never shrinks,
and the loss of the taxa decided so far is a bound. Shortfalls also add up across a split that is
in every tree, so each node of the strict consensus is a problem of its own.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array


class OutOfReachError(Exception):
    """The proof would take more than the given number of steps."""


class _Kept(NamedTuple):
    """Some branches of a node, and the splits that may yet be in their consensus."""

    branches: int
    anchor: int
    """The first of them."""
    live: Array
    """Those that are equal on the kept branches stand together."""
    shortfall: int


class _Node:
    """A node of the strict consensus. Its branches play the part of taxa; the last leads up."""

    def __init__(
        self, children: list[int], holders: dict[int, int], trees: int, least: int, steps: int
    ) -> None:
        if len(children) > 62:
            raise OutOfReachError
        whole = sum(children)
        size = 8 * (trees // 64 + 1)
        own = [
            clade
            for clade in holders
            if clade & whole == clade != whole and sum(bool(clade & c) for c in children) > 1
        ]
        self.sides = np.array(
            [sum(1 << k for k, c in enumerate(children) if clade & c) for clade in own], np.int64
        )
        packed = b"".join(holders[clade].to_bytes(size, "little") for clade in own)
        self.holders = np.frombuffer(packed, np.uint64).reshape(len(own), size // 8)
        self.trees = trees
        self.least = least
        self.steps = steps
        self.nothing = _Kept(0, -1, np.arange(len(own)), 0)

    def add(self, kept: _Kept, branch: int) -> _Kept:
        self.steps -= 1
        if self.steps < 0:
            raise OutOfReachError
        branches = kept.branches | 1 << branch
        anchor = kept.anchor if kept.branches else branch
        sides = self.sides[kept.live]
        sides = (sides ^ -(sides >> anchor & 1)) & branches
        order = np.argsort(sides >> branch & 1 > 0, kind="stable")
        live = kept.live[order]
        sides = sides[order]
        is_first = np.diff(sides, prepend=-1) != 0
        starts = np.flatnonzero(is_first)
        size = branches.bit_count()
        unions = np.bitwise_or.reduceat(self.holders[live], starts)
        counts = np.bitwise_count(unions).sum(axis=1, dtype=np.int64)
        is_frequent = counts > self.least
        sizes = np.bitwise_count(sides[starts])
        support = int(counts[is_frequent & (sizes > 1) & (sizes < size - 1)].sum())
        shortfall = self.trees * max(size - 3, 0) - support
        return _Kept(branches, anchor, live[is_frequent[np.cumsum(is_first) - 1]], shortfall)

    def _worst_first(self, start: _Kept, count: int) -> list[int]:
        """The bound bites sooner if the branches that cost most are decided first."""
        order = list[int]()
        waiting = list(range(count))
        while waiting:

            def shortfall_without(spared: int) -> int:
                kept = start
                for branch in waiting:
                    kept = kept if branch == spared else self.add(kept, branch)
                return kept.shortfall

            order.insert(0, max(waiting, key=shortfall_without))
            waiting.remove(order[0])
        return order

    def least_loss(self, prices: list[int], keeps_above: bool, bound: int) -> int:
        """The least shortfall plus the `prices` of dropped children, if that is below `bound`."""
        if bound <= 0:
            return bound
        start = self.add(self.nothing, len(prices)) if keeps_above else self.nothing
        order = self._worst_first(start, len(prices))
        pending = [(start, 0, 0)]
        while pending:
            kept, paid, decided = pending.pop()
            if kept.shortfall + paid >= bound:
                continue
            if decided == len(order):
                bound = kept.shortfall + paid
                continue
            pending.append((kept, paid + prices[order[decided]], decided + 1))
            pending.append((self.add(kept, order[decided]), paid, decided + 1))
        return bound


def _children(clade: int, strict: list[int]) -> list[int]:
    """`strict` has the largest clades first."""
    children = []
    free = clade
    for other in strict:
        if other & free == other != clade:
            children.append(other)
            free ^= other
    return children


def best_rbic(
    forest: Sequence[Iterable[int]], taxa: int, least: int | None = None, steps: int = 10**6
) -> float:
    """Each tree is its splits, as bit masks. The consensus has those in over `least` trees."""
    trees = len(forest)
    everyone = (1 << taxa) - 1
    holders = defaultdict[int, int](int)
    least = trees // 2 if least is None else least
    for number, splits in enumerate(forest):
        for side in splits:
            holders[side ^ everyone if side & 1 else side] |= 1 << number
    leaves = [1 << taxon for taxon in range(1, taxa)]
    strict = {clade for clade, held in holders.items() if held.bit_count() == trees}
    clades = sorted({everyone - 1, *strict, *leaves} - {0}, key=int.bit_count, reverse=True)

    # The first taxon is the root. `losses` are those within a clade, if a taxon outside it stays.
    losses = dict.fromkeys(leaves, 0)
    nodes = []
    for clade in reversed(clades[: -len(leaves)]):
        children = _children(clade, clades)
        node = _Node(children, holders, trees, least, steps)
        prices = [trees * child.bit_count() - losses[child] for child in children]
        below = sum(losses[child] for child in children)
        losses[clade] = below + node.least_loss(prices, True, sum(prices))
        nodes.append((node, prices, below + trees * (taxa - clade.bit_count())))
    best = losses[clades[0]]
    for node, prices, paid in nodes:  # or else all taxa outside some clade are dropped
        best = paid + node.least_loss(prices, False, best - paid)
    return (trees * (taxa - 3) - best) / (trees * (taxa - 3))
