"""Tiles on a Dask cluster. Each tile is reduced on the worker that computes it.

Dask does not hold the job: it would drop spare copies, and could lose the last one with a worker.
A worker that lacks the job says so, and is sent it. So workers may join or restart at any time.
"""

import contextlib
import pickle
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from gpuphylo import __version__
from gpuphylo.engine.devices import choose_engine
from gpuphylo.engine.runners import Reducers, TileRunner
from gpuphylo.engine.scheduler import local_runners
from gpuphylo.engine.sinks import Sink
from gpuphylo.engine.tiles import Job, Tile, TileCosts
from gpuphylo.errors import DeviceError, InputError
from gpuphylo.runtime.messages import printable

CONNECT_SECONDS = 5
NO_WORKER_SECONDS = 120
"""How long a running job waits for a worker once it has lost them all."""
_TILE_CELLS = 1 << 23  # larger than on one machine: each tile is a task and a message
_MOST_DELIVERIES = 100

# On a worker, by each running job's key: the job as it arrived, and then its prepared form.
_received: dict[str, tuple[bytes, str]] = {}
_prepared: dict[str, TileRunner] = {}
_preparing = threading.Lock()


class _JobMissing(NamedTuple):
    worker: str


def _receive(key: str, pickled_job: bytes, device: str) -> None:
    if key not in _prepared:
        _received[key] = (pickled_job, device)


def _release(key: str) -> None:
    _received.pop(key, None)
    if key in _prepared:
        backend = _prepared.pop(key).backend
        backend.release()


def _on_worker(key: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` on this worker's prepared job, or answer that the job is missing."""
    from distributed import get_worker

    with _preparing:
        if key not in _prepared and (received := _received.get(key)):
            pickled_job, device = received
            job = pickle.loads(pickled_job)
            engine = choose_engine(device, 1, False)
            prepared = local_runners(job, [Sink()], engine)[0]
            if _received.pop(key, None):  # else the job was released in the meantime
                _prepared[key] = prepared
        runner = _prepared.get(key)
    return _JobMissing(get_worker().address) if runner is None else function(runner, *arguments)


def _costs(runner: TileRunner) -> TileCosts:
    return runner.costs


def _require_same_version(client: Any, workers: list[str] | None = None) -> None:
    def installed_version() -> str:  # sent by value: a worker may lack this module
        try:
            return str(__import__("gpuphylo").__version__)
        except ImportError:
            return "none"

    for worker, version in client.run(installed_version, workers=workers).items():
        if version != __version__:
            raise DeviceError(
                f"the worker {printable(worker)} has gpuphylo version {printable(version)}, "
                f"and this is {__version__}. Install the same on all."
            )


class RemoteRunner:
    """Each call keeps one tile in flight. Dask runs it again elsewhere if its worker dies."""

    def __init__(self, client: Any, job: Job, device: str) -> None:
        import cloudpickle  # comes with Dask, and can send a class that a script defines

        self._client = client
        self._device = device
        self._key = uuid.uuid4().hex
        self._pickled_job = cloudpickle.dumps(job)
        self._delivered_at: dict[str, float] = {}
        self._delivering = defaultdict[str, threading.Lock](threading.Lock)
        self._is_closed = False

    def start(self) -> None:
        self.costs = self._call(_costs)._replace(most_cells=_TILE_CELLS, is_local=False)

    def reduced(self, tile: Tile, reducers: Reducers) -> list[tuple[Tile, list[Any]]]:
        return self._call(TileRunner.reduced, tile, reducers)

    def close(self) -> None:
        self._is_closed = True
        with contextlib.suppress(Exception):
            self._client.run(_release, self._key, on_error="ignore")

    def _call(self, function: Any, *arguments: Any) -> Any:
        from distributed import KilledWorker

        cause = "it could not be sent to a worker"
        try:
            for _ in range(_MOST_DELIVERIES):
                asked_at = time.monotonic()
                task = self._client.submit(_on_worker, self._key, function, *arguments, pure=False)
                if not isinstance(answer := self._result(task), _JobMissing):
                    return answer
                self._deliver(answer.worker, asked_at)
        except (CancelledError, KilledWorker, OSError, ImportError) as error:
            cause = printable(str(error))[:200]
        raise DeviceError(f"the cluster lost the job ({cause}). Run it again.")

    def _result(self, task: Any) -> Any:
        had_worker_at = time.monotonic()
        while not self._is_closed:
            with contextlib.suppress(TimeoutError):
                return task.result(timeout=CONNECT_SECONDS)
            if self._client.nthreads():
                had_worker_at = time.monotonic()
            elif time.monotonic() - had_worker_at > NO_WORKER_SECONDS:
                raise CancelledError(f"it has had no worker for {NO_WORKER_SECONDS} s")
        raise CancelledError("it was stopped")

    def _deliver(self, worker: str, asked_at: float) -> None:
        """Several tiles may find the same worker without the job; only one of them sends it."""
        with self._delivering[worker]:
            if self._is_closed or self._delivered_at.get(worker, asked_at) > asked_at:
                return
            with contextlib.suppress(OSError):  # the worker has died; another will take the tile
                _require_same_version(self._client, [worker])
                arguments = (self._key, self._pickled_job, self._device)
                self._client.run(_receive, *arguments, workers=[worker])
                self._delivered_at[worker] = time.monotonic()
            if self._is_closed:
                self.close()


class Cluster:
    def __init__(self, client: Any, device: str) -> None:
        self._client = client
        self._device = device
        self.used = "cpu"

    def check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except TimeoutError:
            raise DeviceError("the Dask cluster has no worker. Start one, and try again.") from None
        _require_same_version(self._client)

    @contextlib.contextmanager
    def runners(self, job: Job) -> Iterator[list[RemoteRunner]]:
        with contextlib.closing(RemoteRunner(self._client, job, self._device)) as runner:
            runner.start()
            self.used = "cpu" if runner.costs.is_host else "gpu"
            yield [runner] * min(2 * max(sum(self._client.nthreads().values()), 1), 512)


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
