"""The work that a pool hands to its threads, and the order in which they take it."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

_SECONDS_PER_WAIT = 0.2  # on Windows, Ctrl-C cannot end an endless wait


class Task(Generic[Result]):
    """A call, and then its result. A `Future` would add to the serial work of every map."""

    def __init__(self, call: Callable[[], Result], thread: int | None = None) -> None:
        self.thread = thread
        """The thread that has its input in the cache, if any. Later, the thread that ran it."""
        self.error: BaseException | None = None
        self._is_done = False
        self._call: Callable[[], Result] | None = call
        self._unfinished = threading.Lock()
        self._unfinished.acquire()

    def is_done(self) -> bool:
        return self._is_done

    def cancel(self) -> None:
        """A call that has begun goes on."""
        self._call = None

    def run(self) -> None:
        self.thread = threading.get_ident()
        try:
            if call := self._call:
                self._result = call()
        except BaseException as error:
            self.error = error
        self._call = None  # its input may be large, and the result may wait long for its turn
        self._is_done = True
        self._unfinished.release()

    def result(self) -> Result:
        while not self._is_done:
            self._unfinished.acquire(timeout=_SECONDS_PER_WAIT)
        if self.error is not None:
            raise self.error
        return self._result


class TaskQueue:
    """The tasks that no thread has begun."""

    def __init__(self, idle_threads: int) -> None:
        self._tasks: list[Task[Any]] = []
        self._idle_threads = idle_threads
        self._lock = threading.Lock()

    def add(self, task: Task[Any]) -> bool:
        """Returns whether an idle thread must now be given `run_all`."""
        with self._lock:
            self._tasks.append(task)
            if not self._idle_threads:
                return False
            self._idle_threads -= 1
            return True

    def take(self) -> Task[Any] | None:
        """The oldest task. Those whose input another thread made come last.

        Many cores of a workstation share no cache, and a chunk is slow to move between those.
        """
        suitable = (threading.get_ident(), None)
        with self._lock:
            for index, task in enumerate(self._tasks):
                if task.thread in suitable:
                    return self._tasks.pop(index)
            return self._tasks.pop(0) if self._tasks else None

    def run_all(self) -> None:
        """A thread goes on until no task is left, since waking it for each one is slow."""
        while True:
            while task := self.take():
                task.run()
            with self._lock:
                if not self._tasks:
                    self._idle_threads += 1
                    return
