"""The methods of everything whose picture is a tree."""

from typing import Any, ClassVar

from gpuphylo.runtime.options import choice
from gpuphylo.runtime.output_check import PICTURE_FORMATS


class Drawable:
    _view: ClassVar[str]
    """The function in `gpuphylo.views` that draws it, as `module.function`."""

    def plot(
        self,
        ax: Any = None,
        *,
        min_support: float | None = None,
        highlight: Any = (),
        cladogram: bool = False,
        ladderize: bool = True,
        color_by: str | None = None,
        metadata: Any = None,
        latest: Any = None,
        circular: bool = False,
        italic: bool = False,
        underscores: bool = True,
        **more: Any,
    ) -> Any:
        """Draw the tree, with the support and the intervals that it carries.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made, which grows until all labels fit.
        min_support : float, optional
            Hide support below this. Of several values on a branch, the first decides.
        highlight : str, iterable of str or pathlib.Path
            Taxa to mark, such as rogues.
        cladogram : bool
            Line up the tips. Otherwise a tree with lengths is drawn to scale.
        ladderize : bool
            Whether the smaller clade of each node goes on top.
        color_by : str, optional
            Colour the branches by this column of `metadata`, or else by this annotation.
        metadata : path, pandas.DataFrame or mapping, optional
            A table whose first column, or index, is the taxon.
        latest : str, float or datetime.date, optional
            The youngest tip's date, as "2020-03-15" or 2020.2. Lengths are then taken for years.
        circular : bool
            Put the root in the middle, and the tips around it.
        italic : bool
            Set the names of the taxa in italics.
        underscores : bool
            Whether underscores in those names stay. Otherwise they are drawn as blanks.
        more : dict
            For a `Diff`, `tanglegram=True` draws the trees face to face, and joins their tips.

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
            color_by=color_by,
            metadata=metadata,
            latest=latest,
            circular=circular,
            italic=italic,
            underscores=underscores,
            **more,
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
