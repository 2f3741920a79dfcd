"""Edits that take a file's trees a batch at a time, so that memory does not grow with the file."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from gpuphylo.inputs.scan import TreeScan, TreeStream
from gpuphylo.runtime.messages import note
from gpuphylo.trees import text
from gpuphylo.trees.forest import Forest


class Edit(Protocol):
    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        """The edited trees. What there is to say of them is said after the last."""


class EditedText:
    """The text of edited trees. Reading it does the work."""

    def __init__(self, scan: TreeScan, edit: Edit) -> None:
        self._scan, self.edit, self.trees = scan, edit, 0

    def _forests(self) -> Iterator[Forest]:
        for forest in self.edit(TreeStream([self._scan], None, None, annotations=True).forests()):
            self.trees += len(forest)
            yield forest

    def pieces(self, format: str) -> Iterator[bytes]:
        if format == "nexus":
            yield from text.nexus_of_batches(self._forests())
            return
        has_annotations = False
        for forest in self._forests():
            has_annotations |= forest.node_table.has_annotations
            yield from text.newick(forest, is_batch=True)
        if has_annotations:
            note(text.ANNOTATIONS_DROPPED)
