"""Whether a job is worth a GPU, and opening one. CuPy is imported only if a card is used."""

import sys
import threading
from concurrent.futures import Future
from importlib.util import find_spec
from typing import NamedTuple

from gpuphylo.cuda.costs import BYTES_PER_SECOND, JOB_SECONDS, START_SECONDS
from gpuphylo.errors import DeviceError
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.memory import fits_memory
from gpuphylo.runtime.messages import duration_text, note

_CUDA_HOST_BYTES = 1 << 30  # what CuPy and the driver may take on the host
_BYTES_WORTH_AN_EARLY_START = 64 << 20


class JobCost(NamedTuple):
    core_seconds: float
    """On one CPU core."""
    kernel_seconds: float
    """On a card."""
    copied_bytes: int = 0
    """What would have to come back from a card."""

    def gpu_seconds(self, is_started: bool) -> float:
        fixed = JOB_SECONDS + (0 if is_started else START_SECONDS)
        return fixed + self.kernel_seconds + self.copied_bytes / BYTES_PER_SECOND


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

    def start_early(self, input_bytes: int) -> None:
        """Start CUDA in the background, so that it is ready once the trees have been read."""
        is_likely = input_bytes >= _BYTES_WORTH_AN_EARLY_START and fits_memory(_CUDA_HOST_BYTES)
        # Once CuPy is loaded, the user may have chosen a current card, which only this thread sees.
        if "cupy" in sys.modules or (self.is_automatic and not is_likely):
            return
        from gpuphylo.cuda import probe

        opening = self._opening = Future()

        def start() -> None:
            try:
                opening.set_result(probe.open_gpus(self._cards))
            except BaseException as error:
                opening.set_exception(error)

        threading.Thread(target=start, name="gpuphylo-cuda").start()

    def opened(self) -> tuple[Backend, ...]:
        from gpuphylo.cuda import probe

        if not self.used:
            self.used = self._opening.result() if self._opening else probe.open_gpus(self._cards)
        return self.used

    def cards_for(self, work: JobCost, threads: int) -> tuple[Backend, ...]:
        """The cards that should do this work, or none if the CPU should."""
        if not self.is_automatic:
            return self.opened()
        from gpuphylo.cuda import probe

        is_started = probe.has_open_gpu()
        on_cpu = work.core_seconds / threads
        on_gpu = work.gpu_seconds(is_started)
        times = f"{duration_text(on_cpu)} on the CPU, and {duration_text(on_gpu)} on a GPU"
        if not is_started:
            times += " with its start"
        if on_cpu <= on_gpu:
            return self._explain(f"this takes {times}")
        if not (is_started or self._opening or fits_memory(_CUDA_HOST_BYTES)):
            return self._explain("there is too little memory to start CUDA")
        is_first = not self.used
        try:
            cards = self.opened()
        except DeviceError:
            return self._explain("CuPy is installed, but no GPU works. `gpuphylo doctor` says why")
        if is_first:
            note(f"Using {cards[0].name}: this takes {times}.")
        return cards

    def give_up(self, cards_seconds: float, cpu_seconds: float) -> None:
        """After a trial in which the cards were the slower."""
        note(
            f"Using the CPU after all: by its first tiles, {self.used[0].name} would take "
            f"{duration_text(cards_seconds)}, and the CPU takes {duration_text(cpu_seconds)}."
        )
        self.used = ()
        self._has_explained = True

    def _explain(self, reason: str) -> tuple[()]:
        if not (self._has_explained or self.used):
            note(f"Using the CPU: {reason}.")
        self._has_explained = True
        return ()
