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
        label_by: str | None = None,
        taxon_column: str | int | None = None,
        youngest: float | None = None,
        time_unit: str | None = None,
        time_scale: float | None = None,
        midpoint: bool = False,
        break_long: bool = False,
        support_from: int | str | None = None,
        width: float | None = None,
        height: float | None = None,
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
            A table with a row for each taxon.
        latest : str, float or datetime.date, optional
            The youngest tip's date, as "2020-03-15" or 2020.2. By default the tree's own.
        circular : bool
            Put the root in the middle, and the tips around it.
        italic : bool
            Set the names of the taxa in italics.
        underscores : bool
            Whether underscores in those names stay. Otherwise they are drawn as blanks.
        label_by : str, optional
            Show the tips under this column of `metadata`. Two may share a label.
        taxon_column : str or int, optional
            The column of `metadata` that has the taxa. By default, the one that matches them.
        youngest : float, optional
            The youngest tip's age. By default it follows from the tree's own ages.
        time_unit : {"years", "months", "days", "Ma"}, optional
            The unit of the lengths. With `latest`, it is years by default.
        time_scale : float, optional
            Multiply the lengths by this first, as by 100 for MCMCtree's unit of 100 Ma.
        midpoint : bool
            Root the picture at the tree's midpoint.
        break_long : bool
            Shorten outlying branches, with a break and their length.
        support_from : int or str, optional
            Show this part of labels such as `88.5/97`, from 1, or this annotation.
        width, height : float, optional
            Of a new figure, in centimetres. Text keeps at least 5 points, and an error says what
            size the taxa need if they cannot fit.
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
            label_by=label_by,
            taxon_column=taxon_column,
            youngest=youngest,
            time_unit=time_unit,
            time_scale=time_scale,
            midpoint=midpoint,
            break_long=break_long,
            support_from=support_from,
            width=width,
            height=height,
            **more,
        )

    def to_image(self, format: str = "png", **options: Any) -> bytes:
        """The picture that `plot` draws, made without a display.

        Parameters
        ----------
        format : {"png", "svg", "pdf"}
            The kind of file. SVG and PDF keep text as text.
        options : dict
            Any keywords of `plot`, and `dpi`. PNG has 300 by default, and at most 50 megapixels.

        Returns
        -------
        bytes
            The contents of the file, which are the same every time.
        """
        from gpuphylo.views.figures import render

        return render(self._view, self, choice("format", format, PICTURE_FORMATS), options)
