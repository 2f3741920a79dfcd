"""Notes and warnings on standard error."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from gpuphylo.cli.streams import say
from gpuphylo.errors import InputWarning
from gpuphylo.runtime.messages import log


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _announce_compiling() -> contextlib.AbstractContextManager[Any]:
    from numba.core import event

    first = threading.Lock()

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if first.acquire(blocking=False):
                log.info(
                    "Compiling the kernels that this job needs. `gpuphylo doctor --compile` "
                    "compiles all of them at once."
                )

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


@contextlib.contextmanager
def messages_on_stderr(quiet: bool) -> Iterator[None]:
    handler = _Notes()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.ERROR if quiet else logging.INFO)
    try:
        with warnings.catch_warnings(), _announce_compiling():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
