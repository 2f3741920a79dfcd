"""Figures: their look, and where they go.

A view is a function of a result and axes. It may carry a `size`, for a figure of its own.
"""

import contextlib
import importlib
import io
import math
import threading
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import counted, listed, printable, quoted, warn
from gpuphylo.runtime.options import real_number

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")
BLUE, RED, GREY, INK = COLOURS[0], COLOURS[5], "#666666", "#222222"

SMALLEST_POINTS = 5
POINTS_IN_A_CM = 72 / 2.54
MOST_NAMED_TREES = 50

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
_ONE_AT_A_TIME = threading.RLock()  # Matplotlib has one set of settings for all threads
_VIEWS_OF_TREES = ("tree", "tree_cloud", "tree_pairs")  # they see to their own size
_MOST_LETTERS = 1000
_MOST_PIXELS = 50e6
_MOST_PIXELS_IF_ASKED = 1e9
_PRINT_DPI = 300
_MOST_PIXELS_IN_A_CLOUD = 5e6
_USUAL_LABEL_POINTS = 170
_OWN_FIGURES: weakref.WeakKeyDictionary[Any, Size] = weakref.WeakKeyDictionary()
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


def as_label(name: str) -> str:
    """The page grows to fit a name. Only one that no page could hold is cut."""
    name = printable(name)
    if len(name) <= _MOST_LETTERS:
        return name
    warn(
        f"{quoted(name)} has over {_MOST_LETTERS:,} letters, so the drawing leaves out its middle."
    )
    return f"{name[: _MOST_LETTERS // 2]}…{name[-_MOST_LETTERS // 2 :]}"


def legend(ax: Any, handles: list[Any], names: list[str], **settings: Any) -> Any:
    made = ax.legend(handles, ["name"] * len(names), **settings)
    for text, name in zip(made.get_texts(), names, strict=True):
        text.set_text(as_label(name))  # as a label, a name that starts with _ would be left out
    return made


def panels(ax: Any, rows: int, columns: int, **ratios: Any) -> list[Any]:
    """Replace `ax` by a grid of axes in its place."""
    ax.set_axis_off()
    if ax.get_subplotspec() is None:
        width, height = 1 / columns, 1 / rows
        corners = [(c * width, 1 - (r + 1) * height) for r in range(rows) for c in range(columns)]
        return [ax.inset_axes((x, y, 0.78 * width, 0.75 * height)) for x, y in corners]
    grid = ax.get_subplotspec().subgridspec(rows, columns, **ratios)
    return [ax.figure.add_subplot(cell) for cell in grid]


def may_grow(ax: Any) -> bool:
    """A figure that the user made keeps its size."""
    return ax.figure in _OWN_FIGURES


def page_of(ax: Any) -> Size | None:
    """The width and height that were asked for, in points, or NaN. None on a user's figure."""
    return _OWN_FIGURES.get(ax.figure)


def _asked_page(options: dict[str, Any]) -> Size:
    """It takes the two out of the options."""
    width, height = (
        math.nan if (cm := options.pop(name, None)) is None else real_number(name, cm, 3, 490)
        for name in ("width", "height")
    )
    return width * POINTS_IN_A_CM, height * POINTS_IN_A_CM


def _shrink_text(figure: Any, factor: float) -> None:
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_fontsize(max(text.get_fontsize() * factor, SMALLEST_POINTS))


def warn_of_missing_glyphs(texts: Iterable[str]) -> None:
    from matplotlib import font_manager, rcParams

    missing = set("".join(texts).replace("\n", ""))
    for family in rcParams["font.family"]:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        missing -= set(map(chr, font_manager.get_font(path).get_charmap()))
    if missing:
        warn(
            f"the font has no glyph for {counted(len(missing), 'character')} "
            f"({listed(sorted(missing), 5)}), so PNG and PDF show boxes. Write SVG, which leaves "
            "that to the viewer, or add a font to font.family in your matplotlibrc."
        )


def _widen_for_names(figure: Any) -> None:
    from gpuphylo.views.label_placement import text_width

    for ax in figure.axes:
        texts = [*ax.get_yticklabels(), *(ax.legend_.get_texts() if ax.legend_ else ())]
        widest = max((text_width(text.get_text(), text.get_size()) for text in texts), default=0)
        figure.set_figwidth(figure.get_figwidth() + max(widest - _USUAL_LABEL_POINTS, 0) / 72)


def bin_edges(values: Any, bins: int) -> list[float]:
    """Values that differ only by rounding get one bar."""
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        half = 0.05 * abs(high) or 0.5
        return [low + half * k / 5 for k in range(-5, 6, 2)]
    return [low + (high - low) * k / bins for k in range(bins)] + [high]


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
def _styled() -> Iterator[None]:
    import matplotlib

    style: Any = _STYLE
    with _ONE_AT_A_TIME, matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        # A page that is too small gets an error of ours.
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        yield


def _draw(name: str, result: Any, ax: Any, figure: Any, options: Mapping[str, Any]) -> Any:
    """On `ax`, or else on the whole of a new `figure`."""
    from matplotlib.text import Text

    module, function = name.split(".")
    view = getattr(importlib.import_module(f"gpuphylo.views.{module}"), function)
    options = {**getattr(result, "_page", {}), **options}
    options.pop("dpi", None)
    page = _asked_page(options)
    is_free = all(map(math.isnan, page))
    if figure is None and not is_free:
        raise InputError("width and height size a new figure, and cannot go with ax")
    usual = view.size(result) if hasattr(view, "size") else (6.4, 4.2)
    factors = [side / 72 / inches for side, inches in zip(page, usual, strict=True)]
    factor = min((one for one in factors if not math.isnan(one)), default=1)
    if figure is not None:
        sides = zip(usual, factors, strict=True)
        figure.set_size_inches([inches * (factor if math.isnan(f) else f) for inches, f in sides])
        ax = figure.subplots()
        _OWN_FIGURES[figure] = page
    view(result, ax, **options)
    if figure is not None and module not in _VIEWS_OF_TREES:
        if is_free:
            _widen_for_names(figure)
        elif factor < 1:
            _shrink_text(figure, factor)
    _OWN_FIGURES.pop(ax.figure, None)
    for text in ax.findobj(Text):  # given axes have labels from before the style
        text.set_parse_math(False)
    warn_of_missing_glyphs(text.get_text() for text in ax.figure.findobj(Text))
    return ax


def plot(name: str, result: Any, ax: Any, **options: Any) -> Any:
    figure = None
    if ax is None:
        from matplotlib import pyplot

        # The first figure switches a notebook's display on; inside the style, that would be undone.
        figure = pyplot.figure(layout="constrained")
    with _styled():
        return _draw(name, result, ax, figure, options)


def render(name: str, result: Any, format: str, options: Mapping[str, Any] | None = None) -> bytes:
    """The picture, drawn with no display, and the same bytes every time."""
    from matplotlib.figure import Figure

    with _styled():
        figure = Figure(layout="constrained")
        picture = io.BytesIO()
        _draw(name, result, None, figure, options or {})
        # In SVG and PDF, only clouds of points and lines are pixels, and those should print well.
        area = figure.get_size_inches().prod()
        settings = dict[str, Any]()
        dpi = min(250, math.sqrt(_MOST_PIXELS_IN_A_CLOUD / area))
        if format == "png":
            dpi = min(
                _PRINT_DPI, math.sqrt(_MOST_PIXELS / area), 65_000 / figure.get_size_inches().max()
            )
        if (asked := {**getattr(result, "_page", {}), **(options or {})}.get("dpi")) is not None:
            dpi = real_number("dpi", asked, 10, math.floor(math.sqrt(_MOST_PIXELS_IF_ASKED / area)))
        if format == "png":
            settings["pil_kwargs"] = {
                "compress_level": 6 if area * dpi**2 < 7e6 else 1
            }  # for speed
        figure.savefig(picture, format=format, dpi=int(dpi), metadata=_NO_DATES[format], **settings)
    return picture.getvalue()
