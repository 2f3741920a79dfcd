"""Calendar dates as decimal years."""

import datetime
import re

from gpuphylo.errors import InputError
from gpuphylo.runtime.options import shown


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
    fault = f"may be {days[0]} or {days[-1]}" if days else "is no whole date"
    raise InputError(f"{option}: {shown(date)} {fault}. Write it as 2020-03-15, or as 2020.2.")
