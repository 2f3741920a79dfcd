"""128-bit fingerprints of splits, and the table that numbers them as they first appear."""

import copy
import hashlib
from collections.abc import Sequence

import numpy as np

from cpu_fallback.hash_slots import table_size
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.memory import fewer_trees, require_memory
from gpuphylo.splits import _hashing
from gpuphylo.trees.names import name_key

_MOST_SPLITS = 2**31 - 2


def taxon_keys(names: Sequence[str]) -> Array:
    """Row t + 1 is taxon t's key, and row 0 is zero.

    A key depends on the name alone, so splits match across files and machines. Sketches depend
    on these keys: changing the hash would change every stored sketch vector.
    """
    digests = (hashlib.blake2b(name_key(name).encode(), digest_size=16).digest() for name in names)
    words = np.frombuffer(bytes(16) + b"".join(digests), "<u8")
    return words.astype(np.uint64).reshape(-1, 2)


def fingerprints_of(offsets: Array, nodes: Array, keys: Array, rooted: bool, count: int) -> Array:
    """The `count` fingerprints of the inner nodes below the roots, in postorder."""
    stack = np.empty(2 * np.diff(offsets).max() + 2, np.uint64)
    fingerprints = np.empty((count + 2, 2), np.uint64)
    _hashing.fingerprint_clades(offsets, nodes, keys.ravel(), rooted, stack, fingerprints.ravel())
    return fingerprints[:count]


def fingerprint_of_side(taxa: Sequence[str], is_member: Array, rooted: bool) -> Array:
    """The fingerprint, as one row, of the split that sets the flagged taxa apart."""
    inside = np.flatnonzero(is_member)
    outside = np.flatnonzero(~is_member)
    # The tree with that one split, in postorder.
    nodes = np.concatenate((inside, [-len(inside)], outside, [-1 - len(outside)])).astype(np.int32)
    return fingerprints_of(np.array([0, len(nodes)]), nodes, taxon_keys(taxa), rooted, 1)


class SplitTable:
    """Any thread may call `look_up`; one at a time may call `add_missing`."""

    def __init__(self) -> None:
        self.size = 0
        self.arrays = (np.zeros(2, np.uint64), np.zeros((0, 2), np.uint64))
        self._counts = np.zeros(0, np.int32)

    @property
    def fingerprints(self) -> Array:
        return self.arrays[1][: self.size]

    @property
    def counts(self) -> Array:
        return self._counts[: self.size]

    def with_counts(self, counts: Array) -> "SplitTable":
        other = copy.copy(self)
        other._counts = counts
        return other

    def look_up(self, fingerprints: Array, numbers: Array) -> int:
        return _hashing.look_up(*self.arrays, fingerprints, numbers)

    def find(self, fingerprints: Array) -> Array:
        """Each fingerprint's split, or -1."""
        numbers = np.empty(len(fingerprints), np.int32)
        self.look_up(np.ascontiguousarray(fingerprints), numbers)
        return numbers

    def add(self, fingerprints: Array, trees: int) -> Array:
        """Count each fingerprint, and return its number. `trees` is for messages."""
        numbers = np.empty(len(fingerprints), np.int32)
        self.add_missing(fingerprints, numbers, self.look_up(fingerprints, numbers), trees)
        return numbers

    def add_missing(
        self, fingerprints: Array, numbers: Array, missing: int, trees: int, expected: int = 0
    ) -> None:
        """`expected` is a guess of the final size, which saves growing step by step."""
        if self.size + missing > len(self._counts):
            self._grow(max(2 * (self.size + missing), expected), trees)
        self.size = _hashing.add_missing(
            *self.arrays, self._counts, self.size, fingerprints, numbers
        )

    def _grow(self, capacity: int, trees: int) -> None:
        if capacity > _MOST_SPLITS:
            raise InputError("these trees hold over a billion distinct splits; use --thin")
        require_memory(36 * capacity, "the table of distinct splits", fewer_trees(trees))
        slots = np.zeros(table_size(3 * capacity // 2), np.uint64)
        known = np.zeros((capacity, 2), np.uint64)
        counts = np.zeros(capacity, np.int32)
        known[: self.size] = self.fingerprints
        counts[: self.size] = self.counts
        _hashing.rebuild(slots, known[: self.size])
        self.arrays = (slots, known)
        self._counts = counts
