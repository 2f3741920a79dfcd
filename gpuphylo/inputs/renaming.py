"""New names for taxa and for trees, which are given as the trees are read."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.batches import Batch
from gpuphylo.io.reader import Reader
from gpuphylo.io.tables.cells import TableFile
from gpuphylo.io.tables.mappings import Column, mapping_in, names_no_taxon
from gpuphylo.io.tree_input import Input
from gpuphylo.runtime.files import PathName, distinct_endings
from gpuphylo.runtime.messages import counted, listed, note, quoted, silenced
from gpuphylo.runtime.options import shown
from gpuphylo.trees.forest import Forest, sorted_taxa
from gpuphylo.trees.names import name_key, name_keys, on_one_line
from gpuphylo.trees.node_table import concatenate

NewNames: TypeAlias = (
    Mapping[str, str] | Callable[[str], str | None] | re.Pattern[str] | str | os.PathLike[str]
)
_FILES_TO_LOOK_AT = 20


def look_up(names: Any, option: str) -> Callable[[str], str | None]:
    """A function from each name to the one that it is given, or to None."""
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


class RenameTable(os.PathLike[str]):
    """A table whose column of taxa is chosen once, for all the trees that it renames.

    Some files may have the new names already, so the choice looks at the start of several.
    """

    def __init__(self, path: PathName, taxon_column: Column, rename_to: Column) -> None:
        self._path = os.fspath(path)
        self._file = TableFile(path)
        self._columns = (taxon_column, rename_to)
        self._inputs: list[Input] = []
        self._unfinished_scans = 0
        self.mapping: dict[str, str] | None = None

    def __fspath__(self) -> str:
        return self._path

    def will_rename(self, inputs: Sequence[Input]) -> None:
        self._inputs += inputs[:: len(inputs) // _FILES_TO_LOOK_AT + 1]
        self._unfinished_scans += 1

    def _first_taxa(self) -> set[str]:
        """Of several files. A lone one is being read anyway, and a pipe cannot be read twice."""
        reader = Reader(1, False)
        files = [given for given in self._inputs if given.size] if self._inputs[1:] else []
        self._inputs = []
        with silenced(), contextlib.suppress(InputError):  # reading reports it in its turn
            for given in files:
                reader.first_trees(given, 1)
        return set(name_keys(reader.registry.names))

    def meet(self, taxa: Sequence[str]) -> None:
        if self.mapping is None:
            keys = self._first_taxa() | set(name_keys(taxa))
            self.mapping = mapping_in(self._file, keys, *self._columns)

    def finish_scan(self, taxa: list[str]) -> None:
        self._unfinished_scans -= 1
        if self.mapping is None and self._unfinished_scans <= 0:
            raise names_no_taxon(self._file, taxa)


def renaming(
    names: NewNames | None, taxon_column: Column, rename_to: Column, inputs: Sequence[Input]
) -> tuple["Renaming", ...]:
    """The edits for these options."""
    if not isinstance(names, str | os.PathLike):
        if rename_to is not None:
            raise InputError("--rename-to names a column of the table of --rename")
        return () if names is None else (Renaming(names),)
    if not isinstance(names, RenameTable):
        names = RenameTable(names, taxon_column, rename_to)
    names.will_rename(inputs)
    return (Renaming(names),)


class Renaming:
    """An edit. It needs no column, and so `Files` lets it read only those that are wanted."""

    is_renaming = True

    def __init__(self, names: NewNames) -> None:
        if isinstance(names, str | os.PathLike) and not isinstance(names, RenameTable):
            names = RenameTable(names, None, None)  # as stored pickles give it
        self._table = names if isinstance(names, RenameTable) else None
        self._look_up = look_up({} if self._table else names, "--rename")
        self._given = names
        self._names_met: dict[str, str] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A result may hold its scan. A function may not pickle, but the names that it gave do."""
        if self._table and self._table.mapping is not None:
            return Renaming, (self._table.mapping,)
        is_function = callable(self._given) and self._names_met
        return Renaming, (self._names_met if is_function else self._given,)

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
                "and give `concordance` or `report` the option --species, or a drawing --label-by."
            )

    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        new_of = dict[str, str | None]()
        spellings = dict[str, str]()
        file = ""
        is_settled = False
        for forest in forests:
            file = file or forest.metadata.first_file
            if self._table and not is_settled and set(forest.taxa) - new_of.keys():
                self._table.meet(forest.taxa)
                is_settled = self._table.mapping is not None
                self._look_up = look_up(self._table.mapping or {}, "--rename")
            new_of |= {old: self._new_name(old) for old in forest.taxa if old not in new_of}
            names = [new_of[old] or old for old in forest.taxa]
            names = list(map(spellings.setdefault, name_keys(names), names))
            taxa = sorted_taxa(list(set(names)))[0]
            number_of = {name: number for number, name in enumerate(taxa)}
            numbers = np.array([number_of[name] for name in names], np.int32)
            if len(taxa) < len(names):
                self._require_distinct(forest, numbers, taxa)
            yield Forest(concatenate([forest.node_table], [numbers], 1), taxa, forest.metadata)
        if self._table and new_of:
            self._table.finish_scan(list(new_of))
        # Another file of the same command may have the new names already.
        if others := [old for old, new in new_of.items() if new is None]:
            stay = counted(len(others), "name stays", "names stay")
            note(f"{file}: of {len(new_of):,} taxa, {stay} as before: {listed(others, 3)}.")


def _telling_parts(paths: list[str]) -> dict[str, str]:
    """The part of each path that tells them apart: its stem, its suffix or a folder."""
    paths = list(dict.fromkeys(paths))
    plain = [PurePath(re.sub(r"\.(gz|bz2|xz|zst)$", "", path)) for path in paths]
    forms = [[path.stem for path in plain], [path.suffix[1:] for path in plain]]
    forms.append([path.name for path in plain])
    for level in range(2, max(len(path.parts) for path in plain) + 1):
        forms.append([path.parts[-level] if level <= len(path.parts) else "" for path in plain])
    names = next((form for form in forms if all(form) and len(set(form)) == len(form)), None)
    return dict(zip(paths, names or distinct_endings(paths), strict=True))


def named_by_file(batches: Iterator[Batch], paths: list[str]) -> Iterator[Batch]:
    """Each batch waits for the next, since only that shows whether its file has several trees."""
    name_of = _telling_parts(paths)
    waiting = next(batches, None)
    while waiting is not None:
        batch = waiting
        waiting = next(batches, None)
        records = batch.metadata.records
        files = batch.metadata.files
        stems = [name_of[file.name] for file in files]
        records["name"] = [
            f"{stems[file]}:{number}" if files[file].trees > 1 else stems[file]
            for file, number in zip(
                records["file"].tolist(), records["number"].tolist(), strict=True
            )
        ]
        yield batch
