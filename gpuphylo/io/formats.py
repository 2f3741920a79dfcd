"""Recognise a file's format by its content, and cut it into blocks of trees."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpuphylo.io import chunks
from gpuphylo.io.blocks import Block
from gpuphylo.io.chunks import Chunk, Fault, Unfinished
from gpuphylo.io.nexus import nexus_blocks
from gpuphylo.trees.names import decode, unquote

HEAD_BYTES = 1 << 18
_LINE = re.compile(rb"([^\r\n]*)(\r\n|\r|\n|$)")
_NEXUS = re.compile(rb"\s*+(?:\[[^\]]*+\]\s*+)*+(?:#\s*nexus|begin\s+\w+\s*;)", re.I)
_TREAD = re.compile(rb"(?:^|;)\s*+tread\b\s*+(?:'[^']*+')?+\s*+(?=\()", re.I | re.M)
_TREE_IN_ROW = re.compile(rb'(?:^"|[\t =]"?|[,;]")(?=(?:\[[^\]]*+\] *)*+\()')
_TREE_END = re.compile(rb',[^\t,]*\)[^();\t]*+(?:;(?:"| *$)|;?\t)')
_TREE_DEBRIS = re.compile(rb"\(\(|\)\)|\),\(|,\(|\):\d|,\S*\)\S*;")


class Layout(NamedTuple):
    blocks: Iterator[Block]
    announced: int | None = None
    """The number of trees on a PHYLIP count line."""


def recognise(stream: io.RawIOBase, wait: chunks.Wait | None) -> Layout:
    buffer = memoryview(bytearray(HEAD_BYTES))
    head = bytes(buffer[: chunks.read_into(stream, buffer)]).removeprefix(codecs.BOM_UTF8)

    def read(
        start: int,
        line: int,
        ends: chunks.FindEnds,
        cut: Callable[..., Iterator[Block]],
        *args: object,
    ) -> Iterator[Block]:
        return cut(chunks.read_chunks(stream, head[start:], line, ends, wait), *args)

    newick_ends = chunks.statement_ends(is_newick=True)
    if re.match(rb"\s*[^\s(;]+;", head) and b"(" not in head and not _NEXUS.match(head):
        return Layout(read(0, 1, newick_ends, _newick_blocks, False))
    if not re.match(rb"\s*[(\[#]", head) and _TREAD.search(head):
        return Layout(read(0, 1, chunks.no_ends, _tnt_blocks))
    title = b""
    for number, line in enumerate(_LINE.finditer(head), 1):
        text, start = line[1].strip(), line.start()
        if text and _NEXUS.match(head, start):
            return Layout(read(start, number, chunks.statement_ends(False), nexus_blocks))
        if not text or text.startswith(b"#"):
            continue
        is_bare = text.startswith((b"(", b"["))
        is_whole = bool(line[2]) or len(head) < HEAD_BYTES - 3
        field = _TREE_IN_ROW.search(line[1])
        if is_bare and b";\t" in text and b"\t" in title:  # a table with the trees first
            return Layout(read(start, number, chunks.line_ends, _row_blocks, title))
        if not is_bare and field and (_TREE_END.search(text) or not is_whole):
            return Layout(read(start, number, chunks.line_ends, _row_blocks, title))
        if (
            is_bare
            or _TREE_DEBRIS.search(text)
            or text.count(b"(") != text.count(b")")
            or not is_whole
        ):
            # A line that might be what is left of a tree is no title: the parser reports it.
            announced = int(title) if title.isdigit() and len(title) < 18 else None
            return Layout(read(start, number, newick_ends, _newick_blocks, True), announced)
        title = text
    return Layout(read(len(head), number, newick_ends, _newick_blocks, True))


def _newick_blocks(source: Iterator[Chunk], needs_bracket: bool) -> Iterator[Block]:
    for chunk in source:
        yield Block(chunk, *chunk.spans(), needs_bracket=needs_bracket, may_be_empty=True)


def _row_blocks(source: Iterator[Chunk], header: bytes) -> Iterator[Block]:
    """One tree a line among other fields, as in a RevBayes log. The first field names it."""
    for chunk in source:
        data, spans, names, fault = chunk.data, [], list[str | None](), None
        for start, stop in zip(*(edges.tolist() for edges in chunk.spans()), strict=True):
            row = bytes(data[start:stop])
            if row.strip(b' \t,;"') in (b"", header.strip(b' \t,;"')) or row.startswith(b"#"):
                continue
            try:
                first, last = _tree_field(chunk, row, start)
            except Fault as error:
                fault = error
                break
            spans.append((start + first, start + last))
            name = re.sub(rb"(?i)^\s*tree\s+(?=\S+\s*=)", b"", row[:first]).split(b"\t")[0]
            names.append(unquote(decode(name.strip(b' =,;"'))) or None)
        if spans:
            starts, stops = np.array(spans, np.int64).T.copy()
            yield Block(chunk, starts, stops, names=names)
        if fault:
            raise fault


def _tree_field(chunk: Chunk, row: bytes, start: int) -> tuple[int, int]:
    field = re.match(rb"(?=[(\[])", row) or _TREE_IN_ROW.search(row)
    if field is None:
        kind = Unfinished if chunk.is_final and start + len(row) == chunk.size else Fault
        raise kind(chunk, start, "this row holds no tree. Remove it, or restore its tree")
    tab = row.find(b"\t", field.end())
    last = tab if tab >= 0 else len(row)
    if other := re.compile(rb'\t"?(\[[^\]]*\])*\(').search(row, last):
        cause = "this row holds a second tree. Keep one tree column, for example with cut -f"
        raise Fault(chunk, start + other.end() - 1, cause)
    semicolon = row.find(b";", max(row.rfind(b")", 0, last), field.end()), last)
    return field.end(), semicolon if semicolon >= 0 else last


def _tnt_blocks(source: Iterator[Chunk]) -> Iterator[Block]:
    """The trees of every `tread` command: blanks stand for commas, and `*` parts the trees."""
    for chunk in source:
        data, spans = chunk.data, []
        for command in list(_TREAD.finditer(data, 0, chunk.size)):
            stop = data.find(b";", command.end(), chunk.size)
            stop = chunk.size if stop < 0 else stop
            for tag in list(
                re.compile(rb"(?<=[\s)])=[^\s()*;]*").finditer(data, command.end(), stop)
            ):
                data[tag.start() : tag.end()] = b" " * len(tag[0])
            for tree in list(re.compile(rb"[^*]+").finditer(data, command.end(), stop)):
                spans.append(tree.span())
                if tree.end() < stop:
                    data[tree.end()] = ord(";")
        starts, stops = np.array(spans, np.int64).T.copy()
        yield Block(chunk, starts, stops, is_tnt=True, may_be_empty=True)
