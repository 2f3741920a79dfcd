"""Numbers many fingerprints at once, as they first appear, where most of them are distinct.

One large hash table would miss the cache at every step, and only one thread could fill it. So the
fingerprints are sorted into shards, and threads find each shard's repeats in a small table.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback.hash_slots import table_size
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.parallel import map_in_groups
from gpuphylo.splits import _bulk

BYTES_PER_FINGERPRINT = 40
_ROWS_PER_SHARD = 1 << 14
_MOST_SHARDS = 1024


class Part(NamedTuple):
    rows: slice
    """Where its fingerprints lie among those of all parts."""
    numbers: Array
    """Until `finish` has filled these in, they hold each fingerprint's place among the rows."""
    shard_ends: Array


class Bulk:
    """Parts are reserved in order, filled in any thread, and then numbered by `finish`."""

    def __init__(self, room: int) -> None:
        self.free = room
        self._pool = np.empty((room, 2), np.uint64)
        self._shards = min(room // _ROWS_PER_SHARD + 1, _MOST_SHARDS)
        self._parts: list[Part] = []

    def reserve(self, numbers: Array) -> Part:
        start = len(self._pool) - self.free
        self.free -= len(numbers)
        rows = slice(start, start + len(numbers))
        self._parts.append(Part(rows, numbers, np.zeros(self._shards, np.int32)))
        return self._parts[-1]

    def fill(self, part: Part, fingerprints: Array) -> None:
        _bulk.sort_by_shard(fingerprints, part.shard_ends, part.numbers, self._pool[part.rows])

    def _find_repeats(self, earlier: Array, threads: int) -> Array:
        """Returns the number of new splits in each part."""
        cuts = np.zeros((self._shards + 1, len(self._parts)), np.int64)
        cuts[1:] = np.transpose([part.shard_ends for part in self._parts])
        cuts += [part.rows.start for part in self._parts]
        most_rows = int(np.diff(cuts.sum(axis=1)).max())

        def search(shards: range) -> Array:
            room = np.empty(table_size(4 * most_rows + 1), np.int32)
            new = np.zeros(len(self._parts), np.int64)
            own_cuts = cuts[shards.start : shards.stop + 1]
            _bulk.find_repeats(self._pool, own_cuts, room, earlier, new)
            return new

        return np.sum(map_in_groups(search, self._shards, threads), axis=0)

    def finish(self, threads: int) -> Array:
        """Fill in the parts' numbers, and return the distinct fingerprints."""
        parts = self._parts
        earlier = np.empty(len(self._pool) - self.free, np.int32)
        firsts = offsets_of(self._find_repeats(earlier, threads))
        distinct = np.empty((firsts[-1], 2), np.uint64)

        def number_new(indices: range) -> None:
            for index in indices:
                rows, places, _ = parts[index]
                own = distinct[firsts[index] : firsts[index + 1]]
                _bulk.number_new(self._pool[rows], places, firsts[index], earlier[rows], own)

        def number_all(indices: range) -> None:
            for index in indices:
                rows, places, _ = parts[index]
                _bulk.to_numbers(earlier, rows.start, places, np.empty_like(places))

        map_in_groups(number_new, len(parts), threads)
        map_in_groups(number_all, len(parts), threads)
        return distinct
