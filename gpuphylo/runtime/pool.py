"""The threads behind `parallel.ordered_map`."""

import contextlib
import contextvars
import os
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from gpuphylo.runtime.tasks import Task, TaskQueue

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS_WITH_CALLER = 4


class Pool:
    """With few threads, the caller runs tasks too. With many, it is busy handing tasks out."""

    def __init__(self, threads: int) -> None:
        self._most_threads = threads
        self._use(threads)
        self._thread_of_last_result: int | None = None
        # Up to two items for each thread. More would push waiting chunks out of the cache.
        self._usual_ahead = 2 * threads - 1
        self.ahead = self._usual_ahead
        """How many items each map may start beyond the one that it waits for."""

    def _use(self, threads: int) -> None:
        """Any earlier threads finish the tasks that they were given, and end."""
        self.threads = threads
        self._has_caller = threads <= _MOST_THREADS_WITH_CALLER
        others = max(threads - self._has_caller, 1)
        self._others = ThreadPoolExecutor(others, "gpuphylo")
        self._queue = TaskQueue(others)

    def limit_ahead(self, most: int | None) -> None:
        """None lifts the limit. It changes no result, only the memory and the speed."""
        self.ahead = self._usual_ahead if most is None else min(max(most, 1), self._usual_ahead)
        # Each thread keeps memory that it has freed, so the spare threads are ended.
        threads = min(self._most_threads, self.ahead + 1)
        if threads != self.threads:
            self._use(threads)

    def submit(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[Task[Result]]:
        """Yields a task for each item, and queues it only then.

        An item that comes from another map is meant for the thread that made it.
        """
        self._thread_of_last_result = None
        for item in items:
            task = Task(partial(function, item), self._thread_of_last_result)
            if self._queue.add(task):
                self._others.submit(self._queue.run_all)
            yield task
            self._thread_of_last_result = None

    def _run_in_caller(self, task: Task[Any]) -> None:
        """In an empty context, so that the task does just what it would in another thread.

        Its own maps get another pool. With this one, it would start other tasks while it waits,
        and those could wait for what it holds.
        """
        context = contextvars.Context()
        context.run(_outer_pool.set, self)
        context.run(task.run)
        if isinstance(task.error, KeyboardInterrupt):
            raise task.error

    def result(self, task: Task[Result]) -> Result:
        while self._has_caller and not task.is_done() and (other := self._queue.take()):
            self._run_in_caller(other)
        result = task.result()
        self._thread_of_last_result = task.thread
        return result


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
