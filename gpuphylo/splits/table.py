"""128-bit fingerprints of splits, and the table that numbers them as they first appear."""

import copy
import functools
import hashlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from cpu_fallback.hash_slots import table_size
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, Scratch
from gpuphylo.runtime.memory import fewer_trees, fits_memory, require_memory
from gpuphylo.runtime.parallel import batches, map_in_groups, ordered_map
from gpuphylo.splits import _hashing, bulk
from gpuphylo.trees.names import name_keys

_MOST_SPLITS = 2**31 - 2
_WORTH_THREADS = 1 << 18
_TREES_TO_JUDGE = 8
_WORTH_BULK = 1 << 13
_KNOWN_PER_PART = 1 << 16
_LEAST_BULK = 1 << 22
_MISSES_PER_STEP = 1 << 15
_ENTRIES_AT_FIRST = 1 << 13
_ENTRIES_PER_BATCH = 1 << 17
_BYTES_PER_SPLIT = 36
_NO_SLOTS = np.zeros(2, np.uint64)
_NO_ENTRIES = np.zeros(0, np.int32)
_for_entries = Scratch(np.int32)
_for_fingerprints = Scratch(np.uint64)

Item = TypeVar("Item")
Found = TypeVar("Found")


def taxon_keys(names: Sequence[str]) -> Array:
    """Row t + 1 is taxon t's key, and row 0 is zero.

    A key depends on the name alone, so splits match across files and machines. Sketches depend
    on these keys: changing the hash would change every stored sketch vector.
    """
    return _keys_of(tuple(names)).copy()


def keys_for_complete_trees(names: Sequence[str], rooted: bool) -> Array:
    """Keys whose XOR over a clade is its fingerprint, with no further step for unrooted trees.

    Choosing the smaller side is linear in the keys, so it can be done once to each of them.
    """
    keys = taxon_keys(names)
    if not rooted:
        high, low = keys.T
        all_high = np.bitwise_xor.reduce(high)
        all_low = np.bitwise_xor.reduce(low)
        top_bit = np.uint64(1 << (int(all_high) | 1).bit_length() - 1)
        has_top_bit = high & top_bit > 0
        high ^= has_top_bit * all_high
        low ^= has_top_bit * all_low
    return keys


@functools.lru_cache(2)
def _keys_of(names: tuple[str, ...]) -> Array:
    digests = [hashlib.blake2b(key.encode(), digest_size=16).digest() for key in name_keys(names)]
    words = np.frombuffer(bytes(16) + b"".join(digests), "<u8")
    return words.astype(np.uint64).reshape(-1, 2)


def _stack_for(offsets: Array) -> Array:
    return np.empty(2 * (offsets[1:] - offsets[:-1]).max() + 2, np.uint64)


def fingerprints_of(offsets: Array, nodes: Array, keys: Array, rooted: bool, count: int) -> Array:
    """The `count` fingerprints of the inner nodes below the roots, in postorder."""
    fingerprints = np.empty((count + 2, 2), np.uint64)
    _hashing.fingerprint_clades(offsets, nodes, keys, rooted, _stack_for(offsets), fingerprints)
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
    table = (slots, np.empty_like(fingerprints))
    _hashing.add_missing(table, 0, fingerprints, _NO_ENTRIES, numbers)
    return numbers


def _empty_slots(splits: int) -> Array:
    """A page from `np.zeros` would cost two faults, since a slot is read before it is written."""
    return np.full(table_size(3 * splits // 2), 0, np.uint64)


def _found_in(table: tuple[Array, Array], fingerprints: Array) -> Array:
    numbers = np.full(len(fingerprints), -1, np.int32)
    if len(table[1]):
        _hashing.look_up(*table, fingerprints, numbers, np.empty(_hashing.RUN, np.int32))
    return numbers


class Misses(NamedTuple):
    """Of the fingerprints that were looked up, those that the table did not have."""

    numbers: Array
    """Of all of them. The misses' numbers are yet to be filled in."""
    entries: Array | slice
    """Their places in `numbers`, as int32. A slice if all were missed."""
    fingerprints: Array
    trees: int = 1
    """How many trees the splits come from, or 1 if that is not known."""


class SplitTable:
    """Any thread may call the look-ups or `find`; one at a time may add splits."""

    def __init__(self) -> None:
        self.size = 0
        self._is_mostly_new = False
        """Whether most of the splits that were last added proved to be new."""
        self._arrays = (_NO_SLOTS, np.zeros((0, 2), np.uint64))
        self._counts = np.zeros(0, np.int32)

    @property
    def arrays(self) -> tuple[Array, Array]:
        """The slots and the fingerprints. Splits added in bulk get their slots only now."""
        slots, known = self._arrays
        if len(known) and len(slots) == len(_NO_SLOTS):
            require_memory(_BYTES_PER_SPLIT * len(known), "the table of distinct splits")
            slots = _empty_slots(len(known))
            _hashing.enter_distinct(slots, known)
            self._arrays = (slots, known)
        return slots, known

    @property
    def fingerprints(self) -> Array:
        return self._arrays[1][: self.size]

    @property
    def counts(self) -> Array:
        return self._counts

    def with_counts(self, counts: Array) -> "SplitTable":
        other = copy.copy(self)
        other._counts = counts
        return other

    def look_up(self, fingerprints: Array) -> Misses:
        """While most splits are new, as in unrelated trees, all count as missed."""
        if self._is_mostly_new:
            return Misses(np.empty(len(fingerprints), np.int32), slice(None), fingerprints)
        numbers = _found_in(self._arrays, fingerprints)
        entries = (numbers < 0).nonzero()[0]
        return Misses(numbers, entries.astype(np.int32), fingerprints.take(entries, 0))

    def look_up_trees(self, offsets: Array, nodes: Array, keys: Array, numbers: Array) -> Misses:
        """The same for simplified trees. `keys` are from `keys_for_complete_trees`."""
        count = len(numbers)
        table = self._arrays
        if self._is_mostly_new or not len(table[1]):
            fingerprints = fingerprints_of(offsets, nodes, keys, True, count)
            return Misses(numbers, slice(None), fingerprints, len(offsets) - 1)
        entries = _for_entries.take(count)
        missed = _for_fingerprints.take(2 * count + 4).reshape(-1, 2)
        stack = np.empty(4 * len(keys), np.uint64)  # a simplified tree has under two nodes a taxon
        missing = _hashing.look_up_clades(
            (offsets, nodes), keys, stack, table, numbers, entries, missed
        )
        return Misses(numbers, entries[:missing].copy(), missed[:missing].copy())

    def find(self, fingerprints: Array) -> Array:
        """Each fingerprint's split, or -1."""
        return _found_in(self.arrays, np.ascontiguousarray(fingerprints))

    def add(self, fingerprints: Array, trees: int) -> Array:
        """Count each fingerprint, and return its number. `trees` is for messages."""
        numbers = np.empty(len(fingerprints), np.int32)
        self.add_misses(Misses(numbers, slice(None), fingerprints), trees, 1)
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
        parts = ordered_map(count_part, starts, threads)
        total = next(parts)
        total[: len(self._counts)] += self._counts
        for part in parts:
            total += part
        self._counts = total

    def add_misses(self, batch: Misses, trees: int, threads: int) -> None:
        """Number them in order. `trees` is for messages."""
        size = self.size
        all_entries = _NO_ENTRIES if isinstance(batch.entries, slice) else batch.entries
        # In steps, since room for all the repeats among them would spread the table thin.
        for start in range(0, len(batch.fingerprints), _MISSES_PER_STEP):
            step = slice(start, start + _MISSES_PER_STEP)
            fingerprints = batch.fingerprints[step]
            if self.size + len(fingerprints) > len(self._arrays[1]):
                self._grow(2 * (self.size + len(fingerprints)), trees, threads)
            entries = all_entries[step]
            numbers = batch.numbers if len(entries) else batch.numbers[step]
            self.size = _hashing.add_missing(self.arrays, self.size, fingerprints, entries, numbers)
        # Even among similar trees, most splits of the first few are new.
        can_judge = size > 0 or batch.trees >= _TREES_TO_JUDGE
        self._is_mostly_new = can_judge and 2 * (self.size - size) > len(batch.numbers)

    def room_for_bulk(self, misses: int) -> int:
        """How many fingerprints to number at once, or 0 if that would be slower or would not fit.

        The next batch has `misses` of them.
        """
        if not self._is_mostly_new or self.size < _WORTH_BULK:
            return 0
        room = max(_LEAST_BULK, 2 * self.size, misses)
        rows = self.size + room
        fits = rows <= _MOST_SPLITS and fits_memory(2 * bulk.BYTES_PER_FINGERPRINT * rows)
        return room if fits else 0

    def add_in_bulk(self, batches: Iterable[Misses], room: int, threads: int) -> None:
        """The known splits go first, and so keep their numbers."""
        numbering = bulk.Bulk(self.size + room)
        known = np.array_split(self.fingerprints, self.size // _KNOWN_PER_PART + 1)
        earlier = (Misses(np.empty(len(part), np.int32), slice(None), part) for part in known)
        incomplete = []

        def reserve(batch: Misses) -> tuple[bulk.Part, Array]:
            found = batch.numbers
            if len(batch.fingerprints) < len(found):
                found = np.empty(len(batch.fingerprints), np.int32)
                incomplete.append((batch, found))
            return numbering.reserve(found), batch.fingerprints

        reserved = map(reserve, itertools.chain(earlier, batches))
        list(ordered_map(lambda pair: numbering.fill(*pair), reserved, threads))
        distinct = numbering.finish(threads)
        for batch, found in incomplete:
            batch.numbers[batch.entries] = found
        self._is_mostly_new = 2 * (len(distinct) - self.size) > room - numbering.free
        self._arrays = (_NO_SLOTS, distinct)
        self.size = len(distinct)

    def _grow(self, capacity: int, trees: int, threads: int) -> None:
        if capacity > _MOST_SPLITS:
            raise InputError("these trees hold over a billion distinct splits; use --thin")
        require_memory(
            _BYTES_PER_SPLIT * capacity, "the table of distinct splits", fewer_trees(trees)
        )
        old_slots = self.arrays[0]
        slots = _empty_slots(capacity)
        known = np.empty((capacity, 2), np.uint64)
        shards = _hashing.SHARDS

        def move(some: range) -> None:
            rows = slice(self.size * some.start // shards, self.size * some.stop // shards)
            known[rows] = self.fingerprints[rows]
            own_slots = old_slots.reshape(shards, -1)[some.start : some.stop]
            _hashing.move_slots(own_slots.ravel(), slots)

        if self.size > _WORTH_THREADS:
            map_in_groups(move, shards, threads)
        else:
            known[: self.size] = self.fingerprints
            _hashing.enter_distinct(slots, known[: self.size])
        self._arrays = (slots, known)


def batches_to_number(offsets: Array) -> list[slice]:
    """Runs of trees for `numbered_in_order`. The first runs alone, so among many it is small."""
    parts = batches(offsets, _ENTRIES_PER_BATCH)
    if len(parts) > 2:
        parts[:1] = batches(offsets[: parts[0].stop + 1], _ENTRIES_AT_FIRST)
    return parts


def numbered_in_order(
    split_table: SplitTable,
    look_up: Callable[[Item], tuple[Misses, Found]],
    items: Iterator[Item],
    trees: Callable[[], int],
    threads: int,
) -> Iterator[Found]:
    """What `look_up` has found for each item, once its splits have their numbers."""
    # The first batch runs alone. It puts the common splits in the table for the others to find.
    batch: tuple[Misses, Found] | None = look_up(next(items))
    later = ordered_map(look_up, items, threads)

    def fitting(room: int, taken: list[Found]) -> Iterator[Misses]:
        nonlocal batch
        while batch and (room := room - len(batch[0].fingerprints)) >= 0:
            taken.append(batch[1])
            yield batch[0]
            batch = next(later, None)

    while batch:
        if room := split_table.room_for_bulk(len(batch[0].fingerprints)):
            taken: list[Found] = []
            split_table.add_in_bulk(fitting(room, taken), room, threads)
            yield from taken
        else:
            split_table.add_misses(batch[0], trees(), threads)
            yield batch[1]
            batch = next(later, None)
