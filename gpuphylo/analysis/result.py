"""What all results share: a table, a frame, a display and a plot."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar

from gpuphylo.runtime.arrays import Array

Table = dict[str, Any]


def table_of(rows: Sequence[object], names: Iterable[str]) -> Table:
    """A column for each named field of the rows."""
    return {name: [getattr(row, name) for row in rows] for name in names}


class Result:
    _view: ClassVar[str]
    """The function in `gpuphylo.views` that draws it, as `module.function`."""
    _numbered: ClassVar[tuple[str, ...]] = ()
    """Columns of indices, which printed tables count from 1."""

    def plot(self, ax: Any = None) -> Any:
        """Draw on Matplotlib axes, or in a new figure. Returns the axes."""
        from gpuphylo.views.figures import plot

        return plot(self._view, self, ax)

    def _summary(self) -> str:
        """The finding, in plain sentences."""
        raise NotImplementedError

    def _table(self) -> Table:
        raise NotImplementedError

    def _printed_table(self) -> Table:
        table = self._table()
        shifted: dict[str, Array] = {name: table[name] + 1 for name in self._numbered}
        return table | shifted

    def to_frame(self) -> Any:
        """The result's table as a pandas DataFrame; trees are indexed from 0."""
        import pandas

        return pandas.DataFrame(
            {name: list(c) if isinstance(c, Iterator) else c for name, c in self._table().items()}
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._summary()}>"

    def _repr_html_(self) -> str:
        from gpuphylo.views.display import result_html

        return result_html(type(self).__name__, self._summary(), self._table())
