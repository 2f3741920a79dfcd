"""The limits that Linux control groups put on this process, as SLURM and containers set them.

A limit may sit on the process's own group or on any group above it, and the least one applies.
"""

import functools
import math
import os
import re
from pathlib import Path, PurePosixPath

PROC = Path("/proc/self")
_NO_LIMIT = 2**62  # version 1 says that there is none with a number near 2**63

# Version 2 names first, then version 1. Above `memory.high` a process is all but stopped.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def _words(path: Path) -> list[str]:
    return path.read_text().split()


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


@functools.cache
def _groups(controller: str, proc: Path) -> list[Path]:
    """The folders of this process's group and of those above it, in either version."""
    process_groups = {}
    for line in _lines(proc / "cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            process_groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    folders = []
    for line in _lines(proc / "mountinfo"):
        mount, _, file_system = (part.split() for part in line.partition(" - "))
        kind = file_system[0] if file_system else ""
        if kind in process_groups and (
            kind == "cgroup2" or controller in file_system[-1].split(",")
        ):
            # A container sees only its own part of the hierarchy, from `top` down.
            top, mount_point = map(_unescaped, mount[3:5])
            below = (
                process_groups[kind].relative_to(top)
                if process_groups[kind].is_relative_to(top)
                else PurePosixPath()
            )
            folders += [Path(mount_point, part) for part in (below, *below.parents)]
    return folders


def memory_room() -> int | None:
    """The bytes left under the tightest limit, or None. The file cache counts as free."""
    rooms = []
    for folder in _groups("memory", PROC):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            try:
                room = int(_words(folder / limit_file)[0])
            except (OSError, ValueError, IndexError):  # no such file, or the word "max"
                continue
            if room < _NO_LIMIT:  # the usage is slow to read
                rooms.append(room - _memory_in_use(folder, usage_file, prefix))
    return min(rooms, default=None)


def _memory_in_use(folder: Path, usage_file: str, prefix: str) -> int:
    try:
        used = int(_words(folder / usage_file)[0])
    except (OSError, ValueError, IndexError):
        return 0
    figures = dict(line.partition(" ")[::2] for line in _lines(folder / "memory.stat"))
    for key in ("inactive_file", "active_file"):
        used -= int(figures.get(prefix + key, figures.get(key, 0)))
    return max(used, 0)


def cpu_quota() -> int | None:
    """The cores that the tightest quota allows, rounded up; None if there is no quota."""
    return _cpu_quota(PROC)


@functools.cache
def _cpu_quota(proc: Path) -> int | None:
    quotas = []
    for folder in _groups("cpu", proc):
        for files in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            try:
                quota, period = (int(word) for name in files for word in _words(folder / name))
            except (OSError, ValueError):
                continue
            if quota > 0:
                quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)
