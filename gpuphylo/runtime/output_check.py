"""The one check of where results may be written. It runs before any work.

Files are compared by resolved path and by identity, so links and other spellings of a path make
no difference.
"""

import itertools
import json
import os
import re
import stat
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from gpuphylo.errors import InputError
from gpuphylo.runtime.files import (
    PathName,
    is_gzip,
    is_special,
    path_digest,
    suffix_of,
    temporary_beside,
)
from gpuphylo.runtime.messages import printable, quoted, warn

Contents: TypeAlias = Literal["trees", "table", "page", "picture", "matrix", "zarr", "text"]

NEXUS_SUFFIXES = (".nex", ".nexus", ".nxs", ".trees", ".t")
_ANNOTATED_SUFFIXES = (".tre", ".tree")
PICTURE_FORMATS = ("png", "svg", "pdf")
_OF_ONE_MATRIX = (".lock", ".partial", ".unfinished", ".checkpoint", ".checkpoint.new", ".older")
WORKING_SUFFIXES = (*_OF_ONE_MATRIX, *(f".topologies{suffix}" for suffix in ("", *_OF_ONE_MATRIX)))
"""While a matrix is written, files with these endings stand beside it."""

_SUGGESTED_BY_SUFFIX = {
    suffix: meaning
    for meaning, suffixes in {
        "trees": (".nwk", ".newick", ".tre", ".tree", ".treefile", *NEXUS_SUFFIXES),
        "a table": (".tsv", ".csv", ".tab"),
        "a spreadsheet": (".xlsx", ".xls", ".ods"),
        "an array": (".npy", ".npz", ".zarr"),
        "an HTML page": (".html", ".htm"),
        "a picture": (".png", ".svg", ".pdf", ".jpg", ".jpeg"),
        "JSON": (".json",),
    }.items()
    for suffix in suffixes
}
_DESCRIPTIONS = {
    "trees": ("trees", "Newick text", ".nwk"),
    "table": ("a table", "a table", ".tsv"),
    "page": ("an HTML page", "an HTML page", ".html"),
}
_OWN_ZARR_ENTRY = re.compile(
    r"(\.zgroup|\.zattrs|\.zmetadata|(distance|tree|other)(/(\.zarray|\.zattrs|\d+(\.\d+)?))?)"
    r"(\.\w+\.partial)?"  # Zarr's own temporary files, which a killed run leaves
)
_OWN_ZARR_ATTRIBUTES = {
    *("gpuphylo_layout", "gpuphylo_version", "files", "trees", "against", "condensed", "dtype"),
    *("format", "metric", "weights", "scale", "rooted", "missing", "approx", "seed"),
    *("lambda_", "support_from"),
}


def tree_format(path: Any) -> str:
    """The format for trees that a path's suffix asks for. With no path it is Newick."""
    suffix = "" if path is None else suffix_of(path)
    if suffix in NEXUS_SUFFIXES:
        return "nexus"
    return "annotated" if suffix in _ANNOTATED_SUFFIXES else "newick"


def picture_format(path: PathName) -> str:
    if suffix_of(path)[1:] not in PICTURE_FORMATS or is_gzip(path):
        raise InputError(f"a picture is .png, .svg or .pdf, not {printable(os.fspath(path))}")
    return suffix_of(path)[1:]


class Output(NamedTuple):
    path: PathName
    contents: Contents


class _Location(NamedTuple):
    name: str
    resolved: Path | None
    identity: tuple[int, int] | None

    @classmethod
    def of(cls, path: PathName | int, name: str = "") -> "_Location":
        """`path` may be a file descriptor. Pipes and devices overlap with nothing."""
        try:
            status = os.stat(path)
            is_stored = stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)
            identity = (status.st_dev, status.st_ino) if is_stored and status.st_ino else None
        except (OSError, ValueError):
            is_stored = True
            identity = None
        if isinstance(path, int):
            return cls(name or "standard input", None, identity)
        resolved = os.path.realpath(path)
        if sys.platform in ("darwin", "win32"):  # their file systems ignore case
            resolved = resolved.casefold()
        name = name or printable(os.fspath(path))
        return cls(name, Path(resolved) if is_stored else None, identity)

    def is_same(self, other: "_Location") -> bool:
        return (self.identity is not None and self.identity == other.identity) or (
            self.resolved is not None and self.resolved == other.resolved
        )

    def holds(self, other: "_Location") -> bool:
        return other.resolved is not None and self.resolved in other.resolved.parents


def check_outputs(
    outputs: Sequence[Output], inputs: Iterable[PathName | int], standard_output: int | None = None
) -> None:
    """Refuse an output that cannot be written, or would destroy an input or another output.

    `standard_output` is its file descriptor, if results go there too. An input may be one too.
    """
    if any("\0" in os.fspath(output.path) for output in outputs):
        raise InputError("an output's path holds a null character; choose another path")
    for output in outputs:
        if output.contents != "zarr" and os.path.isdir(output.path):
            name = printable(os.fspath(output.path))
            raise InputError(f"cannot write {name}: it is a folder; give a file name")
    written = [_Location.of(output.path) for output in outputs]
    written += [location for output in outputs for location in _working_files(output)]
    if standard_output is not None:
        written.append(_Location.of(standard_output, "standard output"))
    inputs = list(inputs)
    for output in outputs:
        if path_digest(os.path.realpath(output.path)) in inputs:  # of trees from a pickle
            name = printable(os.fspath(output.path))
            raise InputError(f"{name} is also an input; choose another output path")
    for target, source in itertools.product(written, map(_Location.of, inputs)):
        if target.is_same(source):
            raise InputError(f"{target.name} is also an input; choose another output path")
        if target.holds(source):
            raise InputError(
                f"{target.name} holds the input {source.name}; choose another output path"
            )
    for one, other in itertools.permutations(written, 2):
        if one.is_same(other):
            raise InputError(
                f"two outputs are the same file, {one.name} and {other.name}; give each its own"
            )
        if one.holds(other):
            raise InputError(f"the output {other.name} is inside the output {one.name}; move it")
    for output in outputs:
        if not is_special(output.path):
            _check_writable(output)
            _warn_of_misleading_suffix(output)


def _working_files(output: Output) -> list[_Location]:
    if output.contents not in ("matrix", "zarr") or is_special(output.path):
        return []
    target = os.path.realpath(output.path)
    name = printable(os.fspath(output.path))
    return [
        _Location.of(target + suffix, f"{name}{suffix} (a working file of {name})")
        for suffix in WORKING_SUFFIXES
    ]


def _is_held_open(file: Path) -> bool:
    """On Windows, Excel lets nobody else write to a table that it shows."""
    try:
        open(file, "ab").close()
    except PermissionError:
        return True
    return False


def _check_writable(output: Output) -> None:
    name = printable(os.fspath(output.path))
    target = Path(os.path.realpath(output.path))
    try:
        if output.contents == "zarr":
            require_own_zarr_store(output.path)
            for suffix in WORKING_SUFFIXES:
                if (folder := Path(f"{target}{suffix}")).is_dir():
                    _require_only_own_entries(folder, f"{name}{suffix}")
        elif name.endswith(("/", os.sep)):
            raise InputError(f"cannot write {name}: it names a folder; give a file name")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {name}: its folder does not exist; create it first")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {name}: the file is read-only; choose another path")
        if target.is_file() and _is_held_open(target):
            raise InputError(f"cannot write {name}: another program has it open; close it there")
        probe = temporary_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror}; choose another path") from None


def require_own_zarr_store(path: PathName) -> None:
    """Replacing a folder deletes all that is in it, so it must hold our matrix and no more."""
    name = printable(os.fspath(path))
    folder = Path(path)
    if not folder.exists():
        return
    try:
        attributes = set(json.loads((folder / ".zattrs").read_bytes()))
    except (OSError, ValueError, TypeError):
        attributes = set()
    if "gpuphylo_layout" not in attributes:
        raise InputError(
            f"cannot write {name}: it exists, and is no Zarr store that gpuphylo wrote; "
            "choose another path, or remove it first"
        )
    if added := sorted(map(str, attributes - _OWN_ZARR_ATTRIBUTES)):
        raise _added_by_others(name, f"the attribute {quoted(added[0])}")
    _require_only_own_entries(folder, name)


def _require_only_own_entries(folder: Path, name: str) -> None:
    for entry in folder.rglob("*"):
        inside = entry.relative_to(folder).as_posix()
        if entry.name != ".DS_Store" and not _OWN_ZARR_ENTRY.fullmatch(inside):
            raise _added_by_others(name, quoted(inside))


def _added_by_others(name: str, what: str) -> InputError:
    return InputError(
        f"cannot write {name}: it also holds {what}, which gpuphylo did not put there and which "
        "would be lost; choose another path, or remove it first"
    )


def _warn_of_misleading_suffix(output: Output) -> None:
    suggested = _SUGGESTED_BY_SUFFIX.get(suffix_of(output.path))
    if suggested and output.contents in _DESCRIPTIONS:
        meaning, description, usual_suffix = _DESCRIPTIONS[output.contents]
        if suggested != meaning:
            warn(
                f"{printable(os.fspath(output.path))} gets {description}, though its name "
                f"suggests {suggested}. The usual suffix is {usual_suffix}."
            )
