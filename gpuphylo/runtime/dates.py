"""Calendar dates as decimal years."""

import contextlib
import datetime
import math
import re

from gpuphylo.errors import InputError
from gpuphylo.runtime.options import shown

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"


def year_of(date: datetime.date) -> float:
    first, last = (datetime.date(date.year, *day).toordinal() for day in ((1, 1), (12, 31)))
    return date.year + (date.toordinal() - first) / (last + 1 - first)


def date_of(year: float) -> datetime.date:
    first, last = (datetime.date(int(year), *day).toordinal() for day in ((1, 1), (12, 31)))
    return datetime.date.fromordinal(first + int(year % 1 * (last + 1 - first)))


def _readings(text: str) -> set[datetime.date]:
    """All the days that the text may mean. A part that it lacks is filled in two ways."""
    from dateutil import parser

    if len(text) > 40 or not re.search(r"\d{4}", text):
        return set()
    orders = [False] if re.match(r"\d{4}", text) else [False, True]
    try:
        return {
            parser.parse(text, default=default, dayfirst=is_day_first, ignoretz=True).date()
            for default in (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 12, 28))
            for is_day_first in orders
        }
    except (ValueError, OverflowError):
        return set()


def decimal_year(date: object, option: str) -> float:
    """From a date, a decimal year, or the text of either."""
    if isinstance(date, datetime.date):
        return year_of(date)
    text = str(date).strip()
    if re.fullmatch(r"-?\d{1,4}([.,]\d*)?", text) and (text[:4].isdigit() or text != date):
        return float(text.replace(",", "."))
    days = sorted(_readings(text))
    if len(days) == 1:
        return year_of(days[0])
    is_whole = len(re.findall(r"\w+", text)) > 2
    fault = f"may be {days[0]} or {days[-1]}" if is_whole and days else "is no whole date"
    raise InputError(f"{option}: {shown(date)} {fault}. Write it as 2020-03-15, or as 2020.2.")


def year_in(text: str) -> float:
    """Of an annotation's ISO date or decimal year, and NaN for any other text."""
    try:
        return year_of(datetime.date.fromisoformat(text)) if "-" in text[1:] else float(text)
    except ValueError:
        return math.nan


def _middle(year: int, month: int = 0, day: int = 0) -> float:
    """A date that lacks its day, or its month too, stands in the middle of what it may mean."""
    return year_of(datetime.date(year, month or 7, day or (15 if month else 2)))


def _in_order(text: str, order: str) -> float:
    """`order` is that of a date that does not start with its year, "dmy" or "mdy"."""
    text = re.sub(r"[T ]\d?\d:\d\d.*", "", text)
    if found := re.fullmatch(r"(\d{4})(?:([-/.])(\d\d?|XX)(?:\2(\d\d?|XX))?)?", text, re.I):
        return _middle(
            *(int(part) if part and part.isdigit() else 0 for part in found.group(1, 3, 4))
        )
    if found := re.fullmatch(r"(\d{4}(?:-\d\d)*)/(\d{4}(?:-\d\d)*)", text):  # GenBank's range
        return (_in_order(found[1], order) + _in_order(found[2], order)) / 2
    if found := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return _middle(int(found[2]), int(found[1]))
    if found := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", text):
        first, second = int(found[1]), int(found[3])
        day, month = (first, second) if order == "dmy" else (second, first)
        return year_of(datetime.date(_with_century(found[4]), month, day))
    if not re.fullmatch(rf"\d{{8}}|(.*[^a-z])?({_MONTHS}).*", text, re.I):
        raise ValueError
    if found := re.fullmatch(r"(\d\d?\W?[a-z]+\W?|[a-z]{3}-)(\d\d)", text, re.I):
        text = f"{found[1]}{_with_century(found[2])}"  # Excel writes 15-Mar-20 and Mar-20
    days = _readings(text)
    if not days:
        raise ValueError
    return sum(map(year_of, days)) / len(days)


def _with_century(digits: str) -> int:
    """No sample comes from the future."""
    if len(digits) == 4:
        return int(digits)
    year = 2000 + int(digits)
    return year if year <= datetime.date.today().year else year - 100


def years_of_column(texts: list[str], title: str, source: str) -> list[float] | None:
    """None unless all are dates. One that can be read in only one way decides for the column."""
    is_titled = bool(re.search(r"date|collect|sampl|datum|fecha", title, re.I))
    are_numbers = all(re.fullmatch(r"\d+(\.\d+)?", text) for text in texts)
    if are_numbers and not all(
        re.fullmatch(r"(1[89]|20)\d\d[01]\d[0-3]\d", text) for text in texts
    ):
        return None
    # Lineages such as 4.1.10 look like dates with short years.
    if not is_titled and any(re.fullmatch(r"\d\d?([-.])\d\d?\1\d\d", text) for text in texts):
        return None
    readings = set()
    for order in ("dmy", "mdy"):
        with contextlib.suppress(ValueError):
            readings.add(tuple(_in_order(text, order) for text in texts))
    if len(readings) > 1:
        text = next(
            text for text, *both in zip(texts, *readings, strict=True) if len(set(both)) > 1
        )
        raise InputError(
            f"{source}: in {shown(text)}, the day or the month may come first, and no other date "
            "tells. Write the dates as 2020-03-15."
        )
    return list(readings.pop()) if readings else None
