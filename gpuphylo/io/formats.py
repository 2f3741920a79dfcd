"""Recognise a file's format by its content, and cut it into blocks of trees."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpuphylo.io import chunks, logs
from gpuphylo.io.blocks import Block
from gpuphylo.io.chunks import Chunk, Fault
from gpuphylo.io.newick import status
from gpuphylo.io.nexus.commands import nexus_blocks
from gpuphylo.io.sources import TextStream, first_latin_1_word
from gpuphylo.runtime.messages import size_text

HEAD_BYTES = 1 << 18
_LINE = re.compile(rb"([^\r\n]*)(\r\n|\r|\n|$)")
_NEXUS = re.compile(rb"\s*+(?>\[[^\]]*+\]\s*+)*+(?:#\s*nexus|begin\s+\w+\s*;)", re.I)
_NEXUS_WITH_REMARKS = re.compile(rb"\s*#nexus\s*\n(?:\s*#[^\n]*\n)+", re.I)  # as Delphy writes
_EMPTY_WINDOWS = re.compile(rb"(?:\s*NA[ \t]*(?:[\r\n]|\Z))+")
_TREAD = re.compile(rb"(?:^|;)\s*+tread\b\s*+(?>'[^']*+')?+\s*+(?=\()", re.I | re.M)
_TREE_END = re.compile(rb',[^\t,]*\)[^();\t]*+(?:;(?:"| *$)|;?\t)')
_PLAIN_COMMENT = re.compile(rb"\[(?!&)[^\[\]']*+\]")
_TREE_DEBRIS = re.compile(rb"\(\(|\)\)|\),\(|,\(|\):\d|,\S*\)\S*;")


class FileLayout(NamedTuple):
    blocks: Iterator[Block]
    announced: int | None = None
    """The number of trees on a PHYLIP count line."""
    is_revbayes_log: bool = False
    has_long_title: bool = False
    """Whether the search for the first tree gave up at the limit."""
    latin_1_words: Sequence[str] = ()
    """Reading the blocks adds the first word that is not UTF-8, if there is one."""
    other_contents: str = ""
    """What a file of this layout holds besides its trees."""
    other_blocks: Sequence[str] = ()
    """Reading a NEXUS file adds the first thing in it that is no list of taxa and no tree."""

    def explained(self, fault: Fault) -> Fault:
        """A fault before the first tree, with a better cause if that limit is to blame."""
        if not (self.has_long_title and fault.cause == status.cause(status.NOT_A_TREE, b"")):
            return fault
        cause = (
            f"no tree starts within the limit of {size_text(HEAD_BYTES)} for title lines. "
            "Remove the text before the first tree"
        )
        return Fault(fault.chunk, fault.position, cause, in_tree=False)


def recognise(stream: TextStream, options: chunks.ReadOptions) -> FileLayout:
    words: list[str] = []

    def checked(chunk: Chunk) -> Chunk:
        if not (words or chunk.census.is_ascii):
            text = _PLAIN_COMMENT.sub(b"", chunk.data[: chunk.size])
            words.extend(filter(None, [first_latin_1_word(text)]))
        return chunk

    layout = _layout(stream, options, checked)
    other_contents = stream.lost_contents or layout.other_contents
    return layout._replace(latin_1_words=words, other_contents=other_contents)


def _layout(
    stream: TextStream, options: chunks.ReadOptions, checked: Callable[[Chunk], Chunk]
) -> FileLayout:
    buffer = memoryview(bytearray(HEAD_BYTES))
    head = bytes(buffer[: chunks.read_into(stream, buffer)]).removeprefix(codecs.BOM_UTF8)

    def read(
        start: int,
        line: int,
        ends: chunks.FindEnds,
        cut: Callable[..., Iterator[Block]],
        *args: object,
    ) -> Iterator[Block]:
        found = chunks.read_chunks(stream, head[start:], line, ends, options)
        return cut(map(checked, found), *args)

    newick_ends = chunks.statement_ends(is_newick=True)
    if re.match(rb"\s*[^\s(;]+;", head) and b"(" not in head and not _NEXUS.match(head):
        return FileLayout(read(0, 1, newick_ends, _newick_blocks, False))
    if not re.match(rb"\s*[(\[#]", head) and _TREAD.search(head):
        return FileLayout(read(0, 1, chunks.no_ends, _tnt_blocks), other_contents="TNT's commands")
    is_all = len(head) < HEAD_BYTES - len(codecs.BOM_UTF8)
    titles: list[tuple[bytes, int, int]] = []  # each with its position and its line number
    for number, line in enumerate(_LINE.finditer(head), 1):
        text = line[1].strip()
        start = line.start()
        is_whole = bool(line[2]) or is_all
        if text and _NEXUS.match(head, start):
            others = ["title lines"] if head[:start].strip() else []
            if remarks := _NEXUS_WITH_REMARKS.match(head, start):
                others = ["comments"]
                number += remarks[0].count(b"\n")
                start = remarks.end()
            blocks = read(start, number, chunks.statement_ends(False), nexus_blocks, others)
            return FileLayout(blocks, other_blocks=others)
        if not text or text.startswith(b"#"):
            if not line[2]:
                break
            continue
        title = titles[-1][0].strip() if titles else b""
        is_bare = text.startswith((b"(", b"["))
        if (
            is_bare
            and (title.startswith(b"//") or logs.SPECIES_COUNT.search(text))
            and b"\t" not in title
        ):
            blocks = read(start, number, chunks.line_ends, logs.tree_line_blocks)
            return FileLayout(blocks, other_contents="other results")
        is_row = not is_bare and logs.TREE_IN_ROW.search(line[1])
        has_tree_first = is_bare and b";\t" in text and b"\t" in title
        if has_tree_first or (is_row and (_TREE_END.search(text) or not is_whole)):
            if rows := logs.leading_rows([earlier for earlier, _, _ in titles], line[1]):
                _, start, number = titles[-rows]
            table = logs.Table(titles[-rows - 1][0] if rows < len(titles) else b"")
            blocks = read(start, number, chunks.line_ends, table.blocks)
            return FileLayout(
                blocks, is_revbayes_log=table.is_revbayes_log, other_contents="other columns"
            )
        # A line that might be what is left of a tree is no title: the parser reports it.
        is_tree = is_bare or text == b"NA" or bool(_TREE_DEBRIS.search(text))
        if is_tree or text.count(b"(") != text.count(b")") or not is_whole:
            announced = int(title) if title.isdigit() and len(title) < 18 else None
            blocks = read(start, number, newick_ends, _newick_blocks, True)
            has_titles = bool(head[:start].strip()) and announced is None
            return FileLayout(
                blocks,
                announced,
                has_long_title=not (is_whole or is_tree),
                other_contents="title lines" if has_titles else "",
            )
        titles.append((line[1], start, number))
    return FileLayout(
        read(start, number, newick_ends, _newick_blocks, True), has_long_title=not is_all
    )


def _newick_blocks(source: Iterator[Chunk], needs_bracket: bool) -> Iterator[Block]:
    for chunk in source:
        block = Block(chunk, *chunk.spans(), needs_bracket=needs_bracket, may_be_empty=True)
        if needs_bracket and chunk.census.has_na:
            _skip_empty_windows(block)
        yield block


def _skip_empty_windows(block: Block) -> None:
    """Twisst has a line `NA` for a window without a tree, which still counts among the numbers."""
    first_bytes = block.chunk.text[block.starts[:, None] + np.arange(6)]
    if b"N" not in first_bytes.tobytes():
        return
    for span in np.flatnonzero((first_bytes == ord("N")).any(axis=1)).tolist():
        if found := _EMPTY_WINDOWS.match(block.chunk.data, block.starts[span], block.stops[span]):
            if block.gaps is None:
                block.gaps = np.zeros(len(block.starts), np.int64)
            block.gaps[span] = found[0].count(b"NA")
            block.starts[span] = found.end()


def _tnt_blocks(source: Iterator[Chunk]) -> Iterator[Block]:
    """The trees of every `tread` command: blanks stand for commas, and `*` parts the trees."""
    for chunk in source:
        data = chunk.data
        spans = []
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
