"""A progress bar that appears only on long work, and only where somebody can see it."""

import sys
import warnings
from typing import Any, Self

from gpuphylo.runtime.messages import duration_text, note

DELAY_SECONDS = 1.0
_SECONDS_WORTH_A_NOTE = 30


def announce_cost(what: str, seconds: float, alternative: str) -> None:
    """Before work that is quadratic by nature, say how long it will take if that is long."""
    if seconds >= _SECONDS_WORTH_A_NOTE:
        note(f"{what}, which will take {duration_text(seconds)}. {alternative}")


def _has_viewer() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """`show` is True (always), False (never) or None (in a terminal or a notebook)."""

    def __init__(self, label: str, total: int | None, unit: str, show: bool | None) -> None:
        self._bar: Any = None
        if _has_viewer() if show is None else show:
            with warnings.catch_warnings(action="ignore"):  # of a notebook that has no widgets
                from tqdm.auto import tqdm

            delay = 0 if show else DELAY_SECONDS
            self._bar = tqdm(
                desc=label, total=total, unit=unit, unit_scale=True, leave=False, delay=delay
            )

    def advance(self, amount: int = 1) -> None:
        if self._bar is not None:
            self._bar.update(amount)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
