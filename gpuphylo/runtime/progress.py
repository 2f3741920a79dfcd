"""A progress bar that appears only on long work, and only where somebody can see it."""

import sys
import time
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
        self._settings = {"desc": label, "total": total, "unit": unit}
        self._wanted = _has_viewer() if show is None else show
        self._due = time.monotonic() + (0 if show else DELAY_SECONDS)
        self._done = 0
        self._bar: Any = None

    def advance(self, amount: int = 1) -> None:
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif self._wanted and time.monotonic() >= self._due:
            self._bar = _bar_class()(
                initial=self._done, unit_scale=True, leave=False, **self._settings
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _bar_class() -> Any:
    """The widget where a notebook has widgets, else text, which notebooks show too."""
    from importlib.util import find_spec

    if "ipykernel" in sys.modules and find_spec("ipywidgets"):
        from tqdm.auto import tqdm as widget

        return widget
    from tqdm import tqdm

    return tqdm
