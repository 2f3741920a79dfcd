"""New names for taxa and for trees, which are given as the trees are read."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.reader import Batch
from gpuphylo.io.tables.mappings import read_mapping
from gpuphylo.runtime.messages import counted, listed, note, quoted
from gpuphylo.runtime.options import shown
from gpuphylo.trees.forest import Forest, sorted_taxa
from gpuphylo.trees.names import name_key, name_keys, on_one_line
from gpuphylo.trees.node_table import concatenate

NewNames: TypeAlias = (
    Mapping[str, str] | Callable[[str], str | None] | re.Pattern[str] | str | os.PathLike[str]
)


def look_up(names: NewNames, option: str) -> Callable[[str], str | None]:
    """A function from each name to the one that it is given, or to None."""
    if isinstance(names, str | os.PathLike):
        names = read_mapping(names, "the old name and the new one")
    if isinstance(names, re.Pattern):
        pattern = names
        if not pattern.groups:
            raise InputError(f"{option}: put the part to keep in brackets, as in '([^_]+)_'")
        return lambda name: (found := pattern.search(name)) and found[1]
    if hasattr(names, "items"):
        by_key = {name_key(str(old)): str(new) for old, new in names.items()}
        return lambda name: by_key.get(name_key(name))
    if not callable(names):
        raise InputError(
            f"{option} takes a mapping, a function, a pattern or a path, not {shown(names)}"
        )
    return names


class Renaming:
    """An edit. It needs no column, and so `Files` lets it read only those that are wanted."""

    is_renaming = True

    def __init__(self, names: NewNames) -> None:
        self._look_up = look_up(names, "--rename")
        self._given = names
        self._names_met: dict[str, str] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A result may hold its scan. A function may not pickle, but the names that it gave do."""
        return Renaming, (
            self._names_met if callable(self._given) and self._names_met else self._given,
        )

    def _new_name(self, old: str) -> str | None:
        new: Any = self._look_up(old)
        if new is not None and not (isinstance(new, str) and new.strip()):
            raise InputError(f"--rename gives {quoted(old)} the name {shown(new)}, which is none.")
        if new is not None:
            new = on_one_line(new, "--rename")
        self._names_met[old] = new or old
        return new

    @staticmethod
    def _require_distinct(forest: Forest, numbers: np.ndarray, taxa: tuple[str, ...]) -> None:
        table = forest.node_table
        leaves = np.flatnonzero(table.nodes >= 0)
        trees = np.repeat(np.arange(len(forest)), forest.leaf_counts)
        cells = trees * len(taxa) + numbers[table.nodes[leaves]]
        ordered = np.sort(cells)
        if len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
            tree, taxon = divmod(int(twice[0]), len(taxa))
            old = [forest.taxa[k] for k in table.nodes[leaves[cells == twice[0]]]]
            raise InputError(
                f"{forest.metadata.describe(tree)}: {listed(old)} would all be named "
                f"{quoted(taxa[taxon])}. For several individuals of a species, keep their names, "
                "and give `concordance` or `report` the option --species."
            )

    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        new_of = dict[str, str | None]()
        spellings = dict[str, str]()
        file = ""
        for forest in forests:
            file = file or forest.metadata.first_file
            new_of |= {old: self._new_name(old) for old in forest.taxa if old not in new_of}
            names = [new_of[old] or old for old in forest.taxa]
            names = list(map(spellings.setdefault, name_keys(names), names))
            taxa = sorted_taxa(list(set(names)))[0]
            number_of = {name: number for number, name in enumerate(taxa)}
            numbers = np.array([number_of[name] for name in names], np.int32)
            if len(taxa) < len(names):
                self._require_distinct(forest, numbers, taxa)
            yield Forest(concatenate([forest.node_table], [numbers], 1), taxa, forest.metadata)
        # Another file of the same command may have the new names already.
        if others := [old for old, new in new_of.items() if new is None]:
            stay = counted(len(others), "name stays", "names stay")
            note(f"{file}: of {len(new_of):,} taxa, {stay} as before: {listed(others, 3)}.")


def named_by_file(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Each batch waits for the next, since only that shows whether its file has several trees."""
    waiting = next(batches, None)
    while waiting is not None:
        batch = waiting
        waiting = next(batches, None)
        records = batch.metadata.records
        files = batch.metadata.files
        stems = [
            os.path.splitext(re.sub(r"\.(gz|bz2|xz|zst)$", "", os.path.basename(file.name)))[0]
            for file in files
        ]
        records["name"] = [
            f"{stems[file]}:{number}" if files[file].trees > 1 else stems[file]
            for file, number in zip(
                records["file"].tolist(), records["number"].tolist(), strict=True
            )
        ]
        yield batch
