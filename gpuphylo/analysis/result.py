"""What all results share: a summary, a table, a display in notebooks, and a plot."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, TypeAlias

from gpuphylo.runtime.options import choice
from gpuphylo.runtime.output_check import PICTURE_FORMATS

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

    def plot(self, ax: Any = None) -> Any:
        """Draw the result.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from gpuphylo.views.figures import plot

        return plot(self._view, self, ax)

    def to_image(self, format: str = "png") -> bytes:
        """The picture that `plot` draws, made without a display.

        Parameters
        ----------
        format : {"png", "svg", "pdf"}
            The kind of file.

        Returns
        -------
        bytes
            The contents of the file, which are the same every time.
        """
        from gpuphylo.views.figures import render

        return render(self._view, self, choice("format", format, PICTURE_FORMATS))


class TreeResult(Result):
    """A result whose picture is a tree."""

    def plot(
        self,
        ax: Any = None,
        *,
        min_support: float | None = None,
        highlight: Any = (),
        cladogram: bool = False,
        ladderize: bool = True,
    ) -> Any:
        """Draw the tree.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made, of a size that suits the tree.
        min_support : float, optional
            Hide support below this. Of several values on a branch, the first decides.
        highlight : str, iterable of str or pathlib.Path
            Taxa to mark, such as rogues.
        cladogram : bool
            Line up the tips. Otherwise a tree with lengths is drawn to scale.
        ladderize : bool
            Whether the smaller clade of each node goes on top.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from gpuphylo.views.figures import plot

        return plot(
            self._view,
            self,
            ax,
            min_support=min_support,
            highlight=highlight,
            cladogram=cladogram,
            ladderize=ladderize,
        )

    def to_image(self, format: str = "png", **options: Any) -> bytes:
        """The picture that `plot` draws, made without a display.

        Parameters
        ----------
        format : {"png", "svg", "pdf"}
            The kind of file. SVG and PDF keep text as text.
        options : dict
            Any keywords of `plot`.

        Returns
        -------
        bytes
            The contents of the file, which are the same every time.
        """
        from gpuphylo.views.figures import render

        return render(self._view, self, choice("format", format, PICTURE_FORMATS), options)
