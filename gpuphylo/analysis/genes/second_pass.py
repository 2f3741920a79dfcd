"""Edits that follow from a first pass over all the trees, such as dropping some of them."""

import contextlib
import os
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.source import TreeSource
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import printable, silently
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata


class Digest(NamedTuple):
    """Of a file as it was before the first pass. A running program may add to it."""

    path: str
    size: int
    checksum: int | None


def _checksum(path: str, size: int) -> int | None:
    """Of the first `size` bytes; None if the file cannot be read."""
    checksum = 0
    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
        while piece := file.read(min(size - file.tell(), 1 << 20)):
            checksum = zlib.crc32(piece, checksum)
        return checksum
    return None


def digests_of(source: TreeSource) -> list[Digest]:
    sizes = {path: os.path.getsize(path) for path in source.stream.paths_to_read}
    return [Digest(path, size, _checksum(path, size)) for path, size in sizes.items()]


@dataclass(frozen=True, eq=False)
class FirstPass:
    metadata: TreeMetadata
    leaf_counts: Array
    digests: list[Digest]

    def _require_same_files(self) -> None:
        for path, size, checksum in self.digests:
            if _checksum(path, size) != checksum:
                raise InputError(
                    f"{printable(os.path.basename(path))} has changed since it was read"
                )

    def __getstate__(self) -> dict[str, object]:
        """The trees are pickled beside it, so it needs no paths."""
        self._require_same_files()
        return vars(self) | {"digests": []}

    def same_trees(self, forests: Iterable[Forest]) -> Iterator[tuple[slice, Forest]]:
        """Each batch with its trees' indices. Trees that a file has gained since are left out."""
        self._require_same_files()
        numbers = self.metadata.records["number"]
        done = 0
        for forest in silently(iter(forests)):
            if done + len(forest) > len(numbers):
                forest = forest.take(np.arange(len(numbers) - done))
            trees = slice(done, done + len(forest))
            is_same = forest.metadata.records["number"] == numbers[trees]
            if not (is_same := is_same & (forest.leaf_counts == self.leaf_counts[trees])).all():
                done += int(is_same.argmin())
                break
            yield trees, forest
            if (done := trees.stop) == len(numbers):
                return
        file = self.metadata.take(np.array([done])).first_file
        raise InputError(f"{file} has changed while it was being read")
