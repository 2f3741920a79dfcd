"""One section of a report."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gpuphylo.errors import InputError
from gpuphylo.result import Result


class Figure(NamedTuple):
    view: str
    subject: Any
    options: Mapping[str, Any]

    @classmethod
    def of(cls, result: Result, **options: Any) -> "Figure":
        return cls(result._view, result, options)


class Section(NamedTuple):
    finding: str = ""
    figures: tuple[Figure, ...] = ()
    details: Any = None
    caution: str = ""
    casts_doubt: bool = False
    """Whether this is a verdict that the sample is too poor to rely on."""
    left_out: str = ""
    """Why it was not computed, although it applies."""


def made(makers: Mapping[str, Callable[[], Section | None]]) -> dict[str, Section]:
    """The sections that apply. One that does not fit in memory must not cost the others."""
    sections = {}
    for name, make in makers.items():
        try:
            section = make()
        except InputError as error:
            section = Section(left_out=str(error))
        if section is not None:
            sections[name] = section
    return sections
