"""What all results share: a summary, a table, a display in notebooks, and a plot."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, TypeAlias

from gpuphylo.runtime.options import choice
from gpuphylo.runtime.output_check import PICTURE_FORMATS
from gpuphylo.trees.drawable import Drawable

SCREEN_DPI = 130

Table: TypeAlias = dict[str, Any]


def table_of(rows: Sequence[object], names: Iterable[str]) -> Table:
    """A column for each named field of the rows."""
    return {name: [getattr(row, name) for row in rows] for name in names}


class TabularResult:
    @property
    def summary(self) -> str:
        """The finding, in plain sentences."""
        raise NotImplementedError

    def to_columns(self) -> Table:
        """The result's table without pandas.

        Returns
        -------
        dict
            An iterable of values for each column's name. Trees are indexed from 0.
        """
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The result's table.

        Returns
        -------
        pandas.DataFrame
            Trees are indexed from 0.
        """
        import pandas

        columns = self.to_columns().items()
        return pandas.DataFrame({n: list(c) if isinstance(c, Iterator) else c for n, c in columns})

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary}>"

    def _repr_html_(self) -> str:
        from gpuphylo.views.display import result_html

        return result_html(type(self).__name__, self.summary, self.to_columns())


class Result(TabularResult):
    _view: ClassVar[str]
    """The function in `gpuphylo.views` that draws it, as `module.function`."""

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the result.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        options : dict
            `width` and `height` give a new figure's size in centimetres. Tree space also takes
            `metadata`, a table with a row for each tree's name, and `color_by`, its column.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from gpuphylo.views.figures import plot

        return plot(self._view, self, ax, **options)

    def to_image(self, format: str = "png", **options: Any) -> bytes:
        """The picture that `plot` draws, made without a display.

        Parameters
        ----------
        format : {"png", "svg", "pdf"}
            The kind of file.
        options : dict
            Any keywords of `plot`, and `dpi`. PNG has 300 by default, and at most 50 megapixels.

        Returns
        -------
        bytes
            The contents of the file, which are the same every time.
        """
        from gpuphylo.views.figures import render

        return render(self._view, self, choice("format", format, PICTURE_FORMATS), options)


class TreeResult(Drawable, Result):
    """A result whose picture is a tree."""
