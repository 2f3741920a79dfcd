"""One kind of value for every node, such as branch lengths or labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray, joined_offsets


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


class JoinedColumn:
    """The same column of several node tables, joined end to end. Threads may copy the parts."""

    def __init__(self, parts: Sequence[Column | None], nodes: int) -> None:
        self._parts = parts
        model = next(part for part in parts if part is not None)
        # Tables that were cut from one table share its pool, which is then copied only once.
        pools = {id(part.pool): part.pool for part in parts if part and part.pool is not None}
        first_rows = np.cumsum([0, *(len(pool.offsets) - 1 for pool in pools.values())])
        self._first_row = dict(zip(pools, first_rows.tolist(), strict=False))
        pool = model.pool
        if len(pools) > 1:
            pool = RaggedArray(
                joined_offsets([one.offsets for one in pools.values()]),
                np.concatenate([one.values for one in pools.values()]),
            )
        values = np.empty((nodes, *model.values.shape[1:]), model.values.dtype)
        self.column = Column(values, model.missing, pool)

    def copy_part(self, index: int, nodes: slice) -> None:
        part = self._parts[index]
        target = self.column.values[nodes]
        if part is None:
            target[...] = self.column.missing
        elif shift := self._first_row.get(id(part.pool), 0):
            target[...] = np.where(part.values < 0, -1, part.values + shift)
        else:
            target[...] = part.values
