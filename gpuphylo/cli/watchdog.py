"""The last line of `--max-memory`, for whatever the checks ahead of each step did not foresee."""

import _thread
import contextlib
import signal
import threading
from collections.abc import Iterator

from gpuphylo.errors import InputError
from gpuphylo.runtime.memory import Budget, resident_memory
from gpuphylo.runtime.messages import size_text

_POLL_SECONDS = 0.02


@contextlib.contextmanager
def stopping_above(budget: Budget | None) -> Iterator[None]:
    """Stop the command, as Ctrl-C would, once the process takes more than the budget."""
    if budget is None:
        yield
        return
    seen = [0]
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            seen[0] = resident_memory() if budget.has_begun else 0
            if seen[0] > budget.size:
                _thread.interrupt_main(signal.SIGTERM)  # SIGINT is ignored in background jobs
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except KeyboardInterrupt:
        if seen[0] <= budget.size:
            raise
        raise InputError(
            f"stopped at {size_text(seen[0])} of memory, because --max-memory allows "
            f"{size_text(budget.size)}. The job would take {budget.enough(1.5 * seen[0])} of "
            "memory in all. Raise it."
        ) from None
    finally:
        finished.set()
