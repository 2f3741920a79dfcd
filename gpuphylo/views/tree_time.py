"""Whether a tree is a time tree, and where its nodes and their intervals lie in time."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.dates import decimal_year, year_in, years_of_column
from gpuphylo.runtime.messages import note, quoted
from gpuphylo.runtime.options import choice, real_number
from gpuphylo.trees.annotation_keys import AGE_INTERVAL, DATE_INTERVAL
from gpuphylo.trees.dating import SAME_AGE, has_age, is_time_tree, is_ultrametric
from gpuphylo.trees.treeset import Tree, forest_of

YEARS_IN = {"years": 1.0, "months": 1 / 12, "days": 1 / 365.25, "Ma": 1e6}
_DATE_KEYS = ("num_date", "date")
# MrBayes gives both ages and heights, which are in substitutions. So ages are tried first.
_AGE_KEYS = (
    ("age", "age_median", "age_mean"),
    ("height", "CAheight_mean", "height_median", "height_mean"),
)
_DATE_IN_A_NAME = re.compile(
    r".*[|_/@ ](\d{4}[-/]\d\d[-/]\d\d|[12]\d{3}\.\d+|\d\d?[-/](?:\d\d?|[A-Za-z]{3})[-/]\d{4})"
    r"(?:[|_/@ ].*)?"
)
_YEAR_IN_A_NAME = re.compile(r".*[|_/@ ]((?:19|20)\d\d)")
_DATE_ROUNDING = 0.011  # TreeTime writes two decimals


class TimeOptions(NamedTuple):
    latest: Any = None
    youngest: float | None = None
    unit: str | None = None
    scale: float | None = None

    @property
    def given(self) -> str:
        """The first that the user has given, if any."""
        options = zip(("--latest", "--youngest", "--time-unit", "--time-scale"), self, strict=True)
        return next((option for option, value in options if value is not None), "")

    def check(self) -> None:
        if self.unit is not None:
            choice("time_unit", self.unit, tuple(YEARS_IN))
        if self.scale is not None:
            real_number("time_scale", self.scale, 1e-12, 1e15)
        if self.youngest is not None:
            real_number("youngest", self.youngest, 0, 1e15)
        if self.latest is not None:
            decimal_year(self.latest, "--latest")
            if self.youngest is not None or self.unit == "Ma":
                raise InputError("--latest gives a calendar; for ages, give only --youngest")


class TimeAxis(NamedTuple):
    x: Array
    """Each node's date, or minus its age."""
    is_calendar: bool
    title: str
    intervals: Array | None
    """The two ends of the interval of each node's `x`, or NaN."""
    interval_name: str


class _Line(NamedTuple):
    """A node's own date, or minus its own age, is `start` plus `slope` times its depth."""

    start: float
    slope: float
    error: float = 0


def _values(tree: Tree, key: str, width: int = 0) -> Array | None:
    """An annotation as numbers, with NaN for none. With a width, each node has so many."""
    if (values := tree.annotations.get(key)) is None:
        return None
    shape = (len(values), width) if width else (len(values),)
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, np.nan) if values.shape == shape else None
    years = np.full(shape, np.nan)
    for node, value in enumerate(values.tolist()):
        if width and isinstance(value, tuple) and len(value) == width:
            years[node] = [year_in(str(end)) for end in value]
        elif not width and isinstance(value, str):
            years[node] = year_in(value)
    return years


def _line_through(
    depths: Array, stated: Array | None, share: float, rounding: float
) -> _Line | None:
    """None if the stated times stray from the depths by more than this share of their range."""
    if stated is None or not (is_known := ~np.isnan(stated)).any():
        return None
    span = np.ptp(depths)
    depths = depths[is_known]
    stated = stated[is_known]
    slopes = [(1.0, share)]
    if len(np.unique(stated)) > 3 and np.ptp(depths) > 0:  # the lengths may have another unit
        slopes.append((float(np.polyfit(depths, stated, 1)[0]), 0.01))
    for slope, allowed in slopes:
        starts = stated - slope * depths
        start = float(np.median(starts))
        error = float(np.quantile(abs(starts - start), 0.9, method="higher"))
        # Where all lengths are below the dates' rounding, anything would fit.
        slack = min(rounding, 0.1 * slope * span) + SAME_AGE * slope * span
        if slope > 0 and error <= allowed * np.ptp(stated) + slack:
            return _Line(start, slope, error)
    return None


def _dates_in_names(tree: Tree, pattern: re.Pattern[str]) -> Iterator[Array]:
    """For each node. Nothing unless all tips have a date, and it can be read in only one way."""
    texts = [found[1] for found in map(pattern.fullmatch, tree.taxa) if found]
    if len(texts) < len(tree.taxa) or len(set(texts)) < 3:
        return
    of_taxa = np.array(list(map(year_in, texts)))
    if np.isnan(of_taxa).any():
        with contextlib.suppress(InputError):
            of_taxa = np.array(years_of_column(texts, "date", "") or of_taxa)
    codes = forest_of(tree).node_table.nodes
    if not np.isnan(of_taxa).any():
        yield np.where(codes >= 0, of_taxa[np.maximum(codes, 0)], np.nan)


def _stated_dates(tree: Tree) -> Iterator[Array]:
    """From the annotations, and then from the tips' names."""
    for key in _DATE_KEYS:
        if (dates := _values(tree, key)) is not None and len(np.unique(dates[dates > 0])) > 1:
            yield dates
    yield from _dates_in_names(tree, _DATE_IN_A_NAME)


def _own_dates(tree: Tree, depths: Array) -> _Line | None:
    for dates in _stated_dates(tree):
        if line := _line_through(depths, dates, 0.02, _DATE_ROUNDING):
            return line
    # A number such as 2004 may be no year, so it counts only where the lengths are those years.
    for years in _dates_in_names(tree, _YEAR_IN_A_NAME):
        if (line := _line_through(depths, years, 0.02, 0)) and line.slope == 1:
            return line
    return None


def _own_ages(tree: Tree, depths: Array) -> _Line | None:
    """A summary tree's nodes may stand at other heights than their means, so these fit loosely."""
    for keys in _AGE_KEYS:
        ages = (_values(tree, key) for key in keys)
        lines = [_line_through(depths, None if one is None else -one, 0.15, 0) for one in ages]
        if any(lines):
            return min(filter(None, lines), key=lambda line: line.error)
    return None


def _share_inside(x: Array, ends: Array) -> float:
    slack = 1e-3 * np.ptp(x)
    is_known = ~np.isnan(ends).any(axis=1)
    is_inside = (ends.min(axis=1) - slack <= x) & (x <= ends.max(axis=1) + slack)
    return float(is_inside[is_known].mean()) if is_known.any() else 0


def _stated_intervals(tree: Tree, pattern: re.Pattern[str]) -> dict[str, Array]:
    found = {key: _values(tree, key, 2) for key in tree.annotations if pattern.fullmatch(key)}
    return {
        key: ends for key, ends in found.items() if ends is not None and np.isfinite(ends).any()
    }


def _ages_by_intervals(tree: Tree, depths: Array, youngest: int) -> _Line:
    """The youngest tip is at 0, unless the intervals put the tree into the past."""
    at_present = _Line(-depths[youngest], 1.0)
    for ends in _stated_intervals(tree, AGE_INTERVAL).values():
        start = float(np.nanmedian(-ends.mean(axis=1) - depths))
        is_fossil = ends[youngest].min() > 1e-3 * np.ptp(depths)
        if is_fossil:
            start = -ends[youngest].mean() - depths[youngest]
        fits_now = _share_inside(at_present.start + depths, -ends) > 0.5 and not is_fossil
        if fits_now:
            break
        if start < at_present.start and _share_inside(start + depths, -ends) > 0.5:
            return _Line(start, 1.0)
    return at_present


def _interval_name(key: str) -> str:
    level = re.search(r"[\d.]+(?=%|_?HPD)", key)
    percent = f"{float(level[0]) * (100 if float(level[0]) < 1 else 1):g} % " if level else ""
    if "HPD" in key:
        return f"{percent}HPD intervals"
    return f"{percent}credibility intervals" if level else "confidence intervals"


def _best_intervals(
    tree: Tree, depths: Array, dates: _Line | None, ages: _Line
) -> tuple[str, Array] | None:
    """The key and the depths of those that hold their nodes best."""
    found = {}
    if dates:
        for key, ends in _stated_intervals(tree, DATE_INTERVAL).items():
            found[key] = (ends - dates.start) / dates.slope
    for key, ends in _stated_intervals(tree, AGE_INTERVAL).items():
        found[key] = (-ends - ages.start) / ages.slope
    of_ancestors = _values(tree, "CAheight_mean")
    if of_ancestors is not None and "CAheight_95%_HPD" in found:
        is_inner = forest_of(tree).node_table.nodes < 0
        if np.allclose(-(ages.start + ages.slope * depths)[is_inner], of_ancestors[is_inner]):
            return "CAheight_95%_HPD", found["CAheight_95%_HPD"]
    if not found:
        return None
    key = max(found, key=lambda key: (_share_inside(depths, found[key]) >= 0.5, key[:2] != "CA"))
    if _share_inside(depths, found[key]) < 0.25:
        note(f"The intervals under {quoted(key)} do not hold their nodes, and are not drawn.")
        return None
    return key, found[key]


def _require_agreement(tree: Tree, depths: Array, options: TimeOptions, years: float) -> None:
    """`years` is what one unit of the lengths is to stand for."""
    for dates in _stated_dates(tree):
        is_known = ~np.isnan(dates)
        stated = np.ptp(dates[is_known])
        by_lengths = years * np.ptp(depths[is_known])
        if not stated / 2 - _DATE_ROUNDING <= by_lengths <= 2 * stated + _DATE_ROUNDING:
            raise InputError(
                f"{forest_of(tree).metadata.describe(0)}: its own dates span {stated:.3g} years, "
                f"but its lengths give {by_lengths:.3g} if they are in {options.unit or 'years'}. "
                f"Drop {options.given}, or give the right --time-unit or --time-scale."
            )


def _calendar(
    tree: Tree, depths: Array, youngest: int, dates: _Line | None, options: TimeOptions
) -> tuple[_Line, str]:
    line = dates
    title = "Date"
    if line is None or options.unit or options.scale:
        years = YEARS_IN[options.unit or "years"] * (options.scale or 1)
        _require_agreement(tree, depths, options, years)
        last = line.start + line.slope * depths[youngest] if line else 0
        line = _Line(last - years * depths[youngest], years)
        title = f"Date (branch lengths taken as {options.unit or 'years'})"
    if options.latest is not None:
        start = decimal_year(options.latest, "--latest") - line.slope * depths[youngest]
        if dates and abs(start - line.start) > _DATE_ROUNDING:
            note(f"--latest moves the tree by {start - line.start:+.3g} years from its own dates.")
        line = line._replace(start=start)
    return line, title


def _before_present(ages: _Line, depth: float, options: TimeOptions) -> tuple[_Line, str]:
    """`depth` is that of the youngest tip."""
    scale = options.scale or 1
    line = _Line(ages.start * scale, ages.slope * scale)
    if options.youngest is not None:
        line = line._replace(start=-options.youngest - line.slope * depth)
    unit = options.unit or ("the tree's own unit" + (f" × {scale:g}" if scale != 1 else ""))
    return line, f"Time before present ({unit})"


def _has_ages_for_lengths(tree: Tree, ages: _Line | None) -> bool:
    forest = forest_of(tree)
    table = forest.node_table
    if ages is None and any(_values(tree, key) is not None for key in _DATE_KEYS):
        return False  # its dates do not fit its lengths, so those are divergences
    # A tree that was rooted anew has ages in some clades still, but none at its root.
    has_own_age = has_age(table, np.flatnonzero(table.nodes < 0))
    was_rerooted = has_own_age.any() and not (has_own_age[-1] or is_ultrametric(table)[0])
    return bool(is_time_tree(forest)[0] and not was_rerooted)


def time_axis(tree: Tree, depths: Array, options: TimeOptions) -> TimeAxis | None:
    """None for a tree that is no time tree, by its own word or the user's."""
    forest = forest_of(tree)
    has_lengths = not np.isnan(tree.lengths[:-1]).any() and 1e-12 < np.ptp(depths) < 1e15
    dates = _own_dates(tree, depths) if has_lengths else None
    if not (has_lengths and (tree.rooted or dates)):
        if options.given:
            raise InputError(
                f"{forest.metadata.describe(0)}: {options.given} needs a rooted tree whose branch "
                "lengths are times."
            )
        return None
    youngest = int(np.argmax(np.where(forest.node_table.nodes >= 0, depths, -np.inf)))
    ages = _own_ages(tree, depths)
    if not (dates or options.given or _has_ages_for_lengths(tree, ages)):
        return None
    ages = ages or _ages_by_intervals(tree, depths, youngest)
    wants_ages = options.youngest is not None or options.unit == "Ma"
    is_calendar = options.latest is not None or (dates is not None and not wants_ages)
    if is_calendar:
        line, title = _calendar(tree, depths, youngest, dates, options)
    else:
        line, title = _before_present(ages, depths[youngest], options)
    x = line.start + line.slope * depths
    if (best := _best_intervals(tree, depths, dates, ages)) is None:
        return TimeAxis(x, is_calendar, title, None, "")
    key, ends = best
    return TimeAxis(x, is_calendar, title, line.start + line.slope * ends, _interval_name(key))
