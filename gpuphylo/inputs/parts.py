"""The two forms in which a set of trees reaches an analysis: in memory, or still in files."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from gpuphylo.errors import InputError
from gpuphylo.inputs.renaming import named_by_file
from gpuphylo.io import small_files
from gpuphylo.io.batches import Batch, Columns
from gpuphylo.io.reader import Reader
from gpuphylo.io.sources import source_path
from gpuphylo.io.tree_input import Input
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.files import is_special
from gpuphylo.runtime.messages import printable
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.forest import Forest

Edit: TypeAlias = Callable[[Iterable[Forest]], Iterator[Forest]]
"""Gives the edited trees of one pass. What there is to say of them is said after the last."""


class HeldTrees(NamedTuple):
    """Trees in memory. All but the first field are those of a `Bipartitions`."""

    forest: Forest
    profile: SplitProfile | None = None
    selected: Array | None = None
    """Numbers of splits in the profile, or None for all of them in their order."""
    device: str | None = None
    """`cpu` or `gpu:N`."""


@dataclass(frozen=True, eq=False)
class Files:
    """What a scan holds."""

    inputs: Sequence[Input]
    topology_only: bool = False
    threads: int | None = None
    progress: bool | None = None
    wait: Callable[[], bool] | None = None
    """For a file that is still being written: pauses, and says whether to read on."""
    edits: tuple[Edit, ...] = ()
    name_by_file: bool = False
    _used: list[bool] = field(default_factory=list)

    @property
    def paths(self) -> list[str]:
        return [path for given in self.inputs if (path := source_path(given.source))]

    @property
    def has_only_renaming(self) -> bool:
        """Other edits depend on lengths, labels and annotations, whatever is wanted of them."""
        return all(getattr(edit, "is_renaming", False) for edit in self.edits)

    def batches(self, reader: Reader, columns: Columns, spare_memory: bool) -> Iterator[Batch]:
        for source, name, _ in self.inputs if self._used else ():
            if not isinstance(source, str | os.PathLike) or source == "-" or is_special(source):
                raise InputError(
                    f"{printable(name)} can be read only once, and this scan has read it. "
                    "Use read_trees to keep its trees."
                )
        self._used[:] = [True]
        batches = self._read(reader, () if self.topology_only else columns, spare_memory)
        if self.topology_only:
            batches = map(_marked_as_bare, batches)
        if self.name_by_file and not self.wait:
            return named_by_file(batches, [given.name for given in self.inputs])
        return batches

    def _read(self, reader: Reader, columns: Columns, spare_memory: bool) -> Iterator[Batch]:
        for group in small_files.grouped(self.inputs):
            if group.text and (batch := reader.joined_files(group, columns)):
                yield batch
                continue
            for given in group.inputs:
                spares = spare_memory or given.sampling.thin > 1
                yield from reader.kept_trees(given, columns, spares, self.wait)


def _marked_as_bare(batch: Batch) -> Batch:
    for file in batch.metadata.files:
        file.other_contents = file.other_contents or "whatever topology_only has left out"
    return batch


Part: TypeAlias = HeldTrees | Files
