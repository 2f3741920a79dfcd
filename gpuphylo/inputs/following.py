"""Reading a file that another program is still writing."""

import os
import re
import time
from dataclasses import replace

from gpuphylo.errors import InputError
from gpuphylo.inputs.scan import TreeScan, files_of
from gpuphylo.io.sources import compression_of
from gpuphylo.runtime.files import is_special
from gpuphylo.runtime.messages import note, printable

POLL_SECONDS = 0.2
_HEAD_BYTES = 1 << 18


class _Watcher:
    def __init__(self, path: str, timeout: float | None) -> None:
        self._path = path
        self._timeout = timeout
        self._changed = time.monotonic()
        self._size = 0
        self._inode = 0

    def wait(self) -> bool:
        """Pause. False once the file has been still for longer than the timeout."""
        time.sleep(POLL_SECONDS)
        try:
            status = os.stat(self._path)
            size = status.st_size
            inode = status.st_ino
        except FileNotFoundError:
            size = inode = 0
        if size < self._size or (self._size and inode != self._inode):
            raise InputError(f"{printable(self._path)}: the file was cut or replaced. Start again.")
        if size > self._size:
            self._size = size
            self._inode = inode
            self._changed = time.monotonic()
        return self._timeout is None or time.monotonic() - self._changed < self._timeout

    def has_first_tree(self) -> bool:
        """The format can be told only from a whole tree."""
        try:
            with open(self._path, "rb") as stream:
                head = stream.read(_HEAD_BYTES)
        except FileNotFoundError:
            return False
        except OSError:
            return True  # the reader says what is wrong
        if compression_of(head):
            raise InputError(f"{printable(self._path)}: a compressed file cannot be watched")
        return len(head) == _HEAD_BYTES or re.search(rb"\)[^()]*;", head) is not None


def following(scan: object, timeout: float | None, past_the_stop: bool) -> TreeScan:
    """A scan that gives its trees as they are written. No byte is parsed twice."""
    if not isinstance(scan, TreeScan) or len(files_of(scan).inputs) > 1 or past_the_stop:
        raise InputError("--watch follows one file, up to the stop; it cannot go with --curve")
    path, _, sampling = files_of(scan).inputs[0]
    if not isinstance(path, str | os.PathLike) or path == "-" or is_special(path):
        raise InputError("--watch follows a regular file, not a pipe")
    if sampling.is_share:
        raise InputError(
            "--watch needs --burnin as a number of trees: their total is not known yet"
        )
    watcher = _Watcher(os.fspath(path), timeout)
    if not watcher.has_first_tree():
        note(f"Waiting for the first tree in {printable(os.fspath(path))}.")
    while not watcher.has_first_tree() and watcher.wait():
        pass
    return TreeScan(replace(files_of(scan), threads=1, progress=False, wait=watcher.wait))
