"""What users hand to an analysis: trees in any of their forms, and lists of taxa."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gpuphylo.engine.devices import Engine
from gpuphylo.engine.interop import require_same_device
from gpuphylo.errors import InputError
from gpuphylo.inputs.scan import TreeScan, load, paths_of
from gpuphylo.io.sources import read_lines
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, near_matches, note
from gpuphylo.splits.profile import ProfiledForest, SplitProfile, build_profile
from gpuphylo.splits.selection import Selection
from gpuphylo.trees import ancestors
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_key, name_keys, split_name_list, unquote
from gpuphylo.trees.node_table import ANNOTATION
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of


@dataclass(frozen=True, eq=False, repr=False)
class ProfiledTrees:
    """What analyses see of a `Bipartitions`, which derives from this."""

    _trees: ProfiledForest
    _selected: Array | None
    """Numbers of splits in the profile, or None for all of them in their order."""
    _device: str
    """`cpu` or `gpu:N`."""


def unselected(trees: object) -> object:
    """The whole of a selection of bipartitions, and anything else as it is."""
    return (
        ProfiledTrees(trees._trees, None, trees._device)
        if isinstance(trees, ProfiledTrees)
        else trees
    )


def selection_of(*given: object) -> Selection | None:
    """The splits that any of the arguments selects, or None if none of them is a selection."""
    parts = [
        (one._trees.taxa, one._trees.profile.split_table.fingerprints[one._selected])
        for one in given
        if isinstance(one, ProfiledTrees) and one._selected is not None
    ]
    return Selection(parts[0][0], np.concatenate([part[1] for part in parts])) if parts else None


def device_of(**trees_by_role: object) -> str | None:
    """The device of the arguments that are bipartitions, or None if there are none."""
    devices = {r: one._device for r, one in trees_by_role.items() if isinstance(one, ProfiledTrees)}
    return require_same_device(devices, '.to("gpu") or .to("cpu")') if devices else None


def rooting_for(rooted: bool, *given: object) -> bool:
    """The option `rooted`, once bipartitions among the arguments have had their say."""
    rootings = {one._trees.profile.rooted for one in given if isinstance(one, ProfiledTrees)}
    if False in rootings and (rooted or True in rootings):
        raise InputError(
            "these bipartitions are unrooted splits, and clades are wanted; make them with "
            "gpuphylo.bipartitions(trees, rooted=True)"
        )
    return True in rootings or rooted


Trees: TypeAlias = TreeSet | Tree | TreeScan | ProfiledTrees
TaxonNames: TypeAlias = str | Iterable[str] | os.PathLike[str]


def as_source(trees: object, role: str = "trees") -> Forest | TreeScan:
    """A scan as it is, and other trees as a forest that is not empty. `role` is for messages."""
    if isinstance(trees, TreeScan):
        return trees
    if isinstance(trees, ProfiledTrees):
        selected, splits = trees._selected, len(trees._trees.profile.counts)
        if selected is not None and len(np.unique(selected)) < splits:
            raise InputError(
                f"{role} is a selection of bipartitions, which only distances and sketches take; "
                "give the whole Bipartitions, or the trees"
            )
        return trees._trees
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
    annotations: bool = False,
) -> Forest:
    """Annotations are left out unless they are asked for, so that other work pays nothing."""
    source = as_source(trees, role)
    if isinstance(source, TreeScan):
        return load(source, topology_only, threads, progress, annotations)
    if topology_only:
        return source.keeping(ancestors.columns_to_keep(source.node_table))
    columns = source.node_table.columns.keys()
    return (
        source
        if annotations or ANNOTATION not in columns
        else source.keeping(columns - {ANNOTATION})
    )


def input_paths(**trees_by_role: object) -> list[str]:
    """The files behind these trees, which no output may overwrite."""
    given = trees_by_role.items()
    sources = [as_source(unselected(trees), role) for role, trees in given if trees is not None]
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

    def load(self, trees: object, role: str = "trees", annotations: bool = False) -> Forest:
        """The trees with their lengths and labels."""
        return as_forest(trees, self.threads, self.engine.progress, role, False, annotations)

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
        if tree is None:
            return None
        return self.only_tree(self.load(tree, "the tree", annotations=True), "the tree")

    def profile(self, forest: Forest) -> SplitProfile:
        return build_profile(forest, bool(self.rooted), self.threads)


def read_names(names: TaxonNames | None) -> str | list[str]:
    """A path is a file with one name a line. It is read at once, so that a bad one fails early."""
    if isinstance(names, os.PathLike):
        lines = [line.strip(" \t,") for line in read_lines(os.fspath(names))]
        return [unquote(line) for line in lines if line]
    return names if isinstance(names, str) else list(map(str, () if names is None else names))


def _why_unknown(names: list[str], forest: Forest) -> str:
    pruned = set(name_keys(forest.metadata.pruned_taxa))
    if gone := [name for name in names if name_key(name) in pruned]:
        return f"not every tree holds {listed(gone)}, and so --missing common has pruned it."
    message = f"{forest.metadata.first_file} has no taxon {listed(names)}."
    known = set(name_keys(forest.taxa))
    for words in (re.split(marks, name) for name in names for marks in ("[,;\t]", r"\s+")):
        if words[1:] and any(name_key(unquote(word)) in known for word in words):
            return f"{message} A file needs one name a line, and a list needs commas between them."
    return message + near_matches(names, forest.taxa)


def taxon_flags(names: str | Iterable[str], forest: Forest, option: str) -> Array:
    """Flags for the named taxa. A string is one name, or else names with commas between."""
    number_of = {name_key(name): number for number, name in enumerate(forest.taxa)}
    if isinstance(names, str):
        names = [names] if name_key(names) in number_of else split_name_list(names)
    if unknown := [name for name in names if name_key(name) not in number_of]:
        raise InputError(f"{option}: {_why_unknown(unknown, forest)}")
    flags = np.zeros(len(number_of), bool)
    flags[[number_of[name_key(name)] for name in names]] = True
    return flags
