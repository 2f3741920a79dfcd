"""Thousands of files of one plain tree each, which are parsed together as if they were one."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from gpuphylo.runtime.files import stamp_of
from gpuphylo.trees.metadata import TreeFile

_FEWEST_FILES = 8
_MOST_FILE_BYTES = 1 << 18
_BYTES_PER_GROUP = 4 << 20
_PLAIN_TREE = re.compile(rb"\s*(\((?>[!#-&(-:<-Z\\^-~]++|'[ -&(-:<-~]*+')*+;)\s*")


class Group(NamedTuple):
    inputs: list[Any]
    text: bytes = b""
    """A line for each file, or nothing if the files must be read one by one."""

    def files(self) -> tuple[TreeFile, ...]:
        folder = lru_cache(os.path.realpath)

        def resolved(path: str) -> str:
            head, name = os.path.split(path)
            return (
                os.path.realpath(path) if os.path.islink(path) else os.path.join(folder(head), name)
            )

        paths = [resolved(os.fspath(one.source)) for one in self.inputs]
        return tuple(
            TreeFile(one.name, path, trees=1, stamp=stamp_of(path))
            for one, path in zip(self.inputs, paths, strict=True)
        )


def _plain_tree(given: Any) -> bytes | None:
    if given.sampling.amount or not 0 < given.size <= _MOST_FILE_BYTES:
        return None
    try:
        with open(given.source, "rb", buffering=0) as file:
            found = _PLAIN_TREE.fullmatch(file.read())
    except OSError:
        return None  # the reader says what is wrong
    return found[1] if found else None


def grouped(inputs: Sequence[Any]) -> Iterator[Group]:
    """The reader's inputs in order, with runs of plain files joined."""
    members = list[Any]()
    lines = list[bytes]()
    size = 0
    for given in inputs:
        line = _plain_tree(given) if len(inputs) >= _FEWEST_FILES else None
        if members and (line is None or size > _BYTES_PER_GROUP):
            yield Group(members, b"\n".join(lines))
            members = []
            lines = []
            size = 0
        if line is None:
            yield Group([given])
        else:
            members.append(given)
            lines.append(line)
            size += len(line)
    if members:
        yield Group(members, b"\n".join(lines))
