"""Choosing where the work runs."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gpuphylo.engine.gpu_choice import GpuChoice, Trial, has_cupy
from gpuphylo.errors import DeviceError, InputError
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.messages import counted, warn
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
    gpus: GpuChoice | None = None
    """Cards that may take a job in place of the back ends, which are then the CPU."""

    @property
    def first(self) -> Backend:
        return self.backends[0]

    @property
    def may_use_gpu(self) -> bool:
        return bool(self.gpus or self.cluster) or not self.first.is_host

    def for_work(self, core_seconds: float, trial: Trial) -> "Engine":
        """The engine whose back ends should do work that takes one core about so long."""
        if self.gpus is None:
            return self
        backends = self.gpus.quicker(self.backends, core_seconds / self.threads, trial)
        return replace(self, backends=backends, gpus=None)

    def on_cpu_for(self, work: str) -> "Engine":
        """For work that turns out to have no GPU kernel. Says so if a card was asked for."""
        if (self.gpus and not self.gpus.is_automatic) or not self.first.is_host:
            warn(f"{work} on the CPU only; the GPU is not used.")
        return self.on_cpu()

    def on_cpu(self) -> "Engine":
        """For work that has no GPU kernel."""
        from gpuphylo.engine.cpu import CpuBackend

        backends = self.backends if self.first.is_host else (CpuBackend(self.threads),)
        return replace(self, backends=backends, gpus=None)

    def release(self) -> None:
        """CuPy would keep what a job has freed, and other programs could not use the card."""
        for backend in (*self.backends, *(self.gpus.used or self.gpus.tried if self.gpus else ())):
            backend.release()

    @property
    def _used(self) -> tuple[Backend, ...]:
        return (self.gpus.used if self.gpus else ()) or self.backends

    @property
    def device(self) -> str:
        """`gpu` if a card has had some of the work, and otherwise `cpu`."""
        return self.cluster.used if self.cluster else self._used[0].name.partition(":")[0]

    def describe(self) -> str:
        from cpu_fallback.target import LEVEL

        if self.cluster:
            return f"Dask, {self.device.upper()}"
        if self._used[0].is_host:
            return f"CPU, {LEVEL.name}, {counted(self.threads, 'thread')}"
        return ", ".join(backend.name for backend in self._used)


class Resources(NamedTuple):
    """What a result keeps of its engine, for work that it does only when asked. It pickles."""

    threads: int
    progress: bool | None
    device: str

    @classmethod
    def of(cls, engine: Engine) -> "Resources":
        return cls(engine.threads, engine.progress, "auto" if engine.gpus else engine.first.name)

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


def choose_engine(
    device: str, threads: int | None, progress: bool | None = None, bytes_to_read: int = 0
) -> Engine:
    """With `bytes_to_read`, a named card is opened in the background, while the files are read."""
    from gpuphylo.engine.cpu import CpuBackend

    count = thread_count(threads)
    cards = parse_device(device)
    engine = Engine((CpuBackend(count),), count, progress)
    if device == "cpu" or (device == "auto" and not has_cupy()):
        return engine
    gpus = GpuChoice(cards, is_automatic=device == "auto")
    if gpus.is_automatic:
        return replace(engine, gpus=gpus)
    if bytes_to_read and has_cupy():
        gpus.start_early()
        return replace(engine, gpus=gpus)
    return replace(engine, backends=gpus.opened())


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


def on_one_gpu(engine: Engine) -> Engine:
    """The engine for a result that is to stay on the card."""
    if engine.gpus:
        engine = replace(engine, backends=engine.gpus.opened(), gpus=None)
    if engine.first.is_host:
        raise DeviceError(
            "keep_on_device needs a GPU, but the work runs on the CPU. `gpuphylo doctor` says "
            "whether there is one, and what to install."
        )
    if len(engine.backends) > 1:
        raise InputError("keep_on_device needs a single GPU; name one, as in device='gpu:0'")
    return engine
