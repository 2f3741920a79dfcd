"""What users hand to an analysis: trees in any of their forms, and lists of taxa."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.io.scan import TreeScan, load, paths_of
from gpuphylo.io.sources import read_lines
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, near_matches, note
from gpuphylo.splits.profile import SplitProfile, build_profile
from gpuphylo.trees import ancestors
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_key, split_name_list, unquote
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of

Trees: TypeAlias = TreeSet | Tree | TreeScan
TaxonNames: TypeAlias = str | Iterable[str] | os.PathLike[str]


def as_source(trees: object, role: str = "trees") -> Forest | TreeScan:
    """A scan as it is, and other trees as a forest that is not empty. `role` is for messages."""
    if isinstance(trees, TreeScan):
        return trees
    if not isinstance(trees, Tree | TreeSet):
        raise InputError(
            f"{role} must be a TreeSet or a Tree, not {type(trees).__name__}; "
            "make one with gpuphylo.read_trees (files) or gpuphylo.parse_trees (text, objects)"
        )
    if not len(forest := forest_of(trees)):
        raise InputError(f"the set given as {role} holds no tree")
    return forest


def as_forest(
    trees: object,
    threads: int | None,
    progress: bool | None = None,
    role: str = "trees",
    topology_only: bool = False,
) -> Forest:
    source = as_source(trees, role)
    if isinstance(source, TreeScan):
        return load(source, topology_only, threads, progress)
    return source.keeping(ancestors.columns_to_keep(source.node_table)) if topology_only else source


def input_paths(**trees_by_role: object) -> list[str]:
    """The files behind these trees, which no output may overwrite."""
    sources = [as_source(trees, role) for role, trees in trees_by_role.items() if trees is not None]
    return [
        path
        for source in sources
        for path in (paths_of(source) if isinstance(source, TreeScan) else source.metadata.inputs)
    ]


@dataclass(frozen=True)
class AnalysisOptions:
    """The options that every analysis has."""

    rooted: bool
    missing: str | None
    engine: Engine

    @property
    def threads(self) -> int:
        return self.engine.threads

    def load(self, trees: object, role: str = "trees") -> Forest:
        """The trees with their lengths and labels."""
        return as_forest(trees, self.threads, self.engine.progress, role)

    def load_topologies(self, trees: object, role: str = "trees") -> Forest:
        return as_forest(trees, self.threads, self.engine.progress, role, topology_only=True)

    def only_tree(self, forest: Forest, role: str) -> Forest:
        """What was given where one tree is wanted, as a forest of one."""
        if len(forest) == 1:
            return forest
        file = forest.metadata.first_file
        # MrBayes writes its consensus twice: with support, and then with lengths alone.
        if forest.same_taxa and (self.profile(forest.topology()).counts == len(forest)).all():
            note(f"{file} holds one topology {len(forest):,} times; its first tree is used.")
            return forest.take([0])
        raise InputError(f"{role} must be one tree, but {file} holds {len(forest):,} that differ")

    def load_tree(self, tree: object) -> Forest | None:
        """An optional single tree, such as the best tree of a search."""
        return None if tree is None else self.only_tree(self.load(tree, "the tree"), "the tree")

    def profile(self, forest: Forest) -> SplitProfile:
        return build_profile(forest, bool(self.rooted), self.threads)


def read_names(names: TaxonNames | None) -> str | list[str]:
    """A path is a file with one name a line. It is read at once, so that a bad one fails early."""
    if isinstance(names, os.PathLike):
        lines = [line.strip(" \t,") for line in read_lines(os.fspath(names))]
        return [unquote(line) for line in lines if line]
    return names if isinstance(names, str) else list(map(str, () if names is None else names))


def taxon_flags(names: str | Iterable[str], forest: Forest, option: str) -> Array:
    """Flags for the named taxa. A string is one name, or else names with commas between."""
    number_of = {name_key(name): number for number, name in enumerate(forest.taxa)}
    if isinstance(names, str):
        names = [names] if name_key(names) in number_of else split_name_list(names)
    if unknown := [name for name in names if name_key(name) not in number_of]:
        raise InputError(
            f"{option}: {forest.metadata.first_file} has no taxon {listed(unknown)}."
            f"{near_matches(unknown, forest.taxa)}"
        )
    flags = np.zeros(len(number_of), bool)
    flags[[number_of[name_key(name)] for name in names]] = True
    return flags
