"""`TreeSet` and `Tree`, the containers that users hold."""

import itertools
import numbers
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, RaggedArray
from gpuphylo.runtime.messages import counted, printable
from gpuphylo.runtime.options import choice
from gpuphylo.trees import ancestors, text
from gpuphylo.trees.metadata import RECORD, TreeFile, TreeMetadata
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.node_table import NodeTable, concatenate

if TYPE_CHECKING:
    from gpuphylo.trees.induced import Ancestry

PICKLE_VERSION = 2


class _Trees:
    """What `TreeSet` and `Tree` share. Every taxon in `taxa` occurs in some tree."""

    def __init__(self, columns: NodeTable, taxa: tuple[str, ...], metadata: TreeMetadata) -> None:
        self._columns, self._taxa, self._origins = columns, taxa, metadata

    @property
    def taxa(self) -> tuple[str, ...]:
        """The names of the leaves, sorted, as first typed."""
        return self._taxa

    @cached_property
    def _leaf_counts(self) -> Array:
        return self._columns.leaf_counts()

    @cached_property
    def _rooted(self) -> Array:
        return self._origins.rooted(self._columns.root_degrees())

    def write(self, path: str | os.PathLike[str], *, format: str | None = None) -> None:
        """Save as `"newick"` or `"nexus"`; by default the suffix decides, and `.gz` compresses.

        A file that the trees came from is replaced only if all its trees are among them.
        """
        from gpuphylo.runtime.files import output_stream, suffix_of
        from gpuphylo.runtime.output_check import NEXUS_SUFFIXES, Output, check_outputs

        output = Output(path, "trees" if format is None else "text")
        if format is None:
            format = "nexus" if suffix_of(path) in NEXUS_SUFFIXES else "newick"
        is_nexus = choice("format", format, ("newick", "nexus")) == "nexus"
        check_outputs([output], self._origins.inputs_not_held_whole())
        pieces = text.nexus if is_nexus else text.newick
        with output_stream(path) as stream:
            stream.writelines(pieces(self._columns, self._taxa, self._origins))

    def to_nexus(self) -> str:
        """NEXUS text with a TAXA and a TREES block."""
        return b"".join(text.nexus(self._columns, self._taxa, self._origins)).decode()

    def _newick(self) -> str:
        return b"".join(text.newick(self._columns, self._taxa, self._origins)).decode()

    def __reduce__(self) -> tuple[Any, ...]:
        columns, metadata = self._columns, self._origins
        state = {
            "version": PICKLE_VERSION,
            "taxa": self._taxa,
            "files": [asdict(file) for file in metadata.files],
            "other_inputs": metadata.other_inputs,
            "label_offsets": columns.label_text.offsets,
            "label_text": columns.label_text.values,
            **{name: getattr(columns, name) for name in ("offsets", "nodes", "lengths", "labels")},
            **{name: metadata.records[name].copy() for name in RECORD.names or ()},
        }
        return _unpickle, (isinstance(self, Tree), state)


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew a file only by its name, and took each file for one run."""
    paths = [os.path.realpath(name) if os.path.isfile(name) else None for name in state["files"]]
    files = [{"name": name, "path": path} for name, path in zip(state["files"], paths, strict=True)]
    return state | {"files": files, "other_inputs": (), "run": 0, "sample": state["number"]}


def _unpickle(single: bool, state: dict[str, Any]) -> "Tree | TreeSet":
    """Stored pickles name this function, so it keeps its name and its module."""
    if state["version"] > PICKLE_VERSION:
        raise InputError("these trees were pickled by a newer gpuphylo; upgrade to open them")
    if state["version"] == 1:
        state = _from_version_1(state)
    records = np.empty(len(state["number"]), RECORD)
    for name in RECORD.names or ():
        records[name] = state[name]

    def column(name: str) -> Array:
        return np.require(state[name], requirements=("C", "W"))

    label_text = RaggedArray(column("label_offsets"), column("label_text"))
    columns = NodeTable(
        column("offsets"), column("nodes"), column("lengths"), column("labels"), label_text
    )
    files = tuple(TreeFile(**file) for file in state["files"])
    metadata = TreeMetadata(files, records, state["other_inputs"])
    return (Tree if single else TreeSet)(columns, state["taxa"], metadata)


class Tree(_Trees):
    """One tree. Get it by indexing a `TreeSet`."""

    @property
    def name(self) -> str:
        return self._origins.names()[0]

    @property
    def weight(self) -> float:
        """Its `[&W]` weight, or 1."""
        return float(self._origins.records["weight"][0])

    @property
    def rooted(self) -> bool:
        """Whether it is marked `[&R]`, or has no mark and a root with two children."""
        return bool(self._rooted[0])

    def to_newick(self) -> str:
        """Newick text, ending in a semicolon."""
        return self._newick().rstrip("\n")

    def induced(self, taxa: Iterable[str]) -> "Tree":
        """The subtree on `taxa`, with lengths added across removed nodes.

        The first call prepares the tree; after that, a call costs time in its own taxa only.
        """
        from gpuphylo.trees.induced import induced_subtree

        numbers = self._ancestry.numbers_of(taxa, self._origins.describe(0))
        columns, metadata = induced_subtree(self._ancestry, self._columns, self._origins, numbers)
        return Tree(columns, tuple(self._taxa[taxon] for taxon in numbers.tolist()), metadata)

    @cached_property
    def _ancestry(self) -> "Ancestry":
        from gpuphylo.trees.induced import Ancestry

        return Ancestry(self._columns, self._taxa)

    def plot(self, ax: Any = None) -> Any:
        """Draw the tree with its labels on Matplotlib axes, or in a new figure. Returns the
        axes.
        """
        from gpuphylo.views.figures import plot

        return plot("tree.draw_tree", self, ax)

    def __repr__(self) -> str:
        return f"<Tree {printable(self.name)}: {counted(len(self._taxa), 'taxon', 'taxa')}>"


class TreeSet(_Trees):
    """Trees in order. Get one from `read_trees`, `parse_trees` or `simulate`.

    An integer index gives a `Tree`; a slice, a mask or a list of indices gives a `TreeSet`, and
    `a + b` joins two sets.
    """

    def __len__(self) -> int:
        return len(self._columns)

    @property
    def names(self) -> tuple[str, ...]:
        """Each tree's name in its file, or else its number there."""
        return tuple(self._origins.names())

    @property
    def weights(self) -> Array:
        """Each tree's `[&W]` weight, 1 where it has none."""
        return self._origins.records["weight"].copy()

    @property
    def same_taxa(self) -> bool:
        """Whether every tree holds every taxon."""
        return bool((self._leaf_counts == len(self._taxa)).all())

    def to_newick(self) -> str:
        """Newick text, one tree a line."""
        return self._newick()

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Tree: ...

    @overload
    def __getitem__(self, index: slice | Sequence[int] | Array) -> "TreeSet": ...

    def __getitem__(self, index: Any) -> "Tree | TreeSet":
        if isinstance(index, numbers.Integral):
            if not -len(self) <= int(index) < len(self):
                raise IndexError(f"index {index} is outside a set of {counted(len(self), 'tree')}")
            return Tree(*self._take(np.array([int(index) % len(self)])))
        if not isinstance(index, slice):
            index = np.asarray(index) if np.size(index) else slice(0)
        return TreeSet(*self._take(np.atleast_1d(np.arange(len(self))[index]).ravel()))

    def __iter__(self) -> Iterator[Tree]:
        return (self[index] for index in range(len(self)))

    def __add__(self, other: "Tree | TreeSet") -> "TreeSet":
        return join([self, other]) if isinstance(other, _Trees) else NotImplemented

    def __repr__(self) -> str:
        taxa = counted(len(self._taxa), "taxon", "taxa")
        differing = "" if self.same_taxa else ", differing between trees"
        return f"<TreeSet: {counted(len(self), 'tree')}, {taxa}{differing}>"

    def _topology(self) -> "TreeSet":
        bare = TreeSet(self._columns.topology(), self._taxa, self._origins)
        bare._leaf_counts = self._leaf_counts
        return bare

    def _take(self, trees: Array) -> tuple[NodeTable, tuple[str, ...], TreeMetadata]:
        columns, taxa = self._columns.take(trees), self._taxa
        if not (self._leaf_counts[trees] == len(taxa)).any():
            present = np.zeros(len(taxa) + 1, bool)  # the last place takes the inner nodes
            present[np.maximum(columns.nodes, -1)] = True
            if not present[:-1].all():
                columns = concatenate([columns], [present.cumsum(dtype=np.int32) - 1], 1)
                taxa = tuple(itertools.compress(taxa, present.tolist()))
        return columns, taxa, self._origins.take(trees)


def sorted_taxa(names: Sequence[str]) -> tuple[tuple[str, ...], Array]:
    """The names sorted, and each one's place among them."""
    order = sorted(range(len(names)), key=names.__getitem__)
    places = np.empty(len(names), np.int32)
    places[order] = np.arange(len(names))
    return tuple(names[index] for index in order), places


def join(parts: Sequence[_Trees], threads: int = 1) -> TreeSet:
    """One set of all the trees. A taxon keeps the spelling of the first part that has it."""
    keys = {taxa: name_keys(taxa) for taxa in dict.fromkeys(part._taxa for part in parts)}
    spelling: dict[str, str] = {}
    for names, own_keys in keys.items():
        for key, name in zip(own_keys, names, strict=True):
            spelling.setdefault(key, name)
    taxa, places = sorted_taxa(list(spelling.values()))
    place = dict(zip(spelling, places.tolist(), strict=True))
    maps = {names: np.array([place[key] for key in own], np.int32) for names, own in keys.items()}
    columns = concatenate([p._columns for p in parts], [maps[p._taxa] for p in parts], threads)
    metadata = TreeMetadata.joined([part._origins for part in parts])
    if any(len(names) < len(taxa) for names in keys):
        columns = ancestors.among_taxa(columns, taxa, metadata)
    return TreeSet(columns, taxa, metadata)


def as_set(trees: object, role: str = "trees") -> TreeSet:
    """What an analysis was given, as a set that is not empty."""
    if isinstance(trees, Tree):
        return TreeSet(trees._columns, trees._taxa, trees._origins)
    if not isinstance(trees, TreeSet):
        raise InputError(
            f"{role} must be a TreeSet or a Tree, not {type(trees).__name__}; "
            "make one with gpuphylo.read_trees (files) or gpuphylo.parse_trees (text, objects)"
        )
    if not len(trees):
        raise InputError(f"the set given as {role} holds no tree")
    return trees
