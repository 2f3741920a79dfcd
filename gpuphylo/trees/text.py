"""Trees as Newick or NEXUS text, in pieces."""

import itertools
import operator
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import IO, TypeAlias

import numpy as np

from gpuphylo.runtime.arrays import Array, RaggedArray, bounds, offsets_of, packed_text
from gpuphylo.runtime.files import PathName, output_stream
from gpuphylo.runtime.messages import note, printable, quoted, warn
from gpuphylo.runtime.options import choice, choices
from gpuphylo.runtime.output_check import Output, check_outputs, tree_format
from gpuphylo.runtime.parallel import batches, ordered_map
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED, UNROOTED, TreeFile
from gpuphylo.trees.names import newick_token
from gpuphylo.trees.node_table import ANNOTATION, LABEL, LENGTH, NodeTable
from gpuphylo.trees.support_values import with_annotated_support_as_labels

FORMATS = ("newick", "annotated", "nexus")
_ROOTING_MARKS = {ROOTED: "[&R] ", UNROOTED: "[&U] "}
_BYTES_IN_MEMORY = 8 << 20
_NEXUS_PUNCTUATION = frozenset("/*`+-<>")


_Piece: TypeAlias = Callable[[], bytes]
"""Makes the text of some trees. Any thread may call it."""


def _written(pieces: Iterable[_Piece], threads: int) -> Iterator[bytes]:
    return ordered_map(operator.call, pieces, threads)


@lru_cache(1)
def _newick_tokens(taxa: tuple[str, ...]) -> list[str]:
    """A file's batches seldom differ in their taxa."""
    return [newick_token(name) for name in taxa]


def newick(forest: Forest, is_annotated: bool = False) -> Iterator[bytes]:
    return _written(_newick_pieces(forest, False, is_annotated, True), 1)


def _newick_pieces(
    forest: Forest, is_batch: bool, is_annotated: bool, adds_labels: bool
) -> Iterator[_Piece]:
    """Weights are written where they matter. Many readers refuse any other comment.

    A batch cannot tell whether the weights of a whole file differ, so it writes any but 1.
    With `is_annotated`, trees that have annotations keep those, and their rooting. Few programs
    find support in an annotation, so with `adds_labels` that becomes a label too.
    """
    table = forest.node_table
    if adds_labels and table.has_annotations:
        table = with_annotated_support_as_labels(table)
    records = forest.metadata.records
    has_weights = forest.metadata.weights() is not None or (is_batch and records["weight"][0] != 1)
    marks = _weight_marks(records["weight"], has_weights)
    if is_annotated and table.has_annotations:
        for tree in np.flatnonzero(table.count(table.text_column(ANNOTATION)[0] >= 0)).tolist():
            marks[tree] = _ROOTING_MARKS.get(records["rooting"][tree], "") + marks[tree]
    else:
        table = table.without(ANNOTATION)
    return _lines(table, _newick_tokens(forest.taxa), marks)


def pieces(
    forests: Forest | Iterable[Forest], format: str, has_labels: bool, threads: int = 1
) -> Iterator[bytes]:
    """The text of a file, from all its trees or from batches. It says what the format drops."""
    is_batch = not isinstance(forests, Forest)
    batches = [forests] if isinstance(forests, Forest) else forests
    files: dict[TreeFile, None] = {}
    has_annotations = False
    trees = 0

    def watched() -> Iterator[Forest]:
        nonlocal has_annotations, trees
        for forest in batches:
            trees += len(forest)
            files.update(dict.fromkeys(forest.metadata.files))
            has_annotations = has_annotations or forest.node_table.has_annotations
            yield forest

    if format == "nexus" and is_batch:
        yield from nexus_of_batches(watched(), threads)
    elif format == "nexus":
        yield from nexus(next(watched()))
    else:
        is_annotated = format == "annotated"
        parts = (_newick_pieces(forest, is_batch, is_annotated, has_labels) for forest in watched())
        yield from _written(itertools.chain.from_iterable(parts), threads)
    if format == "newick" and has_annotations:
        note("Plain Newick drops the annotations; a name that ends in .tre or .nex keeps them.")
    if format != "nexus" and trees > 1 and any(file.generations is not None for file in files):
        note("Newick drops the chain's generations; a name that ends in .nex keeps them.")
    if file := next((file for file in files if file.lost_comment), None):
        warn(
            f"{printable(file.name)}: comments in brackets that are no annotations were dropped, "
            f"such as {quoted(file.lost_comment)}."
        )


def columns_without(strip: str | Sequence[str] | None) -> list[str]:
    columns = {"labels": LABEL, "lengths": LENGTH, "annotations": ANNOTATION}
    stripped = choices("strip", strip, columns) if strip else []
    return [column for name, column in columns.items() if name not in stripped]


def format_for(path: PathName | IO[bytes], format: str | None) -> str:
    if format is not None:
        return choice("format", format, FORMATS)
    return tree_format(path if isinstance(path, str | os.PathLike) else None)


def write(
    path: PathName | IO[bytes], text: Iterable[bytes], inputs: list[str], checks_suffix: bool
) -> None:
    """None of the `inputs` is overwritten."""
    if not isinstance(path, str | os.PathLike):
        return path.writelines(text)
    check_outputs([Output(path, "trees" if checks_suffix else "text")], inputs)
    with output_stream(path) as stream:
        return stream.writelines(text)


def _nexus_head(taxa: Iterable[str]) -> bytes:
    tokens = [_nexus_token(name) for name in taxa]
    labels = "".join(f"\t\t{token}\n" for token in tokens)
    # Without a TRANSLATE table, ape drops the blanks from quoted names.
    entries = ",\n".join(f"\t\t{key} {token}" for key, token in enumerate(tokens, 1))
    return (
        f"#NEXUS\n\nBEGIN TAXA;\n\tDIMENSIONS NTAX={len(tokens)};\n"
        f"\tTAXLABELS\n{labels}\t;\nEND;\n\n"
        f"BEGIN TREES;\n\tTRANSLATE\n{entries}\n\t;\n"
    ).encode()


def _nexus_trees(forest: Forest, keys: Iterable[int]) -> Iterator[_Piece]:
    metadata = forest.metadata
    weights = metadata.records["weight"]
    rootings = metadata.records["rooting"].tolist()
    prefixes = [
        f"\tTREE {_nexus_token(name)} = {_ROOTING_MARKS.get(rooting, '')}{weight}"
        for name, rooting, weight in zip(
            metadata.names(), rootings, _weight_marks(weights, (weights != 1).any()), strict=True
        )
    ]
    return _lines(_with_decimal_points(forest.node_table), list(map(str, keys)), prefixes)


def _with_decimal_points(table: NodeTable) -> NodeTable:
    """BEAST 2 takes the label `75` for a node's number, and crashes. It reads `75.0` as a label."""
    if not table.labels.size:
        return table
    column = table.columns[LABEL].compact()
    offsets, text = column.pool or table.label_text
    others_before = offsets_of(~np.isin(text, list(b"0123456789")))[offsets]
    is_whole = (np.diff(others_before) == 0) & (np.diff(offsets) > 0)
    ends = offsets[1:][is_whole]
    text = np.insert(text, np.repeat(ends, 2), np.tile(list(b".0"), len(ends)))
    pool = RaggedArray(offsets + 2 * offsets_of(is_whole), text)
    return table.with_column(LABEL, replace(column, pool=pool))


def nexus(forest: Forest) -> Iterator[bytes]:
    yield _nexus_head(forest.taxa)
    yield from _written(_nexus_trees(forest, range(1, len(forest.taxa) + 1)), 1)
    yield b"END;\n"


def nexus_of_batches(forests: Iterable[Forest], threads: int) -> Iterator[bytes]:
    """The taxa come first but are known last, so the trees wait in a temporary file."""
    key_of: dict[str, int] = {}

    def trees() -> Iterator[_Piece]:
        for forest in forests:
            keys = [key_of.setdefault(name, len(key_of) + 1) for name in forest.taxa]
            yield from _nexus_trees(forest, keys)

    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as waiting:
        for piece in _written(trees(), threads):  # `writelines` would hold them all in memory
            waiting.write(piece)
        yield _nexus_head(key_of)
        waiting.seek(0)
        while piece := waiting.read(_BYTES_IN_MEMORY):
            yield piece
    yield b"END;\n"


def _nexus_token(name: str) -> str:
    token = newick_token(name)
    return f"'{name}'" if token == name and not _NEXUS_PUNCTUATION.isdisjoint(name) else token


def _weight_marks(weights: Array, are_wanted: bool) -> list[str]:
    return [f"[&W {w!r}] " for w in weights.tolist()] if are_wanted else [""] * len(weights)


def _lines(table: NodeTable, tokens: list[str], prefixes: list[str]) -> Iterator[_Piece]:
    from gpuphylo.runtime.decimals import LONGEST_NUMBER
    from gpuphylo.trees._newick_writer import write_newick

    names = packed_text([token.encode() for token in tokens])
    annotations, annotation_text = table.text_column(ANNOTATION)

    def size_of(text: RaggedArray, rows: Array) -> int:
        rows = rows[rows >= 0]
        return int((text.offsets[rows + 1] - text.offsets[rows]).sum())

    def text_of(rows: slice) -> bytes:
        offsets = bounds(table.offsets, rows)
        part = slice(offsets[0], offsets[-1])
        nodes = table.nodes[part]
        heads = packed_text([prefix.encode() for prefix in prefixes[rows]])
        room = len(nodes) * (7 + LONGEST_NUMBER * bool(table.lengths.size)) + len(heads.values)
        room += size_of(names, nodes) + size_of(table.label_text, table.labels[part])
        room += size_of(annotation_text, annotations[part])
        out = np.empty(room, np.uint8)
        stack, opens = np.empty((2, np.diff(offsets).max()), np.int64)
        trees = (offsets, table.nodes, table.lengths, table.labels, annotations)
        texts = (table.label_text.pair, annotation_text.pair, names.pair, heads.pair)
        return out[: write_newick(*trees, *texts, stack, opens, out)].tobytes()

    return (partial(text_of, rows) for rows in batches(table.offsets))
