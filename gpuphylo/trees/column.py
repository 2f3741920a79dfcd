"""One kind of value for every node, such as branch lengths or labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray


@dataclass(frozen=True, eq=False)
class Column:
    values: Array
    """A row for each node."""
    missing: Any
    """The value of a node that has none."""
    pool: RaggedArray | None = None
    """For text and lists, which vary in length. `values` are then its row numbers, or -1."""

    def take(self, nodes: Array | slice) -> "Column":
        return replace(self, values=self.values[nodes])

    def compact(self) -> "Column":
        """Without the rest of a pool that is far larger than these nodes need."""
        if self.pool is None or len(self.pool.offsets) <= 2 * len(self.values):
            return self
        has_row = self.values >= 0
        values = np.full_like(self.values, -1)
        values[has_row] = np.arange(has_row.sum())
        offsets, text = self.pool.take(self.values[has_row].astype(np.int64))
        return Column(values, self.missing, RaggedArray(offsets, text))

    def gather(self, sources: Array) -> "Column":
        """Like `take`, but a source of -1 is a new node, which has no value."""
        values = self.values[sources]
        values[sources < 0] = self.missing
        return replace(self, values=values)


class _PoolPlace(NamedTuple):
    """Where one of several pools goes in the joined pool."""

    first_part: int
    """The first part that has this pool. Only that part copies it."""
    first_row: int
    start: int


class JoinedColumn:
    """The same column of several node tables, joined end to end. Threads may copy the parts."""

    def __init__(self, parts: Sequence[Column | None], nodes: int) -> None:
        self._parts = parts
        model = next(part for part in parts if part is not None)
        # Tables that were cut from one table share its pool, which is then copied only once.
        self._places: dict[int, _PoolPlace] = {}
        rows = 0
        size = 0
        for index, part in enumerate(parts):
            if part and part.pool is not None and id(part.pool) not in self._places:
                self._places[id(part.pool)] = _PoolPlace(index, rows, size)
                rows += len(part.pool.offsets) - 1
                size += len(part.pool.values)
        pool = model.pool
        if pool is not None and len(self._places) > 1:
            pool = RaggedArray(np.empty(rows + 1, np.int64), np.empty(size, pool.values.dtype))
            pool.offsets[0] = 0
        values = np.empty((nodes, *model.values.shape[1:]), model.values.dtype)
        self.column = Column(values, model.missing, pool)

    def copy_part(self, index: int, nodes: slice) -> None:
        part = self._parts[index]
        target = self.column.values[nodes]
        if part is None:
            target[...] = self.column.missing
            return
        target[...] = part.values
        if part.pool is None or self.column.pool is None or len(self._places) == 1:
            return
        first_part, first_row, start = self._places[id(part.pool)]
        target += first_row * (part.values >= 0).astype(target.dtype)
        if index == first_part:
            ends = part.pool.offsets[1:]
            offsets, values = self.column.pool
            np.add(ends, start, out=offsets[first_row + 1 :][: len(ends)])
            values[start:][: len(part.pool.values)] = part.pool.values
