"""What is known of each tree besides its nodes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.runtime.files import path_digest
from gpuphylo.runtime.messages import printable

UNSTATED = 0
ROOTED = 1
UNROOTED = 2

RECORD = np.dtype(
    [
        ("file", np.int32),
        ("number", np.int64),  # in its file, from 1, counting the burn-in
        ("name", object),  # None where the file gives none
        ("weight", np.float64),
        ("rooting", np.int8),
        ("run", np.int32),  # an index into its file's `runs`; 0 in a file of one run
        ("sample", np.int64),  # like `number`, but within its run
    ]
)


@dataclass(eq=False)
class TreeFile:
    """Where some trees came from. The reader fills this in as it goes."""

    name: str
    """As the user gave it, or a description such as "the text"."""
    path: str | None = None
    """Resolved when the file was read. After pickling, it is only a digest of that path."""
    trees: int = 0
    """All that the file holds, the burn-in included."""
    is_mcmc_log: bool = False
    runs: list[str] = field(default_factory=list)
    """The labels of its runs, in order of appearance, if its trees show any."""
    run_sizes: list[int] = field(default_factory=list)
    """The trees of each run, the burn-in included."""
    generations: Array | None = None
    """For a chain: each tree's generation, or -1."""
    traces: Array | None = None
    """For a chain that was read with no burn-in given: each tree's length and root age."""
    intervals: Array | None = None
    """For a tree sequence: each tree's left and right end."""
    origins: list[str] = field(default_factory=list)
    """For trees that `parse_trees` has gathered, each one's file."""
    lost_comment: str = ""
    """The first comment on a node that is no annotation, if those were read."""
    other_contents: str = ""
    """What the file holds that its trees do not keep, such as "an alignment"."""
    listed_taxa: int = 0
    """How many taxa a NEXUS file lists. Its trees may lack some of them."""
    needs_nexus: bool = False
    """Whether its trees have names, marks or weights, which plain Newick may not keep."""
    stamp: tuple[int, int] | None = None
    """Its size and time when it was read."""

    def __getstate__(self) -> dict[str, Any]:
        """Pickles get shared, and so name no folder."""
        return vars(self) | {
            "name": os.path.basename(self.name),
            "path": self.path and path_digest(self.path),
            "origins": list(map(os.path.basename, self.origins)),
        }


@dataclass(frozen=True, eq=False)
class TreeMetadata:
    files: tuple[TreeFile, ...]
    records: Array
    other_inputs: tuple[str, ...] = ()
    """The paths of further files that these trees were computed from."""
    pruned_taxa: tuple[str, ...] = ()
    """Those that `--missing common` has removed, for messages. They are not pickled."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"other_inputs": tuple(map(path_digest, self.other_inputs))}

    @classmethod
    def numbered(cls, file: TreeFile | str, count: int, first: int = 1) -> "TreeMetadata":
        metadata = cls.unnumbered(TreeFile(file) if isinstance(file, str) else file, count)
        numbers = np.arange(first, first + count)
        metadata.records["number"] = numbers
        metadata.records["sample"] = numbers
        return metadata

    @classmethod
    def unnumbered(cls, file: TreeFile, count: int) -> "TreeMetadata":
        """For trees whose place in their file is yet to be known."""
        records = np.zeros(count, RECORD)
        records["name"] = None
        records["weight"] = 1.0
        return cls((file,), records)

    @classmethod
    def of_batches(cls, parts: Sequence["TreeMetadata"]) -> "TreeMetadata":
        """Join parts, of which those that share a `TreeFile` stay one file."""
        if len(parts) == 1 and len(parts[0].files) == 1:
            return parts[0]
        files = list(dict.fromkeys(file for part in parts for file in part.files))
        index_of = {file: index for index, file in enumerate(files)}
        records = np.concatenate([part.records for part in parts], dtype=RECORD)
        if len(files) > 1 or any(len(part.files) > 1 for part in parts):
            numbers = [np.array([index_of[file] for file in part.files]) for part in parts]
            pairs = zip(numbers, parts, strict=True)
            records["file"] = np.concatenate([own[part.records["file"]] for own, part in pairs])
        others = dict.fromkeys(path for part in parts for path in part.other_inputs)
        return cls(tuple(files), records, tuple(others), parts[0].pruned_taxa)

    @classmethod
    def joined(cls, parts: Sequence["TreeMetadata"]) -> "TreeMetadata":
        """Join parts as separate files, even if they were read from the same one."""
        records = np.concatenate([part.records for part in parts])
        shifts = offsets_of([len(part.files) for part in parts])[:-1]
        records["file"] += np.repeat(shifts, [len(part) for part in parts]).astype(np.int32)
        others = dict.fromkeys(path for part in parts for path in part.other_inputs)
        files = tuple(replace(file) for part in parts for file in part.files)
        return cls(files, records, tuple(others), parts[0].pruned_taxa)

    @property
    def first_file(self) -> str:
        """The name of the first tree's file, fit for a message."""
        return printable(self.files[self.records["file"][0]].name)

    @property
    def inputs(self) -> list[str]:
        """The paths that no output may overwrite."""
        return [*(file.path for file in self.files if file.path), *self.other_inputs]

    def inputs_not_held_whole(self) -> list[str]:
        """The paths of `inputs` that hold some tree which is not among these, or may do so."""
        tree_numbers: dict[str, set[int]] = {file.path: set() for file in self.files if file.path}
        for index, file in enumerate(self.files):
            if file.path:
                tree_numbers[file.path].update(
                    self.records["number"][self.records["file"] == index]
                )
        whole = {f.path for f in self.files if f.path and len(tree_numbers[f.path]) == f.trees}
        return [path for path in self.inputs if path not in whole or path == path_digest(path)]

    def computed_from(self, other: "TreeMetadata") -> "TreeMetadata":
        inputs = tuple(dict.fromkeys([*self.other_inputs, *other.inputs]))
        return replace(self, other_inputs=inputs, pruned_taxa=other.pruned_taxa)

    def __len__(self) -> int:
        return len(self.records)

    def take(self, trees: Array | slice) -> "TreeMetadata":
        return replace(self, records=self.records[trees])

    def marked(self, trees: Array, rooting: int) -> "TreeMetadata":
        """With the flagged trees marked as `ROOTED` or `UNROOTED`."""
        if not trees.any():
            return self
        records = self.records.copy()
        records["rooting"][trees] = rooting
        return replace(self, records=records)

    def describe(self, tree: int) -> str:
        record = self.records[tree]
        return f"{printable(self.files[record['file']].name)}, tree {record['number']}"

    def rooted(self, root_degrees: Array) -> Array:
        """Whether each tree is marked as rooted, or has no mark and a two-child root."""
        rooting = self.records["rooting"]
        return (rooting == ROOTED) | ((rooting == UNSTATED) & (root_degrees == 2))

    def weights(self) -> Array | None:
        """None when each tree counts once. So do trees that all have the same fraction."""
        weights = self.records["weight"]
        are_equal = (weights == weights[:1]).all()
        are_repeats = len(weights) > 0 and weights[0] > 1 and weights[0] % 1 == 0
        return None if are_equal and not are_repeats else weights.copy()

    def generations(self) -> Array:
        """-1 for a tree that is no sample of a chain."""
        found = np.full(len(self), -1)
        for index, file in enumerate(self.files):
            if file.generations is not None:
                own = self.records["file"] == index
                found[own] = file.generations[self.records["number"][own] - 1]
        return found

    def intervals(self) -> Array | None:
        """None unless every tree is from a tree sequence."""
        found = np.empty((len(self), 2))
        for index in np.bincount(self.records["file"]).nonzero()[0].tolist():
            if (intervals := self.files[index].intervals) is None:
                return None
            own = self.records["file"] == index
            found[own] = intervals[self.records["number"][own] - 1]
        return found

    def by_run(self) -> dict[str, Array]:
        """The trees of each file, or of each run if a log holds several, under a short name."""
        order = np.argsort(self.records["file"], kind="stable")
        owners, starts = np.unique(self.records["file"][order], return_index=True)
        present = owners.tolist()
        by_file = np.split(order, starts[1:])
        groups = {}
        for file, name, trees in zip(present, self._short_names(present), by_file, strict=True):
            runs = self.files[file].runs
            if len(runs) < 2:
                groups[name] = trees
                continue
            for run in np.unique(self.records["run"][trees]).tolist():
                groups[f"{name}, run {runs[run]}"] = trees[self.records["run"][trees] == run]
        return groups

    def _short_names(self, files: list[int]) -> list[str]:
        """The shortest form of their names that tells these files apart."""
        paths = [self.files[file].name for file in files]
        names = [os.path.basename(path) for path in paths]
        numbered = [f"{name} ({number})" for number, name in enumerate(names, 1)]
        return next(form for form in (names, paths, numbered) if len(set(form)) == len(form))

    def is_mrbayes_consensus(self) -> bool:
        """MrBayes writes its consensus twice: with support, and then with lengths alone."""
        return len(self) == 2 and all(name.startswith("con_") for name in self.names())

    def names(self) -> list[str]:
        pairs = zip(self.records["name"].tolist(), self.records["number"].tolist(), strict=True)
        return [str(number) if name is None else name for name, number in pairs]

    def file_names(self) -> list[str]:
        """For each tree."""
        pairs = zip(self.records["file"].tolist(), self.records["number"].tolist(), strict=True)
        found = ((self.files[file], number) for file, number in pairs)
        return [file.origins[number - 1] if file.origins else file.name for file, number in found]

    def distinct_names(self) -> list[str]:
        """The trees' own names, with their file if that tells them apart; else 1, 2, 3..."""
        names = self.records["name"].tolist()
        if None not in names:
            if len(set(names)) < len(names):
                files = [os.path.basename(file.name) for file in self.files]
                pairs = zip(self.records["file"].tolist(), names, strict=True)
                names = [f"{files[file]}:{name}" for file, name in pairs]
            if len(set(names)) == len(names):
                return names
        return [str(number) for number in range(1, len(names) + 1)]
