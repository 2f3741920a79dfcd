"""Figures: their look, and where they go.

A view is a function of a result and axes. It may carry a `size`, for a figure of its own.
"""

import contextlib
import importlib
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from gpuphylo.runtime.messages import printable

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")
BLUE, RED, GREY = COLOURS[0], COLOURS[5], "#666666"

View = Callable[..., None]
Size = tuple[float, float]

_STYLE = {
    "text.parse_math": False,  # a name such as $_{1 is text
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.hashsalt": "gpuphylo",
    "svg.fonttype": "none",  # these two keep text as text, which an editor can change
    "pdf.fonttype": 42,
    "agg.path.chunksize": 20_000,  # a huge tree is one very long path
}
_NO_DATES: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def sized(size: Callable[[Any], Size]) -> Callable[[View], View]:
    def attach(view: View) -> View:
        vars(view)["size"] = size
        return view

    return attach


def short(name: str, letters: int = 40) -> str:
    name = printable(name)
    return name if len(name) <= letters else name[: letters // 2] + "…" + name[1 - letters // 2 :]


def panels(ax: Any, rows: int, columns: int) -> list[Any]:
    """Replace `ax` by a grid of axes in its place."""
    ax.set_axis_off()
    if ax.get_subplotspec() is None:
        width, height = 1 / columns, 1 / rows
        corners = [(c * width, 1 - (r + 1) * height) for r in range(rows) for c in range(columns)]
        return [ax.inset_axes((x, y, 0.78 * width, 0.75 * height)) for x, y in corners]
    return [ax.figure.add_subplot(cell) for cell in ax.get_subplotspec().subgridspec(rows, columns)]


def log_x(ax: Any) -> None:
    """Matplotlib labels a logarithmic axis with formulas, which our style would show as text."""
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.xaxis.set_minor_formatter("")


def lay_out_now(ax: Any) -> None:
    """Give the axes their place in the figure, which otherwise happens only when it is drawn."""
    figure = ax.get_figure()
    while figure.figure is not figure:  # a part of a figure has no layout of its own
        figure = figure.figure
    if engine := figure.get_layout_engine():
        engine.execute(figure)


@contextlib.contextmanager
def _styled(name: str, result: Any) -> Iterator[tuple[View, Size]]:
    import matplotlib

    module, function = name.split(".")
    view = getattr(importlib.import_module(f"gpuphylo.views.{module}"), function)
    style: Any = _STYLE
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield view, view.size(result) if hasattr(view, "size") else (6.4, 4.2)


def plot(name: str, result: Any, ax: Any, **options: Any) -> Any:
    from matplotlib.text import Text

    if ax is None:
        from matplotlib import pyplot

        # The first figure switches a notebook's display on; inside the style, that would be undone.
        figure = pyplot.figure(layout="constrained")
    with _styled(name, result) as (view, size):
        if ax is None:
            figure.set_size_inches(size)
            ax = figure.subplots()
        view(result, ax, **options)
    for text in ax.findobj(Text):  # given axes have labels from before the style
        text.set_parse_math(False)
    return ax


def render(name: str, result: Any, format: str, options: Mapping[str, Any] | None = None) -> bytes:
    """The picture, drawn with no display, and the same bytes every time."""
    from matplotlib.figure import Figure

    with _styled(name, result) as (view, size):
        figure, picture = Figure(size, layout="constrained"), io.BytesIO()
        view(result, figure.subplots(), **(options or {}))
        figure.savefig(picture, format=format, dpi=130, metadata=_NO_DATES[format])
    return picture.getvalue()
