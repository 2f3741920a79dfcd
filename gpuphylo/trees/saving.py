"""Saving trees, perhaps over the file that they came from."""

import os
from collections.abc import Sequence
from typing import IO

from gpuphylo.errors import InputError
from gpuphylo.runtime.files import PathName, stamp_of
from gpuphylo.runtime.messages import printable, quoted
from gpuphylo.trees import text
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeFile
from gpuphylo.trees.node_table import LABEL


def _own_files(forest: Forest, path: PathName | IO[bytes]) -> list[TreeFile]:
    if not (isinstance(path, str | os.PathLike) and os.path.exists(path)):
        return []
    present = [file for file in forest.metadata.files if os.path.exists(file.path or "")]
    return [file for file in present if os.path.samefile(file.path or "", path)]


def _what_would_be_lost(file: TreeFile, forest: Forest, format: str) -> str:
    if file.other_contents:
        return file.other_contents
    if file.lost_comment:
        return f"comments, such as {quoted(file.lost_comment)}"
    if file.listed_taxa > len(forest.taxa):
        return "the taxa that it lists and no tree has"
    if file.stamp != stamp_of(file.path):
        return "whatever has changed in it since it was read"
    if format == "newick" and forest.node_table.has_annotations:
        return "annotations, which only NEXUS and annotated Newick keep"
    if format != "nexus" and file.needs_nexus:
        return "the trees' names or marks, which only format='nexus' keeps"
    return ""


def save(
    forest: Forest,
    path: PathName | IO[bytes],
    format: str | None,
    strip: str | Sequence[str] | None,
) -> None:
    """Their own file may be the only copy, so it is replaced only if all of it is written back."""
    columns = text.columns_without(strip)
    forest = forest.keeping(columns)
    chosen = text.format_for(path, format)
    replaced = _own_files(forest, path)
    protected = forest.metadata.inputs_not_held_whole()
    for file in replaced:
        if file.path not in protected and (lost := _what_would_be_lost(file, forest, chosen)):
            raise InputError(
                f"{printable(file.name)} is also an input, and writing the trees over it would "
                f"lose {lost}; choose another output path"
            )
    pieces = text.pieces(forest, chosen, has_labels=LABEL in columns)
    text.write(path, pieces, protected, checks_suffix=format is None)
    for file in replaced:
        file.stamp = stamp_of(file.path)
