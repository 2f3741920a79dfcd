"""Whether a job is worth a GPU, and opening one. CuPy is imported only if a card is used."""

import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from importlib.util import find_spec
from time import perf_counter
from typing import TypeAlias

from gpuphylo.errors import DeviceError
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.memory import fits_memory
from gpuphylo.runtime.messages import duration_text, note
from gpuphylo.runtime.parallel import ordered_map

_CUDA_HOST_BYTES = 1 << 30  # what CuPy and the driver may take on the host
# A job that is shorter than these on the CPU would lose more to CUDA's start, or to a trial, than a
# card could win.
SECONDS_WORTH_A_START = 4.0
SECONDS_WORTH_A_TRIAL = 1.0

Trial: TypeAlias = Callable[[tuple[Backend, ...]], float]
"""Does a little of a job on some back ends, and returns the seconds that all of it would take."""


def seconds_for(tasks: Sequence[Callable[[], object]]) -> float:
    """Each gets a thread, since cores and streams slow each other down."""
    start = perf_counter()
    for _ in ordered_map(lambda task: task(), tasks, len(tasks)):
        pass
    return perf_counter() - start


def has_cupy() -> bool:
    return "cupy" in sys.modules or find_spec("cupy") is not None


class GpuChoice:
    """The cards that one call may use. Named cards take every job, and `auto` those it wins."""

    def __init__(self, cards: list[int], is_automatic: bool) -> None:
        self._cards = cards
        self.is_automatic = is_automatic
        self._opening: Future[tuple[Backend, ...]] | None = None
        self._has_explained = False
        self.used: tuple[Backend, ...] = ()
        """The cards that have been given a job."""
        self.tried: tuple[Backend, ...] = ()

    def start_early(self) -> None:
        """Start CUDA in the background, so that it is ready once the trees have been read."""
        # Once CuPy is loaded, the user may have chosen a current card, which only this thread sees.
        if "cupy" in sys.modules:
            return
        from gpuphylo.cuda import probe

        opening = self._opening = Future()

        def start() -> None:
            try:
                opening.set_result(probe.open_gpus(self._cards))
            except BaseException as error:
                opening.set_exception(error)

        threading.Thread(target=start, name="gpuphylo-cuda").start()

    def _open(self) -> tuple[Backend, ...]:
        from gpuphylo.cuda import probe

        return self._opening.result() if self._opening else probe.open_gpus(self._cards)

    def opened(self) -> tuple[Backend, ...]:
        self.used = self.used or self._open()
        return self.used

    def quicker(
        self, cpu: tuple[Backend, ...], cpu_seconds: float, trial: Trial
    ) -> tuple[Backend, ...]:
        """The cards or the CPU, for a job whose counted work takes about `cpu_seconds` on that."""
        if not self.is_automatic:
            return self.opened()
        from gpuphylo.cuda import probe

        is_started = bool(probe.open_cards())
        if cpu_seconds < (SECONDS_WORTH_A_TRIAL if is_started else SECONDS_WORTH_A_START):
            return cpu
        if not (is_started or fits_memory(_CUDA_HOST_BYTES)):
            self._explain("Using the CPU: there is too little memory to start CUDA.")
            return cpu
        try:
            cards = self.tried = self.tried or self._open()
        except DeviceError:
            cause = "CuPy is installed, but no GPU works. `gpuphylo doctor` says why"
            self._explain(f"Using the CPU: {cause}.")
            return cpu
        try:
            on_cards = trial(cards)
        except DeviceError as error:
            self._explain(f"Using the CPU: {error}")
            return cpu
        on_cpu = trial(cpu)
        times = f"{duration_text(on_cpu)} on the CPU, and {duration_text(on_cards)} on the GPU"
        if on_cpu <= on_cards:
            self._explain(f"Using the CPU: by a trial, this takes {times}.")
            return cpu
        if not self.used:
            note(f"Using {cards[0].name}: by a trial, this takes {times}.")
        self.used = cards
        return cards

    def _explain(self, text: str) -> None:
        if not (self._has_explained or self.used):
            note(text)
        self._has_explained = True
