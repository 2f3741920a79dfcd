"""What is known of each tree besides its nodes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuphylo.arrays import Array, offsets_of
from gpuphylo.messages import printable

UNSTATED, ROOTED, UNROOTED = 0, 1, 2

RECORD = np.dtype(
    [
        ("file", np.int32),
        ("number", np.int64),  # in its file, from 1, counting the burn-in
        ("name", object),  # None where the file gives none
        ("weight", np.float64),
        ("rooting", np.int8),
    ]
)


@dataclass(frozen=True, eq=False)
class Origins:
    files: tuple[str, ...]
    records: Array

    @classmethod
    def numbered(cls, file: str, count: int, first: int = 1) -> "Origins":
        records = np.empty(count, RECORD)
        records["file"], records["weight"], records["rooting"] = 0, 1.0, UNSTATED
        records["number"] = np.arange(first, first + count)
        return cls((file,), records)

    @classmethod
    def joined(cls, parts: Sequence["Origins"], same_file: bool = False) -> "Origins":
        records = np.concatenate([part.records for part in parts])
        if same_file:
            return cls(parts[0].files, records)
        shifts = offsets_of([len(part.files) for part in parts])[:-1]
        records["file"] += np.repeat(shifts, [len(part) for part in parts]).astype(np.int32)
        return cls(tuple(file for part in parts for file in part.files), records)

    def __len__(self) -> int:
        return len(self.records)

    def take(self, trees: Array) -> "Origins":
        return Origins(self.files, self.records[trees])

    def describe(self, tree: int) -> str:
        record = self.records[tree]
        return f"{printable(self.files[record['file']])}, tree {record['number']}"

    def rooted(self, root_degrees: Array) -> Array:
        """Whether each tree is marked as rooted, or has no mark and a two-child root."""
        rooting = self.records["rooting"]
        return (rooting == ROOTED) | ((rooting == UNSTATED) & (root_degrees == 2))

    def weights(self) -> Array | None:
        """None when all trees weigh the same."""
        weights = self.records["weight"]
        return None if (weights == weights[:1]).all() else weights.copy()

    def by_file(self) -> dict[str, Array]:
        """Each file's trees, under the shortest of its names that tells the files apart."""
        owners = self.records["file"]
        present = np.unique(owners).tolist()
        paths = [self.files[file] for file in present]
        names = [os.path.basename(path) for path in paths]
        if len(set(names)) < len(names):
            names = (
                paths
                if len(set(paths)) == len(paths)
                else [f"{n} ({k})" for k, n in enumerate(names, 1)]
            )
        return {
            name: np.flatnonzero(owners == file) for name, file in zip(names, present, strict=True)
        }

    def names(self) -> list[str]:
        pairs = zip(self.records["name"].tolist(), self.records["number"].tolist(), strict=True)
        return [str(number) if name is None else name for name, number in pairs]

    def distinct_names(self) -> list[str]:
        """The trees' own names, with their file if that tells them apart; else 1, 2, 3..."""
        names = self.records["name"].tolist()
        if None not in names:
            if len(set(names)) < len(names):
                files = [os.path.basename(file) for file in self.files]
                pairs = zip(self.records["file"].tolist(), names, strict=True)
                names = [f"{files[file]}:{name}" for file, name in pairs]
            if len(set(names)) == len(names):
                return names
        return [str(number) for number in range(1, len(names) + 1)]
