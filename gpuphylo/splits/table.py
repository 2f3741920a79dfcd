"""128-bit fingerprints of splits, and the table that numbers them as they first appear."""

import copy
import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from cpu_fallback.hash_slots import table_size
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.memory import fewer_trees, fits_memory, require_memory
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.splits import _hashing, _sharding
from gpuphylo.trees.names import name_keys

_MOST_SPLITS = 2**31 - 2
_WORTH_SHARDS = 1 << 18
_FEWEST_THREADS_TO_SHARD = 3  # the shards' steps are twice the work of adding in turn
_MISSES_AT_ONCE = 1 << 20
_MISSES_PER_STEP = 1 << 15
_LEAP = (1 << 23) // 3  # its slots take 32 MB
_BYTES_PER_SPLIT = 36

Item = TypeVar("Item")
Found = TypeVar("Found")


def taxon_keys(names: Sequence[str]) -> Array:
    """Row t + 1 is taxon t's key, and row 0 is zero.

    A key depends on the name alone, so splits match across files and machines. Sketches depend
    on these keys: changing the hash would change every stored sketch vector.
    """
    return _keys_of(tuple(names)).copy()


@functools.lru_cache(2)
def _keys_of(names: tuple[str, ...]) -> Array:
    digests = [hashlib.blake2b(key.encode(), digest_size=16).digest() for key in name_keys(names)]
    words = np.frombuffer(bytes(16) + b"".join(digests), "<u8")
    return words.astype(np.uint64).reshape(-1, 2)


def fingerprints_of(offsets: Array, nodes: Array, keys: Array, rooted: bool, count: int) -> Array:
    """The `count` fingerprints of the inner nodes below the roots, in postorder."""
    stack = np.empty(2 * (offsets[1:] - offsets[:-1]).max() + 2, np.uint64)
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


def numbers_of(fingerprints: Array) -> Array:
    """Equal fingerprints get the same number."""
    slots = np.zeros(table_size(2 * len(fingerprints)), np.uint64)
    numbers = np.empty(len(fingerprints), np.int32)
    _hashing.add_missing(slots, np.empty_like(fingerprints), 0, fingerprints, numbers)
    return numbers


class Misses(NamedTuple):
    """Of the fingerprints that were looked up, those that the table did not have."""

    numbers: Array
    """Of all of them. The misses' numbers are yet to be filled in."""
    entries: Array | slice
    fingerprints: Array


def _in_threads(work: Callable[[int], None], count: int, threads: int) -> None:
    """A few at a time, since each takes hardly longer than handing it to a thread."""

    def some(first: int) -> None:
        for index in range(first, min(first + step, count)):
            work(index)

    step = max(count // (2 * threads), 1)
    list(ordered_map(some, range(0, count, step), threads))


class SplitTable:
    """Any thread may call `look_up`; one at a time may call `add_misses`."""

    def __init__(self) -> None:
        self.size = 0
        self.is_mostly_new = False
        """Whether most of the splits that were last looked up proved to be new."""
        self.arrays = (np.zeros(2, np.uint64), np.zeros((0, 2), np.uint64))
        self._counts = np.zeros(0, np.int32)

    @property
    def fingerprints(self) -> Array:
        return self.arrays[1][: self.size]

    @property
    def counts(self) -> Array:
        return self._counts

    def with_counts(self, counts: Array) -> "SplitTable":
        other = copy.copy(self)
        other._counts = counts
        return other

    def look_up(self, fingerprints: Array, numbers: Array) -> Misses:
        """While most splits are new, as in unrelated trees, all are left to `add_misses`."""
        if self.is_mostly_new:
            return Misses(numbers, slice(None), fingerprints)
        _hashing.look_up(self.size, *self.arrays, fingerprints, numbers)
        entries = (numbers < 0).nonzero()[0]
        return Misses(numbers, entries, fingerprints.take(entries, 0))

    def find(self, fingerprints: Array) -> Array:
        """Each fingerprint's split, or -1."""
        numbers = np.empty(len(fingerprints), np.int32)
        _hashing.look_up(self.size, *self.arrays, np.ascontiguousarray(fingerprints), numbers)
        return numbers

    def add(self, fingerprints: Array, trees: int) -> Array:
        """Count each fingerprint, and return its number. `trees` is for messages."""
        numbers = np.empty(len(fingerprints), np.int32)
        self._add_in_turn(Misses(numbers, slice(None), fingerprints), trees, 1)
        self.count(numbers, 1)
        return numbers

    def count(self, numbers: Array, threads: int) -> None:
        """Add these occurrences to `counts`."""

        def count_part(start: int) -> Array:
            counts = np.zeros(self.size, np.int32)
            _hashing.count_splits(numbers[start : start + step], counts)
            return counts

        step = max(8 * self.size, 1 << 19)
        starts = range(0, max(len(numbers), 1), step)
        parts = ordered_map(count_part, starts, threads if len(starts) > 1 else 1)
        total = next(parts)
        total[: len(self._counts)] += self._counts
        for part in parts:
            total += part
        self._counts = total

    def add_misses(self, batches: Sequence[Misses], trees: int, threads: int) -> None:
        """Number them in order. `trees` is for messages."""
        size = self.size
        candidates = sum(len(batch.fingerprints) for batch in batches)
        if self.wants_shards(threads) and candidates >= _WORTH_SHARDS:
            self._make_room(candidates, trees, threads)
            self._add_by_shards(batches, threads)
        else:
            for batch in batches:
                self._add_in_turn(batch, trees, threads)
        looked_up = sum(len(batch.numbers) for batch in batches)
        self.is_mostly_new = 3 * (self.size - size) > looked_up

    def wants_shards(self, threads: int) -> bool:
        return self.is_mostly_new and threads >= _FEWEST_THREADS_TO_SHARD

    def _add_in_turn(self, batch: Misses, trees: int, threads: int) -> None:
        """In steps, since room for all the repeats among them would spread the table thin."""
        found = np.empty(len(batch.fingerprints), np.int32)
        for start in range(0, len(found), _MISSES_PER_STEP):
            step = slice(start, start + _MISSES_PER_STEP)
            fingerprints = batch.fingerprints[step]
            self._make_room(len(fingerprints), trees, threads)
            self.size = _hashing.add_missing(*self.arrays, self.size, fingerprints, found[step])
        batch.numbers[batch.entries] = found

    def _make_room(self, more: int, trees: int, threads: int) -> None:
        """Where most splits are new, a small table leaps ahead, which saves moving them often."""
        needed = self.size + more
        if needed > len(self.arrays[1]):
            may_leap = (
                self.is_mostly_new
                and needed > _MISSES_PER_STEP
                and fits_memory(4 * _BYTES_PER_SPLIT * _LEAP)
            )
            self._grow(max(2 * needed, _LEAP if may_leap else 0), trees, threads)

    def _add_by_shards(self, batches: Sequence[Misses], threads: int) -> None:
        slots, known = self.arrays
        size = self.size
        offsets = offsets_of([len(batch.fingerprints) for batch in batches])
        contents = np.empty(offsets[-1], np.uint64)
        numbers = np.empty(offsets[-1], np.int32)
        ends = np.zeros((len(batches), _hashing.SHARDS + 1), np.int64)

        def sort(index: int) -> None:
            own = slice(offsets[index], offsets[index + 1])
            fingerprints = batches[index].fingerprints
            known[size:][own] = fingerprints
            numbers[own] = -1
            _sharding.sort_by_shard(fingerprints, size + own.start, ends[index, 1:], contents[own])

        def enter(shard: int) -> None:
            _sharding.enter_shard(
                slots, known, size, cuts[shard], cuts[shard + 1], contents, numbers
            )

        def renumber(shard: int) -> None:
            _sharding.renumber_shard(slots, cuts[shard], cuts[shard + 1], contents, numbers)

        def fill_in(index: int) -> None:
            batch = batches[index]
            batch.numbers[batch.entries] = numbers[offsets[index] : offsets[index + 1]]

        _in_threads(sort, len(batches), threads)
        cuts = (ends + offsets[:-1, None]).T.copy()
        _in_threads(enter, _hashing.SHARDS, threads)
        self.size = _sharding.squeeze(known, size, numbers)
        _in_threads(renumber, _hashing.SHARDS, threads)
        _in_threads(fill_in, len(batches), threads)

    def _grow(self, capacity: int, trees: int, threads: int) -> None:
        if capacity > _MOST_SPLITS:
            raise InputError("these trees hold over a billion distinct splits; use --thin")
        require_memory(
            _BYTES_PER_SPLIT * capacity, "the table of distinct splits", fewer_trees(trees)
        )
        old_slots = self.arrays[0]
        slots = np.zeros(table_size(3 * capacity // 2), np.uint64)
        known = np.empty((capacity, 2), np.uint64)
        parts = _hashing.SHARDS if len(old_slots) >= _hashing.LEAST_SHARDED_SLOTS else 1

        def move(part: int) -> None:
            rows = slice(self.size * part // parts, self.size * (part + 1) // parts)
            known[rows] = self.fingerprints[rows]
            _hashing.move_slots(old_slots.reshape(parts, -1)[part], slots)

        _in_threads(move, parts, threads if self.size > _WORTH_SHARDS else 1)
        self.arrays = (slots, known)


def numbered_in_order(
    split_table: SplitTable,
    look_up: Callable[[Item], tuple[Misses, Found]],
    items: Iterator[Item],
    trees: Callable[[], int],
    threads: int,
) -> Iterator[Found]:
    """What `look_up` has found for each item, once its splits have their numbers."""
    # The first batch runs alone. It puts the common splits in the table for the others to find.
    misses, found = look_up(next(items))
    split_table.add_misses([misses], trees(), threads)
    yield found
    waiting: list[tuple[Misses, Found]] = []
    for misses, found in ordered_map(look_up, items, threads):
        waiting.append((misses, found))
        # Where most splits are new, as in unrelated trees, they wait for threads to share them.
        candidates = sum(len(one.fingerprints) for one, _ in waiting)
        if not split_table.wants_shards(threads) or candidates >= _MISSES_AT_ONCE:
            split_table.add_misses([one for one, _ in waiting], trees(), threads)
            yield from (one for _, one in waiting)
            waiting = []
    split_table.add_misses([one for one, _ in waiting], trees(), threads)
    yield from (one for _, one in waiting)
