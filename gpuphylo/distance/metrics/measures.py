"""The distances of listed pairs of rerooted trees: CID, quartet, triplet, path and KC."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from cpu_fallback.paths import squared_distances
from cpu_fallback.rerooting import COUNTS, HIGH, INNER_NODES, LOW, SIBLING_PAIRS, TAXA, Rerooted
from cpu_fallback.terms import KC, PATH, QUARTET, TRIPLET
from gpuphylo.cuda import costs as gpu_costs
from gpuphylo.cuda.kernels import threads_to_match
from gpuphylo.distance.metrics.options import MetricOptions
from gpuphylo.engine.cpu import CpuBackend
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.memory import require_memory

_LONGEST_WALK = gpu_costs.LAUNCH_NANOSECONDS / gpu_costs.WALK_STEP
_LOG_BITS = 30
_MOST_COST_BYTES = 16 << 30  # of a card's memory; only trees of thousands of taxa come near it
_MOST_TAXA_IN_32_BITS = 1023  # up to here, rounding changes no cost by a millionth


class Measure(Protocol):
    """It must pickle."""

    @property
    def rooted(self) -> bool: ...

    @property
    def lambda_(self) -> float | None:
        """None if it reads no branch weights."""

    def __call__(self, backend: Backend, rerooted: Rerooted, pairs: Array) -> Array:
        """The distances of the trees at `pairs[0, k]` and `pairs[1, k]` (int32), on the host."""


class Subsets(NamedTuple):
    """Quartets, or triplets if rooted."""

    rooted: bool
    is_rate: bool
    lambda_: None = None

    @property
    def size(self) -> int:
        return 3 if self.rooted else 4

    @property
    def term_kind(self) -> int:
        return TRIPLET if self.rooted else QUARTET

    def longest_walk(self, rerooted: Rerooted) -> int:
        """The most nodes that a thread of the CUDA kernel visits."""
        siblings = (
            0 if self.rooted else math.isqrt(2 * rerooted.trees[:, COUNTS, SIBLING_PAIRS].max())
        )
        return 2 * rerooted.trees.shape[2] * max(siblings, 1)

    def __call__(self, backend: Backend, rerooted: Rerooted, pairs: Array) -> Array:
        if not backend.is_host and self.longest_walk(rerooted) > _LONGEST_WALK:
            backend = CpuBackend(1)  # a giant polytomy of clades would hold the card for seconds
        trees = backend.upload(rerooted.trees)
        out = backend.empty((pairs.shape[1],), np.int64)
        backend.kernels.count_differing(trees, backend.upload(pairs), self.rooted, out)
        counts = backend.download(out)
        if not self.is_rate:
            return counts
        taxa, sizes = np.unique(rerooted.trees[pairs[0], COUNTS, TAXA], return_inverse=True)
        subsets = [max(math.comb(n, self.size), 1) for n in taxa.tolist()]
        return counts / np.array(subsets)[sizes]


class Paths(NamedTuple):
    rooted: bool
    lambda_: float
    is_kc: bool
    is_squared: bool = False
    """The squares are exact integers if lambda is 0."""

    @property
    def term_kind(self) -> int:
        return KC if self.is_kc else PATH

    def __call__(self, backend: Backend, rerooted: Rerooted, pairs: Array) -> Array:
        squares = squared_distances(rerooted, pairs, self.is_kc, bool(self.lambda_))
        return squares if self.is_squared else np.sqrt(squares)


class FixedPoint(NamedTuple):
    """How CID's costs are held as integers, for trees of up to so many taxa."""

    logs: Array
    """Entry c is c * log2(c), with `_LOG_BITS` bits after the point."""
    shift: int
    """How many of those bits a cost drops."""
    cost_type: type

    @classmethod
    def of(cls, taxa: int) -> "FixedPoint":
        counts = np.arange(taxa + 1)
        logs = np.rint(counts * np.log2(np.maximum(counts, 1)) * 2**_LOG_BITS).astype(np.int64)
        cost_bits = (2 * taxa).bit_length() + _LOG_BITS  # a cost is at most two bits a taxon
        if taxa <= _MOST_TAXA_IN_32_BITS:
            return cls(logs, cost_bits - 28, np.int32)
        return cls(logs, max(cost_bits + taxa.bit_length() - 60, 0), np.int64)

    @property
    def cost_bytes(self) -> int:
        return np.dtype(self.cost_type).itemsize

    @property
    def unit(self) -> float:
        """A total of costs times this, divided by the number of taxa, is in bits."""
        return 2.0 ** (self.shift - _LOG_BITS)

    def entropies(self, sizes: Array, taxa: Array | int) -> Array:
        """The cost of leaving each split without a partner."""
        exact = self.logs[taxa] - self.logs[sizes] - self.logs[taxa - sizes]
        return (exact + ((1 << self.shift) >> 1)) >> self.shift


class Matching(NamedTuple):
    """The clustering information distance."""

    rooted: bool
    is_rate: bool
    numbers: FixedPoint
    most_unshared: int
    """No tree has more splits that another lacks."""
    lambda_: None = None

    @property
    def padded_size(self) -> int:
        return 32 * (self.most_unshared // 32 + 1)

    def require_room(self, threads: int) -> None:
        what = f"matching up to {self.most_unshared:,} splits of two trees"
        remedies = ["use --metric quartet"]
        if threads > 1:
            remedies.insert(0, "use fewer --threads")
        size = self.numbers.cost_bytes * self.most_unshared**2
        require_memory(size * threads, what, remedies)

    def _pairs_at_a_time(self, card: Backend, pairs: int) -> int:
        """More than fill the card would only take its memory."""
        side = self.padded_size
        room = min(card.free_memory() // 4, _MOST_COST_BYTES)
        fitting = room // (self.numbers.cost_bytes * side**2)
        filling = gpu_costs.THREADS_TO_FILL // threads_to_match(side)
        launches = -(-pairs // max(min(fitting, filling), 1))
        return -(-pairs // launches)

    def __call__(self, backend: Backend, rerooted: Rerooted, pairs: Array) -> Array:
        numbers = self.numbers
        side = self.padded_size
        at_a_time = 1 if backend.is_host else self._pairs_at_a_time(backend, pairs.shape[1])
        costs = backend.empty((at_a_time, side, side), numbers.cost_type)
        out = backend.empty((pairs.shape[1],), np.int64)
        trees, listed, logs = map(backend.upload, (rerooted.trees, pairs, numbers.logs))
        backend.kernels.match_splits(trees, listed, self.rooted, logs, numbers.shift, costs, out)
        totals = backend.download(out)
        taxa = rerooted.trees[:, COUNTS, TAXA] + self.rooted
        if not self.is_rate:
            return totals * numbers.unit / np.maximum(taxa[pairs[0]], 1)
        is_split = (
            np.arange(rerooted.trees.shape[2]) < rerooted.trees[:, COUNTS, INNER_NODES, None] - 1
        )
        sizes = np.where(is_split, rerooted.trees[:, HIGH] - rerooted.trees[:, LOW], 0)
        entropies = numbers.entropies(sizes, taxa[:, None]).sum(axis=1)
        return totals / np.maximum(entropies[pairs].sum(axis=0), 1)


def matching(options: MetricOptions, leaves: int, most_unshared: int, threads: int) -> Matching:
    numbers = FixedPoint.of(leaves + options.rooted)
    measure = Matching(bool(options.rooted), options.scale == "rate", numbers, most_unshared)
    measure.require_room(threads)
    return measure


def differing_subsets(options: MetricOptions, *sizes: int) -> Subsets:
    return Subsets(bool(options.rooted), options.scale == "rate")


def differing_paths(options: MetricOptions, *sizes: int, is_kc: bool) -> Paths:
    return Paths(bool(options.rooted), options.lambda_, is_kc)
