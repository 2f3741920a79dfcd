"""Only one run at a time may write a matrix.

`flock` will not do: some Lustre and NFS mounts refuse it, or apply it within one machine only.
The lock is a file that names its owner, who keeps touching it. A dead owner's lock is taken over:
at once on the same machine, and from another machine once the file has been still for a while.
"""

import contextlib
import os
import socket
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import note, printable

LEASE_SECONDS = 20.0
"""Runs refuse each other's locks unless they agree on this, so it must not change."""
_MOST_WAIT = 2 * LEASE_SECONDS
_QUICK_SECONDS = 0.3


def _last_touched(file: str) -> int | None:
    with contextlib.suppress(OSError):
        return os.stat(file).st_mtime_ns
    return None


def _remove_if_abandoned(file: str) -> None:
    """Version 0.1 holds an empty file with `flock`. A lease never takes over an empty file."""
    from filelock import lock_descriptor

    with contextlib.suppress(OSError), open(file, "r+b") as marker:
        if not marker.read(1):
            time.sleep(_QUICK_SECONDS)  # its owner may be about to write its name
            is_held = False
            with contextlib.suppress(OSError):
                is_held = not lock_descriptor(marker.fileno(), blocking=False)
            if not (is_held or marker.read(1)):
                marker.close()  # Windows removes no open file
                os.unlink(file)


@contextlib.contextmanager
def only_writer(path: Path) -> Iterator[Callable[[], None]]:
    """Hold the lock of `path`. Gives a function that raises if the lock has been lost since."""
    from filelock import SoftFileLease, Timeout

    lease = SoftFileLease(f"{path}.lock", lease_duration=LEASE_SECONDS)
    name = printable(str(path))

    _remove_if_abandoned(lease.lock_file)
    with contextlib.suppress(Timeout):
        lease.acquire(timeout=_QUICK_SECONDS)
    owner = lease.owner
    if not lease.is_locked and (owner is None or owner.hostname != socket.gethostname()):
        note(f"Waiting up to {LEASE_SECONDS:.0f} s to see if another run still writes {name}.")
        touched = _last_touched(lease.lock_file)

        def owner_is_alive() -> bool:
            return _last_touched(lease.lock_file) not in (touched, None)

        with contextlib.suppress(Timeout):
            lease.acquire(timeout=_MOST_WAIT, cancel_check=owner_is_alive)
    if not lease.is_locked:
        raise InputError(f"another run is writing {name}. Wait for it, or stop it.")

    def confirm() -> None:
        if (owner := lease.owner) is None or owner.token != lease.token:
            raise InputError(f"another run has taken over writing {name}, so this one stops.")

    try:
        yield confirm
    finally:
        with contextlib.suppress(OSError):
            lease.release()
