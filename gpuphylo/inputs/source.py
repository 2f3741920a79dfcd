"""`TreeSource`: the trees that an analysis was given, with its options and its engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeAlias

import numpy as np

from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.inputs.api import parse_trees
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.parts import HeldTrees, Part
from gpuphylo.inputs.scan import TreeScan, files_of
from gpuphylo.inputs.stream import TreeStream
from gpuphylo.io.batches import Columns
from gpuphylo.runtime.interop import require_same_device
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of


class HasHeldTrees(Protocol):
    @property
    def _held(self) -> HeldTrees: ...


Trees: TypeAlias = TreeSet | Tree | TreeScan | HasHeldTrees | Sequence[Tree]


def _gathered(items: Any) -> object:
    """A list of trees as a set. scikit-learn hands them on as an array, perhaps of one column."""
    trees = list(items.ravel()) if isinstance(items, np.ndarray) else items
    are_trees = len(trees) > 0 and all(isinstance(tree, Tree) for tree in trees)
    return parse_trees(trees) if are_trees else items


def _part_of(trees: object, role: str, takes_selection: bool) -> Part:
    if isinstance(trees, HeldTrees):
        return trees
    if isinstance(trees, list | tuple) or getattr(trees, "dtype", None) == np.dtype(object):
        trees = _gathered(trees)
    if isinstance(trees, TreeScan):
        return files_of(trees)
    if isinstance(trees, Tree | TreeSet):
        if not len(forest := forest_of(trees)):
            raise InputError(f"the set given as {role} holds no tree")
        return HeldTrees(forest)
    held = getattr(trees, "_held", None)
    if not isinstance(held, HeldTrees) or held.profile is None:
        raise InputError(
            f"{role} must be a TreeSet or a Tree, not {type(trees).__name__}; "
            "make one with gpuphylo.read_trees (files) or gpuphylo.parse_trees (text, objects)"
        )
    if takes_selection or held.selected is None:
        return held
    counts = held.profile.counts  # `embed` adds splits that no tree has
    if len(np.unique(held.selected)) < len(counts) or not counts.all():
        raise InputError(
            f"{role} is a selection of bipartitions, which only distances and sketches take; "
            "give the whole Bipartitions, or the trees"
        )
    return held._replace(selected=None)


def sets_in(trees: object) -> Sequence[object]:
    """Bipartitions that have grown by `+` give their sets one by one. Anything else is one set."""
    sets = getattr(trees, "_sets", ())
    return sets if sets and isinstance(sets[0], HeldTrees) else [trees]


def _has_clades(stream: TreeStream) -> bool:
    return any(held.profile and held.profile.rooted for held in stream.held)


def _device_for_distances(parts: Sequence[Part], roles: Sequence[str], options: Options) -> str:
    """Work on bipartitions that are on a card goes to that card, unless another is named."""
    homes = {
        role: part.device
        for role, part in zip(roles, parts, strict=True)
        if isinstance(part, HeldTrees) and part.device
    }
    home = require_same_device(homes, '.to("gpu") or .to("cpu")') if homes else "cpu"
    is_free = options.device in ("auto", "gpu") and options.scheduler is None
    return home if home != "cpu" and is_free else options.device


@dataclass(frozen=True, eq=False)
class TreeSource:
    stream: TreeStream
    options: Options
    """As they were given, but for the rooting and the device that bipartitions bring along."""
    engine: Engine

    @classmethod
    def of(cls, *trees: object, options: Options, roles: Sequence[str] = ("trees",)) -> Self:
        """The sets of an analysis. `roles` name them in messages; the last names all the rest."""
        names = [roles[min(k, len(roles) - 1)] for k in range(len(trees))]
        parts = [_part_of(*one, options.for_distances) for one in zip(trees, names, strict=True)]
        stream = TreeStream(parts, options.threads, options.progress)
        rooted = bool(options.rooted) or _has_clades(stream)
        if rooted and any(held.profile and not held.profile.rooted for held in stream.held):
            raise InputError(
                "these bipartitions are unrooted splits, and clades are wanted; make them with "
                "gpuphylo.bipartitions(trees, rooted=True)"
            )
        options = replace(options, rooted=rooted)
        if options.for_distances:
            options = replace(options, device=_device_for_distances(parts, names, options))
        stream.announce(options.holds_trees)
        return cls(stream, options, options.start_engine(stream.bytes_to_read))

    def beside(self, trees: object, role: str) -> Self:
        """Other trees of the same analysis, such as its best tree."""
        return replace(self, stream=self.stream.over(_part_of(trees, role, takes_selection=False)))

    def each(self) -> list[Self]:
        return [replace(self, stream=self.stream.over(part)) for part in self.stream.parts]

    def repeatable(self, checks: bool = True) -> Self:
        """The same trees, for several passes. Files are checked then, and a pipe is held."""
        return replace(self, stream=self.stream.repeatable(checks))

    def as_rooted(self, rooted_for: str, remedy: str) -> Self:
        """The same trees, of which clades are to be counted though the user has not asked."""
        options = replace(self.options, rooted=True, rooted_for=rooted_for, rooting_remedy=remedy)
        return replace(self, stream=self.stream.over(*self.stream.parts), options=options)

    def batches(self, columns: Columns = ()) -> Iterator[Forest]:
        return self.stream.batches(columns)

    def forest(self, columns: Columns = ()) -> Forest:
        return self.stream.forest(columns)

    @property
    def is_on_its_card(self) -> bool:
        """Whether these are bipartitions on the very card that does the work."""
        return any(held.device == self.options.device != "cpu" for held in self.stream.held)

    @property
    def paths(self) -> list[str]:
        """The files behind these trees, which no output may overwrite."""
        held = [path for one in self.stream.held for path in one.forest.metadata.inputs]
        return [*held, *self.stream.paths_to_read]
