"""Standard output and standard error, which may be closed, or lose their reader midway."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator

from gpuphylo.errors import InputError
from gpuphylo.runtime.files import closed_pipe_as_such


def fill_closed_descriptors() -> None:
    """A closed descriptor would go to the next file opened, and messages would land in that."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, os.O_RDWR)  # takes the lowest free descriptor, which is this one
    if sys.stderr is None:  # else `print` would fall back on standard output
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115


def write_messages_as_utf8() -> None:
    """Windows would give a pipe its local code page, which spells most names as escapes."""
    if sys.platform == "win32" and isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")


def require_standard_output() -> int | None:
    """Its file descriptor, if it has one."""
    if sys.stdout is None:
        raise InputError("standard output is closed, so the result would be lost; open it")
    try:
        return sys.stdout.fileno()
    except (OSError, ValueError):
        return None


def writes_to_terminal() -> bool:
    return sys.stdout is not None and sys.stdout.isatty()


class BinaryOutput:
    """Standard output as a binary file."""

    isatty = staticmethod(writes_to_terminal)

    def write(self, data: bytes) -> int:
        return sys.stdout.buffer.write(data)


@contextlib.contextmanager
def until_reader_leaves() -> Iterator[None]:
    """A reader such as `head` may leave early. Other outputs and the exit code still count."""
    with contextlib.suppress(BrokenPipeError), closed_pipe_as_such():
        yield
        if sys.stdout is not None:
            sys.stdout.flush()


def say(text: str) -> None:
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"gpuphylo: {text}", file=sys.stderr, flush=True)
