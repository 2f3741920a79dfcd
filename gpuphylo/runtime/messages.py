"""Notes, warnings, and the wording of users' text and figures inside them."""

import contextlib
import contextvars
import difflib
import logging
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from gpuphylo.errors import InputWarning

Item = TypeVar("Item")
log = logging.getLogger("gpuphylo")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_LONGEST_NAME = 80
_is_repeating = contextvars.ContextVar("is_repeating", default=False)
_first_number = contextvars.ContextVar("first_number", default=0)


def note(text: str) -> None:
    """Say something that needs no action. The command line shows it; Python logs it."""
    if not _is_repeating.get():
        log.info("%s", text)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """For work that is done a second time, whose notes and warnings have been given already."""
    token = _is_repeating.set(True)
    try:
        yield
    finally:
        _is_repeating.reset(token)


def silently(items: Iterator[Item]) -> Iterator[Item]:
    """Makes each item `silenced`, but leaves what is done with it as it is."""
    while True:
        with silenced():
            try:
                item = next(items)
            except StopIteration:
                return
        yield item


def warn(text: str) -> None:
    """Warn, blaming the first caller outside the package."""
    if _is_repeating.get():
        return
    level = 1
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level = level + 1
        frame = frame.f_back
    warnings.warn(text, InputWarning, stacklevel=level)


def printable(text: str) -> str:
    """`text` with control codes spelled out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quoted(name: str) -> str:
    shown = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."
    return f"'{printable(shown)}'"


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    more = len(names) - most
    shown = ", ".join(map(quoted, names[:most]))
    return f"{shown} and {more:,} more" if more > 0 else shown


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def advice(remedies: Sequence[str]) -> str:
    """One sentence that offers each of the remedies."""
    text = ", or ".join(filter(None, (", ".join(remedies[:-1]), *remedies[-1:])))
    return f"{text[:1].upper()}{text[1:]}." if text else ""


def size_text(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.0f} {unit}" if unit == "bytes" else f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:,.1f} PiB"


def duration_text(seconds: float) -> str:
    """For an estimate."""
    if seconds < 0.01:
        return "under 0.01 s"
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"about {seconds / size:,.0f} {unit}"
    return f"about {float(f'{seconds:.2g}'):g} s"


def near_matches(names: Sequence[str], known: Iterable[str]) -> str:
    """A sentence that pairs the first few of `names` with look-alikes in `known`, or nothing."""
    by_folded = {name.casefold(): name for name in known}
    pairs = []
    for name in names[:3]:
        folded = name.casefold()
        # difflib takes microseconds a candidate, so a huge list is first cut to likely ones.
        pool = list(by_folded)
        if len(pool) > 5000:
            pool = [key for key in pool if key[:4] == folded[:4] or key[-4:] == folded[-4:]][:5000]
        close = [folded] if folded in by_folded else difflib.get_close_matches(folded, pool, 1, 0.7)
        if close:
            pairs.append(f"{quoted(name)} is close to {quoted(by_folded[close[0]])}")
    return f" Check the spelling: {'; '.join(pairs)}." if pairs else ""


@contextlib.contextmanager
def counting_from_1() -> Iterator[None]:
    """For the command line. Python counts trees and clusters from 0."""
    token = _first_number.set(1)
    try:
        yield
    finally:
        _first_number.reset(token)


def number_of(index: int) -> int:
    """As the user's interface counts."""
    return index + _first_number.get()


def tree_at(index: int) -> str:
    return f"tree {index + 1}" if _first_number.get() else f"the tree at index {index}"
