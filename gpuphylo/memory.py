"""How much memory and disk a job may take."""

import os
import shutil
from pathlib import Path

from gpuphylo.errors import InputError
from gpuphylo.files import PathName, is_special
from gpuphylo.messages import printable, size_text

_NEGLIGIBLE = 16 << 20
_CONTAINER_FILES = (
    ("memory.max", "memory.current", "memory.stat"),
    ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "memory/memory.stat"),
)


def _container_room() -> int | None:
    """What a control group's limit leaves, counting the file cache as free."""
    for names in _CONTAINER_FILES:
        try:
            limit, used, stats = (Path("/sys/fs/cgroup", name).read_text() for name in names)
            figures = dict(line.split() for line in stats.splitlines())
            cache = sum(int(figures.get(key, 0)) for key in ("inactive_file", "active_file"))
            return int(limit) - int(used) + cache
        except (OSError, ValueError):
            continue
    return None


def available_memory() -> int:
    import psutil

    free, room = int(psutil.virtual_memory().available), _container_room()
    return free if room is None else min(free, room)


def require_memory(size: int, what: str, remedy: str) -> None:
    if size > _NEGLIGIBLE and size > (room := available_memory()):
        raise InputError(
            f"{what} would take {size_text(size)} of memory, and {size_text(room)} is free. {remedy}"
        )


def require_disk(size: int, path: PathName, remedy: str) -> None:
    if not is_special(path):
        room = shutil.disk_usage(os.path.dirname(os.path.realpath(path))).free
        if size > room:
            raise InputError(
                f"{printable(os.fspath(path))} would take {size_text(size)}, and its disk has "
                f"{size_text(room)} free. {remedy}"
            )
