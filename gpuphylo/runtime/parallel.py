"""Threads. Kernels release the GIL and return quickly, so Ctrl-C is seen between them."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import TypeVar

import numpy as np

from gpuphylo.runtime import cgroups
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.memory import threads_within_budget
from gpuphylo.runtime.options import whole_number
from gpuphylo.runtime.pool import shared_pool
from gpuphylo.runtime.tasks import Task

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCH_ELEMENTS = 1 << 19


def thread_count(threads: int | None) -> int:
    """`threads`, or by default the cores that this process may use; fewer under a small budget."""
    if threads is not None:
        return threads_within_budget(whole_number("threads", threads, 1, 4096))
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return threads_within_budget(min(cores, cgroups.cpu_quota() or cores))


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """Like `map`, in threads, with a bounded number of items under way.

    Errors come in order too: one raised by `items` waits for the results before it. The calls
    may begin in another order.
    """
    if threads == 1 or (isinstance(items, Sized) and len(items) <= 1):
        yield from map(function, items)
        return
    pool = shared_pool(threads)
    tasks = pool.submit(function, items)
    pending: deque[Task[Result]] = deque()
    failure = None
    try:
        while True:
            try:
                pending.append(next(tasks))
            except StopIteration:
                break
            except Exception as error:
                failure = error
                break
            if pending[0].is_done():  # the next step gets it while it is still in the cache
                yield pool.result(pending.popleft())
            while len(pending) > pool.ahead:
                yield pool.result(pending.popleft())
        while pending:
            yield pool.result(pending.popleft())
        if failure is not None:
            raise failure
    finally:
        for task in pending:
            task.cancel()


def ranges(count: int, step: int) -> list[range]:
    """`range(count)`, cut into parts of at most `step`."""
    return [range(first, min(first + step, count)) for first in range(0, count, step)]


def map_in_groups(function: Callable[[range], Result], count: int, threads: int) -> list[Result]:
    """For items that each take hardly longer than handing one to a thread."""
    step = max(count // (4 * threads), 1)
    return list(ordered_map(function, ranges(count, step), threads))


def batches(offsets: Array, elements: int = _BATCH_ELEMENTS) -> list[slice]:
    """Runs of the rows of a ragged column, each with about `elements` values."""
    if len(offsets) > 1 and offsets[-1] - offsets[0] <= elements:
        return [slice(0, len(offsets) - 1)]
    marks = np.searchsorted(offsets, np.arange(offsets[0], offsets[-1], elements))
    cuts = sorted({0, *marks.tolist(), len(offsets) - 1})
    return [slice(start, stop) for start, stop in itertools.pairwise(cuts)]


def map_rows(
    function: Callable[[slice], Result],
    offsets: Array,
    threads: int,
    elements: int = _BATCH_ELEMENTS,
) -> list[Result]:
    """Call `function` on batches of the rows of a ragged column, in threads."""
    return list(ordered_map(function, batches(offsets, elements), threads))


def map_parts(function: Callable[[slice], Result], length: int, threads: int) -> list[Result]:
    """Call `function` on parts of a long array, in threads. There is at least one part."""
    starts = range(0, max(length, 1), _BATCH_ELEMENTS)
    parts = [slice(start, start + _BATCH_ELEMENTS) for start in starts]
    return list(ordered_map(function, parts, threads))


def filled(length: int, value: np.generic, threads: int) -> Array:
    """Like `np.full`. Its time goes to getting the pages, which threads can share."""
    array = np.empty(length, value.dtype)
    map_parts(lambda part: array[part].fill(value), length, threads)
    return array


def joined(parts: list[Array], threads: int) -> Array:
    """Like `np.concatenate`. It empties the list as it goes, so that little is held twice."""
    if len(parts) == 1:
        return parts.pop()
    starts = offsets_of([len(part) for part in parts])
    whole = np.empty(starts[-1], parts[0].dtype)
    nothing = whole[:0]

    def move(some: slice) -> None:
        np.concatenate(parts[some], out=whole[starts[some.start] : starts[some.stop]])
        parts[some] = [nothing] * (some.stop - some.start)

    map_rows(move, starts, threads)
    parts.clear()
    return whole
