"""The threads behind `parallel.ordered_map`."""

import contextlib
import contextvars
import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_Tasks = deque[tuple[Future[Any], Callable[[Any], Any], Any]]

_MOST_THREADS_WITH_CALLER = 4


def _run_oldest(tasks: _Tasks) -> bool:
    """Returns whether there was a task."""
    try:
        future, function, item = tasks.popleft()
    except IndexError:
        return False
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function(item))
        except BaseException as error:
            future.set_exception(error)
            if isinstance(error, KeyboardInterrupt):
                raise
    return True


def _run_all(tasks: _Tasks, idle: threading.Semaphore) -> None:
    """A thread goes on until no task is left, since waking it for each one is slow."""
    while True:
        while _run_oldest(tasks):
            pass
        idle.release()
        # A task added just before the release saw no idle thread, and woke none.
        if not (tasks and idle.acquire(blocking=False)):
            return


class Pool:
    """With few threads, the caller runs tasks too. With many, it is busy handing tasks out."""

    def __init__(self, threads: int) -> None:
        self._most_threads = threads
        self._use(threads)
        # Each thread has two items under way. More would push waiting chunks out of the cache.
        self._usual_ahead = 2 * threads - 1
        self.ahead = self._usual_ahead
        """How many items each map starts beyond the one that it waits for."""

    def _use(self, threads: int) -> None:
        """Any earlier threads finish the tasks that they were given, and end."""
        self.threads = threads
        self._has_caller = threads <= _MOST_THREADS_WITH_CALLER
        others = max(threads - self._has_caller, 1)
        self._others = ThreadPoolExecutor(others, "gpuphylo")
        self._idle = threading.Semaphore(others)
        self._tasks = _Tasks()

    def limit_ahead(self, most: int | None) -> None:
        """None lifts the limit. It changes no result, only the memory and the speed."""
        self.ahead = self._usual_ahead if most is None else min(max(most, 1), self._usual_ahead)
        # Each thread keeps memory that it has freed, so the spare threads are ended.
        threads = min(self._most_threads, self.ahead + 1)
        if threads != self.threads:
            self._use(threads)

    def submit(self, function: Callable[[Item], Result], item: Item) -> Future[Result]:
        if not self._has_caller:
            return self._others.submit(function, item)
        future: Future[Result] = Future()
        self._tasks.append((future, function, item))
        if self._idle.acquire(blocking=False):
            self._others.submit(_run_all, self._tasks, self._idle)
        return future

    def _run_in_caller(self) -> bool:
        """In an empty context, so that the task does just what it would in another thread.

        Its own maps get another pool. With this one, it would start other tasks while it waits,
        and those could wait for what it holds.
        """
        _outer_pool.set(self)
        return _run_oldest(self._tasks)

    def result(self, future: Future[Result]) -> Result:
        while not future.done():
            if self._has_caller and contextvars.Context().run(self._run_in_caller):
                continue
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=0.2)  # an endless wait cannot be interrupted on Windows
        return future.result()


_pools = weakref.WeakValueDictionary[tuple[int, int, Pool | None, int], Pool]()
_outer_pool = contextvars.ContextVar[Pool | None]("outer pool", default=None)
_held_pools = contextvars.ContextVar[set[Pool] | None]("held pools", default=None)


@contextlib.contextmanager
def lasting_threads() -> Iterator[None]:
    """Inside, threads wait between maps. Starting them for each would be serial work."""
    outer = _held_pools.get()
    token = _held_pools.set(set() if outer is None else outer)
    try:
        yield
    finally:
        _held_pools.reset(token)


def shared_pool(threads: int) -> Pool:
    """Maps that feed each other share their threads, so that together they keep to the limit.

    A pool's threads end once nothing holds it.
    """
    key = (os.getpid(), threading.get_ident(), _outer_pool.get(), threads)
    pool = _pools.get(key) or Pool(threads)
    _pools[key] = pool
    if (held := _held_pools.get()) is not None:
        held.add(pool)
    return pool
