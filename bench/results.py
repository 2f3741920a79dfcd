"""What a benchmark yields, and how that is shown to a person.

A benchmark's `results()` yields its figures, as tables and sentences, and its targets. A published
one may list the Python packages that it races in `PACKAGES`, so that their versions are recorded.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from bench.common import machine


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    """Floats are shown to three significant digits."""


class Target(NamedTuple):
    """A demand of our own. A miss fails the run, and neither outcome goes on the page."""

    demand: str
    is_met: bool


Figure = Table | str
Results = Iterator[Figure | Target]


def markdown(figure: Figure) -> str:
    if isinstance(figure, str):
        return figure
    lines = []
    for row in (figure.header, ["---"] * len(figure.header), *figure.rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def show(results: Results, packages: Sequence[str] = ()) -> tuple[list[Figure], list[Target]]:
    """Prints each figure as it comes and the targets at the end, and returns both."""
    print(machine(packages), end="\n\n", flush=True)
    figures = []
    targets = []
    try:
        for result in results:
            if isinstance(result, Target):
                targets.append(result)
            else:
                figures.append(result)
                print(markdown(result), end="\n\n", flush=True)
    finally:  # a crash must not lose the verdicts so far
        for target in targets:
            print(f"- {'met' if target.is_met else 'MISSED'}: {target.demand}", flush=True)
    return figures, targets


def exit_on_miss(targets: Sequence[Target]) -> None:
    missed = [target.demand for target in targets if not target.is_met]
    if missed:
        raise SystemExit("Missed: " + "; ".join(missed))


def report(results: Results, packages: Sequence[str] = ()) -> None:
    """Prints everything, and then exits with 1 if a target was missed."""
    _, targets = show(results, packages)
    exit_on_miss(targets)
