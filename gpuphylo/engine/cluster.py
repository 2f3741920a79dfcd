"""Tiles on a Dask cluster. The job goes to each worker once, and tiles are reduced where they are
made.
"""

import contextlib
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from gpuphylo import __version__
from gpuphylo.engine.devices import choose_engine
from gpuphylo.engine.lanes import Lane, Traits
from gpuphylo.engine.sinks import Reducer
from gpuphylo.engine.tiles import Job, Tile
from gpuphylo.errors import DeviceError, InputError
from gpuphylo.messages import printable

CONNECT_SECONDS = 5
_TILE_CELLS = 1 << 23  # larger than on one machine: each tile is a task and a message

# On a worker: the prepared form of each running job.
_prepared: dict[str, Lane] = {}
_preparing = threading.Lock()


def _lane_on_worker(job: Job, token: str, device: str) -> Lane:
    with _preparing:
        if token not in _prepared:
            _prepared[token] = Lane(job, choose_engine(device, 1, False).first)
        return _prepared[token]


def _traits(job: Job, token: str, device: str) -> tuple[Traits, bool]:
    lane = _lane_on_worker(job, token, device)
    return lane.traits, lane.backend.is_host


def _reduced(
    job: Job, token: str, device: str, tile: Tile, reducer: Reducer
) -> list[tuple[Tile, Any]]:
    return _lane_on_worker(job, token, device).reduced(tile, reducer)


def _release(token: str) -> None:
    _prepared.pop(token, None)


class RemoteLane:
    """Keeps one tile in flight. Dask runs it again elsewhere if its worker dies."""

    def __init__(self, client: Any, arguments: tuple[Any, str, str]) -> None:
        self._client, self._arguments = client, arguments
        traits, self.is_host = self._call(_traits)
        self.traits = traits._replace(most_cells=_TILE_CELLS, is_local_cpu=False)

    def _call(self, function: Any, *rest: Any) -> Any:
        from distributed import KilledWorker

        try:
            return self._client.submit(function, *self._arguments, *rest, pure=False).result()
        except (CancelledError, KilledWorker, OSError) as error:
            raise DeviceError(
                f"the cluster lost the job ({printable(str(error))[:200]}). Run it again."
            ) from None

    def reduced(self, tile: Tile, reducer: Reducer) -> list[tuple[Tile, Any]]:
        return self._call(_reduced, tile, reducer)


class Cluster:
    def __init__(self, client: Any, device: str) -> None:
        self._client, self._device, self.used = client, device, "cpu"

    def check_workers(self) -> None:
        def installed_version() -> str:  # sent by value: a worker may lack this module
            try:
                return str(__import__("gpuphylo").__version__)
            except ImportError:
                return "none"

        try:
            self._client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except TimeoutError:
            raise DeviceError("the Dask cluster has no worker. Start one, and try again.") from None
        for worker, version in self._client.run(installed_version).items():
            if version != __version__:
                raise DeviceError(
                    f"the worker {printable(worker)} has gpuphylo version {printable(version)}, "
                    f"and this is {__version__}. Install the same on all."
                )

    @contextlib.contextmanager
    def lanes(self, job: Job) -> Iterator[list[RemoteLane]]:
        token = uuid.uuid4().hex
        try:
            (shipped,) = self._client.scatter([job], broadcast=True, hash=False)
            lane = RemoteLane(self._client, (shipped, token, self._device))
            self.used = "cpu" if lane.is_host else "gpu"
            yield [lane] * min(2 * sum(self._client.nthreads().values()), 512)
        finally:
            with contextlib.suppress(Exception):
                self._client.run(_release, token, on_error="ignore")


@contextlib.contextmanager
def connected(scheduler: Any, device: str) -> Iterator[Cluster]:
    """`scheduler` is an address or a `distributed.Client`, which stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs the extra dask: pip install "dask[distributed]"'
        ) from None
    if not isinstance(scheduler, str | Client) or scheduler == "":
        raise InputError(
            "scheduler must be an address, such as tcp://host:8786, or a distributed.Client"
        )
    with contextlib.ExitStack() as stack:
        if isinstance(scheduler, str):
            try:
                scheduler = stack.enter_context(
                    Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError, TypeError) as error:
                raise DeviceError(
                    f"cannot reach a Dask scheduler at {printable(scheduler)} "
                    f"({printable(str(error))[:120]}). "
                    "Check the address, and that it runs."
                ) from None
        cluster = Cluster(scheduler, device)
        cluster.check_workers()
        yield cluster
