"""How much memory and disk a job may take."""

import contextlib
import contextvars
import functools
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from gpuphylo.errors import InputError
from gpuphylo.runtime import cgroups
from gpuphylo.runtime.files import PathName, is_special
from gpuphylo.runtime.messages import advice, printable, size_text
from gpuphylo.runtime.options import shown

_FEWEST_TO_THIN = 200
_NEGLIGIBLE = 16 << 20
_MARGIN = 1.06
_LATER_STEPS = 64 << 20
_PYTHON_AND_NUMBA = 200 << 20
_BUDGET_PER_THREAD = 32 << 20
_LARGEST_KEPT_BLOCK = 30 << 20  # the GNU C library ignores blocks of over 32 MiB
_SECONDS_BETWEEN_LOOKS = 0.25
_HEADROOM = 48 << 20  # for tiles under way, and for kernels that are yet to be loaded


@dataclass
class Budget:
    size: int
    forecast: Callable[[], int] | None = None
    """What the whole job may need. It is known once the job has been given its trees."""
    has_begun: bool = False

    def enough(self, at_least: float) -> str:
        """A user will give this size as --max-memory, so rounding must not leave it short."""
        return size_text(_MARGIN * max(at_least, self.forecast() if self.forecast else 0))


_budget: contextvars.ContextVar[Budget | None] = contextvars.ContextVar("budget", default=None)


def parse_size(size: int | str) -> int:
    """Bytes from `4G`, `500M`, `1.5GiB` or a number. The units are powers of 1,024."""
    match = re.fullmatch(r"\s*(\d{1,18}\.?\d*|\.\d+)\s*(?:([kmgt])i?)?b?\s*", str(size).lower())
    if not match or not float(match[1]):
        raise InputError(f"--max-memory must be a size such as 4G or 500M, not {shown(size)}")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


@contextlib.contextmanager
def memory_budget(size: int | str | None) -> Iterator[Budget | None]:
    """Inside, the whole process is held to `size`; None leaves the bound as it is."""
    token = _budget.set(_budget.get() if size is None else Budget(parse_size(size)))
    try:
        yield _budget.get()
    finally:
        _budget.reset(token)


def begin_job(forecast: Callable[[], int]) -> None:
    if budget := _budget.get():
        budget.forecast = forecast
        require_memory(0, "this job")
        budget.has_begun = True


@functools.lru_cache(1)
def _process(pid: int) -> Any:
    import psutil

    return psutil.Process(pid)


def resident_memory() -> int:
    return int(_process(os.getpid()).memory_info().rss)


def release_freed_memory() -> None:
    """The GNU C library keeps small blocks that were freed, and they count as resident."""
    import ctypes

    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def keep_freed_memory(size: int) -> None:
    """Let each thread keep about `size` bytes that it frees, unless memory is bounded.

    Getting the pages again for each chunk is slow, and more so with many threads. The GNU C library
    keeps twice the largest block that was ever freed, so one such block is made and dropped.
    """
    import numpy as np

    if _budget.get() is None:
        np.empty(min(size // 2, _LARGEST_KEPT_BLOCK), np.uint8)


def _free_memory() -> int:
    """What the machine, or the job's share of it, has left. Asking takes a millisecond."""
    return _most_memory(int(time.monotonic() / _SECONDS_BETWEEN_LOOKS)) - resident_memory()


@functools.lru_cache(1)
def _most_memory(moment: int) -> int:
    """What this process has and could get. Only other processes change that."""
    import psutil

    free = psutil.virtual_memory().available
    allotted = cgroups.memory_room()
    return resident_memory() + int(free if allotted is None else min(free, allotted))


def available_memory() -> int:
    """What the process may still take. It is below 0 once the budget is spent."""
    budget = _budget.get()
    free = _free_memory()
    return (free if budget is None else min(free, budget.size - resident_memory())) - _HEADROOM


def fits_memory(size: int) -> bool:
    if size > _NEGLIGIBLE:
        return size <= available_memory()
    budget = _budget.get()  # asking for the machine's free memory is too slow for each small step
    return budget is None or size <= budget.size - resident_memory() - _HEADROOM


def threads_within_budget(threads: int) -> int:
    """Each thread keeps working memory of its own, so a small budget allows only a few."""
    budget = _budget.get()
    if budget is None:
        return threads
    return min(threads, max((budget.size - _PYTHON_AND_NUMBA) // _BUDGET_PER_THREAD, 2))


def threads_that_fit(threads: int, each: int, besides: int = 0) -> int:
    """For a step that takes `each` bytes in each thread, and `besides` once. At least 1."""
    if fits_memory(threads * each + besides):
        return threads
    return min(max((available_memory() - besides) // max(each, 1), 1), threads)


def fewer_trees(trees: int) -> list[str]:
    """The remedy of thinning, unless there are too few trees to spare any."""
    return ["use fewer trees (--thin)"] if trees >= _FEWEST_TO_THIN else []


def require_memory(size: int, what: str, remedies: Sequence[str] = (), in_all: int = 0) -> None:
    """Refuse a step that needs `size` more bytes than there are.

    `remedies` are the caller's own that work on this input. `in_all` is an estimate for the
    message, when `size` is only the next step of more.
    """
    if fits_memory(size):
        return
    release_freed_memory()  # each thread keeps freed memory, which counts as resident
    if fits_memory(size):
        return
    resident = resident_memory() + _HEADROOM
    limit = resident + available_memory()
    budget = _budget.get()
    needed = max(size, in_all)
    allowed = f"there is {size_text(limit)}"
    more_memory = "run it with more memory"
    total = size_text(_MARGIN * (resident + needed))
    if budget is not None and budget.size < limit + _NEGLIGIBLE:
        allowed = f"--max-memory allows {size_text(budget.size)}"
        total = budget.enough(resident + needed + _LATER_STEPS)
        more_memory = "raise --max-memory" if needed <= _free_memory() else more_memory
    step_size = f" {size_text(needed)}, which with its other steps makes" if needed else ""
    raise InputError(
        f"{what} would take{step_size} {total} of memory in all, and "
        f"{allowed}. {advice([*remedies, more_memory])}"
    )


def require_disk(size: int, path: PathName, remedies: Sequence[str]) -> None:
    if not is_special(path):
        room = shutil.disk_usage(os.path.dirname(os.path.realpath(path))).free
        if size > room:
            raise InputError(
                f"{printable(os.fspath(path))} would take {size_text(size)}, and its disk has "
                f"{size_text(room)} free. {advice(['choose another disk', *remedies])}"
            )
