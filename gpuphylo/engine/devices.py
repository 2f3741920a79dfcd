"""Choosing where the work runs."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, NamedTuple

from gpuphylo.engine.backend import Backend
from gpuphylo.errors import DeviceError, InputError
from gpuphylo.runtime.messages import counted, note, warn
from gpuphylo.runtime.options import shown
from gpuphylo.runtime.parallel import thread_count


@dataclass(frozen=True)
class Engine:
    """The back ends of one call, and how to run on them."""

    backends: tuple[Backend, ...]
    threads: int
    """For the work that stays on the host."""
    progress: bool | None = None
    tile_size: tuple[int, int] | None = None
    """Overrides the scheduler's choice, in tests and benchmarks."""
    cluster: Any = None
    """A `Cluster`, which then computes the tiles in place of the back ends."""

    @property
    def first(self) -> Backend:
        return self.backends[0]

    @property
    def device(self) -> str:
        """`cpu` or `gpu`."""
        return self.cluster.used if self.cluster else self.first.name.partition(":")[0]

    def describe(self) -> str:
        from cpu_fallback.target import LEVEL

        if self.cluster:
            return f"Dask, {self.device.upper()}"
        if self.first.is_host:
            return f"CPU, {LEVEL.name}, {counted(self.threads, 'thread')}"
        return ", ".join(backend.name for backend in self.backends)


class Resources(NamedTuple):
    """What a result keeps of its engine, for work that it does only when asked. It pickles."""

    threads: int
    progress: bool | None
    device: str

    @classmethod
    def of(cls, engine: Engine) -> "Resources":
        return cls(engine.threads, engine.progress, engine.first.name)

    def engine(self) -> Engine:
        try:
            return choose_engine(self.device, self.threads, self.progress)
        except DeviceError:  # the result has moved to a machine without that card
            return choose_engine("cpu", self.threads, self.progress)


def parse_device(device: str) -> list[int]:
    """The cards that it names."""
    if not isinstance(device, str) or not re.fullmatch(
        r"auto|cpu|gpu(:\d{1,4}(,\d{1,4})*)?", device
    ):
        raise InputError(f"device must be auto, cpu, gpu, gpu:N or gpu:N,M, not {shown(device)}")
    return list(dict.fromkeys(map(int, re.findall(r"\d+", device))))


def choose_engine(device: str, threads: int | None, progress: bool | None = None) -> Engine:
    from gpuphylo.cuda.probe import open_gpus
    from gpuphylo.engine.cpu import CpuBackend

    count, cards = thread_count(threads), parse_device(device)
    if device.startswith("gpu"):
        return Engine(open_gpus(cards), count, progress)
    if device == "auto" and find_spec("cupy"):
        try:
            return Engine(open_gpus([]), count, progress)
        except DeviceError:
            note("Using the CPU: CuPy is installed, but no GPU works. `gpuphylo doctor` says why.")
    return Engine((CpuBackend(count),), count, progress)


def cpu_engine(device: str, threads: int | None, progress: bool | None, what: str) -> Engine:
    """The engine for work that has no GPU kernel. Says so if a GPU was asked for."""
    if not choose_engine("cpu" if device == "auto" else device, threads).first.is_host:
        warn(f"{what} runs on the CPU only; the GPU is not used.")
    return choose_engine("cpu", threads, progress)


@contextlib.contextmanager
def device_memory(backend: Backend, what: str) -> Iterator[None]:
    """Say what did not fit, if a GPU runs out of memory."""
    try:
        yield
    except MemoryError as error:
        if backend.is_host:
            raise
        raise DeviceError(
            f"{backend.name} has no room for {what} ({error}) Free the card, or use --device cpu."
        ) from None


def require_one_gpu(engine: Engine) -> None:
    """For results that stay on the card."""
    from gpuphylo.cuda.probe import INSTALL_HINT

    if engine.first.is_host:
        raise DeviceError(
            f"keep_on_device needs a GPU, but the work runs on the CPU. {INSTALL_HINT}"
        )
    if len(engine.backends) > 1:
        raise InputError("keep_on_device needs a single GPU; name one, as in device='gpu:0'")
