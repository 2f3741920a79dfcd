"""The user's choices for a tree's drawing, which `Drawable.plot` explains."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames
from gpuphylo.io.tables.mappings import Column
from gpuphylo.io.tables.metadata import TaxonTable
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, listed, note, quoted
from gpuphylo.runtime.options import real_number
from gpuphylo.trees import rooting
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.support_values import unnumbered
from gpuphylo.trees.treeset import Tree, forest_of
from gpuphylo.views import tree_layout
from gpuphylo.views.tree_colours import Colouring, colourings
from gpuphylo.views.tree_layout import TreeLayout
from gpuphylo.views.tree_time import TimeOptions


@dataclass(frozen=True)
class Look:
    min_support: float | None = None
    support_from: int | str | None = None
    highlight: TaxonNames = ()
    cladogram: bool = False
    ladderize: bool = True
    midpoint: bool = False
    break_long: bool = False
    color_by: str | None = None
    label_by: str | None = None
    metadata: Any = None
    taxon_column: Column = None
    latest: Any = None
    youngest: float | None = None
    time_unit: str | None = None
    time_scale: float | None = None
    circular: bool = False
    italic: bool = False
    underscores: bool = True
    _tables: list[TaxonTable] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.time.check()
        if self.min_support is not None:
            real_number("min_support", self.min_support, -1)
        if self.label_by is not None and self.metadata is None:
            raise InputError("--label-by names a column of the table of --metadata")
        if self.cladogram and (option := self.time.given or "--break-long" * self.break_long):
            raise InputError(f"{option} needs the branch lengths, which --cladogram ignores")

    @property
    def time(self) -> TimeOptions:
        return TimeOptions(self.latest, self.youngest, self.time_unit, self.time_scale)

    def rooted(self, tree: Tree) -> Tree:
        if not self.midpoint:
            return tree
        losses = Losses("Rooting")
        forest = rooting.at_midpoint(unnumbered(forest_of(tree)), losses)
        losses.warn()
        return Tree(forest)

    def lay_out(self, tree: Tree, rows: Array | None = None) -> TreeLayout:
        rows = tree_layout.rows_of(tree, bool(self.ladderize)) if rows is None else rows
        return tree_layout.lay_out(tree, rows, self.cladogram, self.time, self.break_long)

    def _table(self, taxa: Sequence[str]) -> TaxonTable | None:
        if self.metadata is not None and not self._tables:
            titles = [str(title) for title in (self.color_by, self.label_by) if title is not None]
            self._tables.append(TaxonTable(self.metadata, taxa, titles, self.taxon_column))
        return next(iter(self._tables), None)

    def colourings(self, trees: Sequence[Tree]) -> Sequence[Colouring | None]:
        is_for_labels = self.label_by is not None and self.color_by is None
        return colourings(
            trees, self.color_by, None if is_for_labels else self._table(trees[0].taxa)
        )

    def names(self, taxa: Sequence[str]) -> list[str]:
        """As they are drawn."""
        names = list(taxa)
        if self.label_by is not None and (table := self._table(taxa)):
            labels = table.texts(table.chosen_column(self.label_by, "--label-by"))
            if lacking := [
                name for name, text in zip(taxa, labels, strict=True) if text in ("", "NA")
            ]:
                some = counted(len(lacking), "taxon keeps its name", "taxa keep their names")
                note(f"With no {quoted(str(self.label_by))}, {some}: {listed(lacking, 3)}.")
            names = [
                name if text in ("", "NA") else text
                for name, text in zip(taxa, labels, strict=True)
            ]
        return names if self.underscores else [name.replace("_", " ") for name in names]
