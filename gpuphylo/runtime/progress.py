"""A progress bar that appears only on long work, and only where somebody can see it."""

import contextlib
import sys
import time
import warnings
from collections.abc import Iterator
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


@contextlib.contextmanager
def _pausing_for_compiler(bar: Any, label: str) -> Iterator[None]:
    """While numba compiles, the bar says so. That time is then left out of its rate."""
    from numba.core import event

    class Listener(event.Listener):
        depth = 0  # a kernel's helpers are compiled within it
        since = 0.0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                self.since = time.time()
                bar.delay = 0
                bar.bar_format = "{desc}"
                bar.set_description_str(f"{label}: compiling its kernels, which is done only once")

        def on_end(self, _: Any) -> None:
            self.depth = max(self.depth - 1, 0)
            if not self.depth and self.since:
                paused = time.time() - self.since
                bar.start_t += paused
                bar.last_print_t += paused
                bar.bar_format = None
                bar.set_description_str(label)

    with event.install_listener("numba:compile", Listener()):
        yield


class Progress:
    """`show` is True (always), False (never) or None (in a terminal or a notebook)."""

    def __init__(self, label: str, total: int | None, unit: str, show: bool | None) -> None:
        self._bar: Any = None
        self._label = label
        self._exits = contextlib.ExitStack()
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
        if self._bar is not None:
            self._exits.enter_context(_pausing_for_compiler(self._bar, self._label))
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()
        if self._bar is not None:
            self._bar.close()
