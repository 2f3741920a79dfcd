"""Threads. Kernels release the GIL and return quickly, so Ctrl-C is seen between them."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from gpuphylo.runtime import cgroups
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.options import whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCH_ELEMENTS = 1 << 19


def thread_count(threads: int | None) -> int:
    """`threads`, or by default the cores that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 4096)
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min(cores, cgroups.cpu_quota() or cores)


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """Like `map`, in threads, with a bounded number of items under way.

    Errors come in order too: one raised by `items` waits for the results before it.
    """
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="gpuphylo")
    pending: deque[Future[Result]] = deque()
    source = iter(items)
    try:
        while True:
            try:
                item = next(source)
            except StopIteration:
                break
            except Exception as error:
                pending.append(Future())
                pending[-1].set_exception(error)
                break
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _result(future: Future[Result]) -> Result:
    while not future.done():  # an endless wait cannot be interrupted on Windows
        wait([future], timeout=0.2)
    return future.result()


def batches(offsets: Array, elements: int = _BATCH_ELEMENTS) -> list[slice]:
    """Runs of the rows of a ragged column, each with about `elements` values."""
    marks = np.searchsorted(offsets, np.arange(offsets[0], offsets[-1], elements))
    cuts = sorted({0, *marks.tolist(), len(offsets) - 1})
    return [slice(start, stop) for start, stop in itertools.pairwise(cuts)]


def map_rows(function: Callable[[slice], Result], offsets: Array, threads: int) -> list[Result]:
    """Call `function` on batches of the rows of a ragged column, in threads."""
    row_batches = batches(offsets)
    return list(ordered_map(function, row_batches, threads if len(row_batches) > 1 else 1))
