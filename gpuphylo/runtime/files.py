"""Output files that appear whole or not at all."""

import contextlib
import errno
import gzip
import hashlib
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TypeAlias, cast

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import printable

PathName: TypeAlias = str | os.PathLike[str]

_DIGEST_MARK = "sha256:"


def is_gzip(path: PathName) -> bool:
    return os.fspath(path).lower().endswith(".gz")


def suffix_of(path: PathName) -> str:
    """The suffix in lower case, looking past `.gz`."""
    return Path(os.fspath(path).lower().removesuffix(".gz")).suffix


def is_special(path: PathName) -> bool:
    """Whether `path` is a pipe or a device, which is written to and never replaced."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    is_descriptor = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    return is_descriptor or not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextlib.contextmanager
def closed_pipe_as_such() -> Iterator[None]:
    """Windows reports a pipe whose reader has left as an invalid argument."""
    try:
        yield
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None:
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise


def distinct_endings(paths: Sequence[str]) -> list[str]:
    """The base names, with as few of the last folders as it takes to tell the paths apart."""
    parts = [Path(path).parts for path in paths]
    for depth in range(1, max(map(len, parts), default=0) + 1):
        endings = [os.path.join("", *one[-depth:]) for one in parts]
        if len(set(endings)) == len(set(parts)):
            return endings
    return list(paths)


def stamp_of(path: PathName | None) -> tuple[int, int] | None:
    """A file's size and the time of its last change."""
    try:
        status = os.stat(path or "")
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def path_digest(path: str) -> str:
    """Stands for a resolved path in stored data, where that would reveal names of folders."""
    if path.startswith(_DIGEST_MARK):
        return path
    return _DIGEST_MARK + hashlib.sha256(os.fsencode(path)).hexdigest()


def mode_of(target: Path, usual: int) -> int:
    """The permissions that a replacement of `target` must have from its first byte on."""
    return stat.S_IMODE(target.stat().st_mode) if target.exists() else usual


def create_replacement(path: Path, target: Path) -> IO[bytes]:
    """A new file that nobody may read who may not read `target`, whose place it will take."""
    mode = mode_of(target, 0o666) | stat.S_IRUSR | stat.S_IWUSR
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode))


def temporary_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")


def put_in_place(finished: Path, target: Path) -> None:
    """Windows replaces no file that a program has open. The work then gets a spare name."""
    try:
        os.replace(finished, target)
    except PermissionError:
        spare = target.with_stem(f"{target.stem}-{secrets.token_hex(2)}")
        os.replace(finished, spare)
        raise InputError(
            f"{printable(str(target))} is in use, perhaps by a program or an earlier result that "
            f"has it open, and cannot be replaced. The new result is in {printable(str(spare))}."
        ) from None


@contextlib.contextmanager
def naming_errors(path: PathName) -> Iterator[None]:
    """Let a failed write, such as on a full disk, name the file that the user asked for."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


@contextlib.contextmanager
def whole_file(path: PathName) -> Iterator[IO[bytes]]:
    """Write beside `path`, and take its place only when all went well."""
    with naming_errors(path):
        if is_special(path):
            with closed_pipe_as_such(), open(path, "ab") as stream:
                yield stream
            return
        target = Path(os.path.realpath(path))
        temporary = temporary_beside(target)
        try:
            with create_replacement(temporary, target) as stream:
                yield stream
            if target.exists():
                shutil.copymode(target, temporary)
            put_in_place(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def output_stream(path: PathName) -> Iterator[IO[bytes]]:
    """Like `whole_file`, compressing if the name ends in `.gz`."""
    with whole_file(path) as stream:
        if is_gzip(path):
            with gzip.GzipFile("", "wb", 4, stream, mtime=0) as compressed:
                yield cast(IO[bytes], compressed)
        else:
            yield stream
