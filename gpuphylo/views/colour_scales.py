"""Colours for values, and their legend: a gradient for numbers and dates, or else categories."""

import collections
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, ScaledTranslation

from gpuphylo.errors import InputError
from gpuphylo.io.tables.metadata import TaxonTable
from gpuphylo.runtime.dates import years_of_column
from gpuphylo.runtime.messages import counted, listed, note, quoted
from gpuphylo.trees.labels import number_in
from gpuphylo.views.figures import COLOURS, as_label, legend
from gpuphylo.views.tree_scales import calendar_ticks

NO_VALUE = "#969696"
PALETTE = (
    *COLOURS[:6],
    "#5B1A8B",
    "#8FD400",
    "#7A3E00",
    "#FF1FC0",
    "#1A1AFF",
    "#B2002D",
    "#00E0C0",
    "#505F00",
)
"""Okabe and Ito's come first. None is near grey or black, or too faint for a thin line."""
OTHER = "#000000"
_SHADES = 64
_MOST_CODES = 7
_MISSING = {"", "na", "n/a", "nan", "none", "null", "<na>", "nat", "?", "-", "#n/a", "xxxx-xx-xx"}
_MISSING |= {"unknown", "missing", "not collected", "not provided", "not applicable"}
_CODE_TITLE = re.compile(
    r"(\b|_)(lineage|clade|cluster|group|\w*type|code|batch|st|id)s?(\b|_)", re.I
)
_COLOUR_TITLE = re.compile(r"colou?r", re.I)


def _in_order(name: str) -> list[Any]:
    """So that 2 comes before 10."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [[int(part) if k % 2 else part for k, part in enumerate(parts)], name]


class Categories:
    def __init__(
        self, title: str, values: list[Any], given: Mapping[str, str] | None = None
    ) -> None:
        """`given` are the user's own colours for them."""
        counts = collections.Counter(values)
        names = sorted((name for name, _ in counts.most_common(len(PALETTE))), key=_in_order)
        self.title = title
        self._colours = dict(given or zip(names, PALETTE, strict=False))
        self._others = len(counts.keys() - self._colours.keys())
        if self._others:
            rare = counted(self._others, "is", "are")
            note(
                f"Of the {len(counts):,} values of {quoted(title)}, the rarest {rare} drawn as one."
            )

    def colour(self, value: Any) -> str:
        return NO_VALUE if value is None else self._colours.get(value, OTHER)

    def explain(self, ax: Any, height: float, grey: str) -> Any:
        """`grey` is what grey stands for, if anything is grey."""
        entries = [(name, self._colours[name]) for name in sorted(self._colours, key=_in_order)]
        if self._others:
            entries.append((f"Other ({self._others:,})", OTHER))
        if grey:
            entries.append((grey, NO_VALUE))
        return legend(
            ax,
            [Line2D([], [], color=colour, marker="o", markersize=5) for _, colour in entries],
            [name for name, _ in entries],
            title=as_label(self.title),
            alignment="left",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + int(13 * (len(entries) + 1) / height),
            fontsize=8,
            title_fontsize=8,
        )


class Gradient:
    def __init__(self, title: str, values: list[Any], are_dates: bool = False) -> None:
        self.title = title
        self._are_dates = are_dates
        self._are_whole = all(value.is_integer() for value in values)
        # The brightest yellow of viridis is too faint on white.
        shades = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, _SHADES)))
        self._mapping = ScalarMappable(colors.Normalize(min(values), max(values)), shades)

    def colour(self, value: Any) -> str:
        return NO_VALUE if value is None else colors.to_hex(tuple(self._mapping.to_rgba(value)))

    def explain(self, ax: Any, height: float, grey: str) -> Any:
        in_points = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans
        corner = in_points + ScaledTranslation(1, 1, ax.transAxes)
        length = min(0.8 * height, 150)
        inset = ax.inset_axes((14, -length - 4, 9, length), transform=corner)
        bar = ax.figure.colorbar(self._mapping, inset)
        bar.set_label(as_label(self.title) + (f" (grey: {grey.lower()})" if grey else ""), size=8)
        bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=self._are_whole)
        if self._are_dates:
            ticks = calendar_ticks(*self._mapping.get_clim(), 5)
            bar.set_ticks(list(ticks), labels=list(ticks.values()))
        bar.outline.set_visible(False)
        inset.tick_params(labelsize=8)
        return inset


class OwnColours:
    """The values are colours, so only grey needs a legend."""

    def colour(self, value: Any) -> str:
        return NO_VALUE if value is None else colors.to_hex(value)

    def explain(self, ax: Any, height: float, grey: str) -> Any:
        return Categories("", []).explain(ax, height, grey) if grey else None


Scale: TypeAlias = Categories | Gradient | OwnColours


def _are_colours(title: str, texts: Sequence[str]) -> bool:
    """Words such as "red" may be a trait's states, so they need a title that says colour."""
    if _COLOUR_TITLE.search(title):
        return all(
            not text[0].isdigit() and text[1:] and colors.is_color_like(text) for text in texts
        )
    return all(re.fullmatch(r"#[0-9a-fA-F]{6}", text) for text in texts)


def _as_numbers(texts: list[str], source: str) -> list[float] | None:
    """None for text, which includes codes such as 007, or 4.1 beside 4.10."""
    numbers = [number_in(text.replace(",", ".")) for text in texts]
    if np.isnan(numbers).any() or any(re.match(r"0\d", text) for text in texts):
        return None
    spellings = {text.removesuffix(".0") for text in texts}
    if len(set(numbers)) < len(spellings):
        return None
    marked = [text for text in texts if "," in text]
    if marked and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text) for text in marked):
        raise InputError(
            f"{source}: in {quoted(marked[0])}, the comma may mark thousands or decimals. Save "
            "the numbers with a decimal point, and no thousands mark."
        )
    return numbers


def scale_for(title: str, texts: Sequence[str], source: str) -> tuple[Scale, list[Any]]:
    """The scale, and the value that it takes for each text: None where one is missing."""
    known = sorted({text for text in texts if text.casefold() not in _MISSING})
    if not known:
        raise InputError(f"{source}: {quoted(title)} has no value for any taxon of the tree.")
    if "NA" in texts and all(re.fullmatch(r"[A-Z]{2,3}", text) for text in known):
        known.append("NA")  # among codes of regions, it is North America or Namibia
    as_they_are = dict(zip(known, known, strict=True))
    values = list(map(as_they_are.get, texts))
    if _are_colours(title, known):
        return OwnColours(), values
    dates = years_of_column(known, title, source)
    numbers = dates or (None if _CODE_TITLE.search(title) else _as_numbers(known, source))
    # A few whole numbers are more likely the names of groups than measures.
    are_codes = (
        not dates and len(known) <= _MOST_CODES and all(n.is_integer() for n in numbers or ())
    )
    if numbers is None or are_codes or len(set(numbers)) == 1:
        return Categories(title, [value for value in values if value is not None]), values
    number_of = dict(zip(known, numbers, strict=True))
    return Gradient(title, numbers, bool(dates)), list(map(number_of.get, texts))


def scale_of_column(
    table: TaxonTable, column: int, noun: tuple[str, str]
) -> tuple[Scale, list[Any]]:
    """As in Microreact, a column such as `host__colour` gives the colours of `host`."""
    title = table.header[column]
    scale, values = scale_for(title, table.texts(column), table.name)
    companion = re.compile(re.escape(title) + r"[ _.]*colou?r", re.I)
    for other, other_title in enumerate(table.header):
        if title and companion.fullmatch(other_title) and isinstance(scale, Categories):
            pairs = zip(values, table.texts(other), strict=True)
            given = {value: colour for value, colour in pairs if value and colour}
            if given and _are_colours(other_title, list(given.values())):
                scale = Categories(title, list(filter(None, values)), given)
    if lacking := [name for name, value in zip(table.taxa, values, strict=True) if value is None]:
        some = counted(len(lacking), *noun)
        note(f"{table.name} has no value for {some}, drawn in grey: {listed(lacking, 3)}.")
    return scale, values
