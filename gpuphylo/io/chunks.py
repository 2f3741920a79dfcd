"""A stream cut into chunks of whole statements, and faults that point into them."""

import ctypes
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuphylo.io import limits
from gpuphylo.io.newick import _tokens, status
from gpuphylo.io.sources import TextStream
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import printable, size_text
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.trees.names import decode

CHUNK_BYTES = 1 << 20
_BYTES_FOR_ENLARGEMENT = 5 << 20
_MOST_ENLARGEMENT = 8
_MOST_WITH_ANNOTATIONS = 3  # parsed annotations take many times the memory of their text
_PIECE_BYTES = 16 << 10
_LIKELY_STATEMENTS = 8192
_EXCERPT_BYTES = 36
_LINE_BREAK = re.compile(rb"\r\n|\r|\n")

# `bytearray(size)` would fill it with zeros while it holds the GIL.
_unfilled_bytearray = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyByteArray_FromStringAndSize", ctypes.pythonapi)
)

Wait = Callable[[], bool]
"""Pauses at the end of a growing file, and says whether to try again."""
FindEnds = Callable[[bytearray, int, bool], tuple[Array, int]]
"""Given text, its size and whether it is the last: statement ends, and any too long comment."""


class ReadOptions(NamedTuple):
    wait: Wait | None = None
    threads: int = 1
    annotations: bool = False
    """Whether the nodes' annotations will be kept."""

    def chunk_bytes(self, plain_size: int) -> int:
        """Large chunks save Python's time, which is serial, but all cores must get some.

        So the chunks' size and their number both grow as the square root of the file's size.
        """
        enlargement = math.isqrt(plain_size // _BYTES_FOR_ENLARGEMENT)
        most = _MOST_WITH_ANNOTATIONS if self.annotations else _MOST_ENLARGEMENT
        return CHUNK_BYTES * min(max(enlargement, 1), most)


@dataclass(eq=False)
class Chunk:
    data: bytearray
    """The text, then padding."""
    text: Array
    """The same, for kernels."""
    size: int
    ends: Array
    """The position of each statement's closing byte."""
    is_final: bool
    """Only the final chunk has text after its last statement."""
    line: int
    column: int
    census: _tokens.Census

    @classmethod
    def of(
        cls, data: bytearray, size: int, ends: Array, is_final: bool, line: int, column: int
    ) -> "Chunk":
        text = np.frombuffer(data, np.uint8)
        return cls(data, text, size, ends, is_final, line, column, _tokens.Census.of(text, size))

    def spans(self) -> tuple[Array, Array]:
        """Starts and stops of the statements, and in the final chunk of what follows them."""
        stops = np.append(self.ends, self.size) if self.is_final else self.ends
        starts = np.zeros(max(len(stops), 1), np.int64)
        starts[1:] = stops[:-1] + 1
        return starts, stops

    def line_start(self, position: int) -> int:
        feed = self.data.rfind(b"\n", 0, position)
        return max(feed, self.data.rfind(b"\r", max(feed, 0), position)) + 1

    def column_at(self, position: int) -> int:
        """In letters, from 0."""
        start = self.line_start(position)
        before = self.data[start:position]
        letters = len(before) if before.isascii() else len(decode(bytes(before)))
        return letters + (0 if start else self.column)


class Fault(Exception):
    """Something wrong at a position. The reader adds the file and the tree's number."""

    def __init__(self, chunk: Chunk, position: int, cause: str, *, in_tree: bool = True) -> None:
        self.chunk = chunk
        self.position = int(position)
        self.cause = cause
        self.in_tree = in_tree

    def message(self, file: str, tree: int) -> str:
        chunk = self.chunk
        at = self.position
        line = chunk.line + _tokens.Census.of(chunk.text, at).line_breaks
        location = f"{f', tree {tree}' if self.in_tree else ''}, line {line}"
        start = max(chunk.line_start(at), at - _EXCERPT_BYTES)
        stop = min(chunk.size, at + _EXCERPT_BYTES)
        after = _LINE_BREAK.split(chunk.data[at:stop])[0]
        before = ("..." if start > chunk.line_start(at) else "") + _shown(chunk.data[start:at])
        width = sum(_screen_width(letter) for letter in before)
        return (
            f"{printable(file)}{location}, column {chunk.column_at(at) + 1}: {self.cause}.\n"
            f"    {before}{_shown(after)}{'...' if len(after) == _EXCERPT_BYTES else ''}\n"
            f"    {' ' * width}^"
        )


class Unfinished(Fault):
    """The file ends inside its last tree, as it does while a program is writing it."""


def _shown(raw: bytes | bytearray) -> str:
    return printable(raw.decode("utf-8", "replace").replace("\t", " "))


def _screen_width(letter: str) -> int:
    return (
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
    )


def statement_ends(is_newick: bool) -> FindEnds:
    def find(data: bytearray, size: int, is_final: bool) -> tuple[Array, int]:
        text = np.frombuffer(data, np.uint8)
        ends = np.empty(_LIKELY_STATEMENTS, np.int64)
        count, long_comment = _tokens.find_statement_ends(text, size, is_newick, is_final, ends)
        if count == len(ends):
            ends = np.empty(np.count_nonzero(text == _tokens.SEMICOLON) + 1, np.int64)
            count, long_comment = _tokens.find_statement_ends(text, size, is_newick, is_final, ends)
        return ends[:count], long_comment

    return find


def line_ends(data: bytearray, size: int, is_final: bool) -> tuple[Array, int]:
    text = np.frombuffer(data, np.uint8, size)
    ends = np.flatnonzero((text == _tokens.LINE_FEED) | (text == _tokens.RETURN))
    # A chunk must not end between the two bytes of a Windows line end.
    return (ends[:-1] if not is_final and size and text[-1] == _tokens.RETURN else ends), -1


def no_ends(data: bytearray, size: int, is_final: bool) -> tuple[Array, int]:
    """The whole file as one chunk."""
    return np.empty(0, np.int64), -1


def read_into(stream: io.RawIOBase, buffer: memoryview) -> int:
    """Fill `buffer`; less comes back only at the end of the stream."""
    size = 0
    while size < len(buffer) and (more := stream.readinto(buffer[size:])):
        size += more
    return size


def _likely_chunks(stream: TextStream, start: int, usual: int, closer: bytes) -> Iterator[range]:
    """Parts of a plain file that each end in `closer`, up to its last one or to a huge tree.

    The first are small, so that parsing starts soon. So are the last, so that threads end together.
    """
    size = stream.plain_size
    step = CHUNK_BYTES // 8
    piece = bytearray(_PIECE_BYTES)
    while start + CHUNK_BYTES < size <= limits.FILE_BYTES:
        for position in range(start + step, start + step + usual, _PIECE_BYTES):
            at = piece.find(closer, 0, stream.read_at(position, piece))
            if at >= 0:
                break
        else:
            return
        yield range(start, position + at + 1)
        start = position + at + 1
        step = min(8 * step, usual, (size - start) // 2)


def _chunk_at(stream: TextStream, find_ends: FindEnds, part: range) -> Chunk | None:
    """None if the part does not end with a statement, as where its closer is in a comment."""
    size = len(part)
    data = _unfilled_bytearray(None, size + _tokens.PADDING)
    data[size:] = bytes(_tokens.PADDING)
    if stream.read_at(part.start, memoryview(data)[:size]) < size:
        return None
    ends, long_comment = find_ends(data, size, False)
    if long_comment >= 0 or not len(ends) or ends[-1] != size - 1 or size > limits.TREE_BYTES:
        return None
    return Chunk.of(data, size, ends, False, 0, 0)


def read_chunks(
    stream: TextStream, start: bytes, line: int, find_ends: FindEnds, options: ReadOptions
) -> Iterator[Chunk]:
    """Chunks of `start`, which begins on `line`, and of the rest of the stream.

    Threads read a plain file's parts. Each takes its part to start with a statement, which is true
    if the part before it ends with one. The chunks do not depend on the number of threads.
    """
    column = 0
    if stream.plain_size and options.wait is None and find_ends is not no_ends:
        stream.position -= len(start)
        start = b""
        usual = options.chunk_bytes(stream.plain_size)
        closer = b"\n" if find_ends is line_ends else b";"
        parts = _likely_chunks(stream, stream.position, usual, closer)
        read = partial(_chunk_at, stream, find_ends)
        # The first is read alone, since some callers want only the file's start.
        first = map(read, itertools.islice(parts, 1))
        for chunk in itertools.chain(first, ordered_map(read, parts, options.threads)):
            if chunk is None:
                break
            chunk.line = line
            chunk.column = column
            line += chunk.census.line_breaks
            column = chunk.column_at(chunk.size)
            stream.position += chunk.size
            yield chunk
    yield from _chunks_in_turn(stream, start, line, column, find_ends, options.wait)


def _chunks_in_turn(
    stream: TextStream, start: bytes, line: int, column: int, find_ends: FindEnds, wait: Wait | None
) -> Iterator[Chunk]:
    carried = bytearray(start)
    total = len(start)
    is_first = True
    while True:
        # Doubling while a statement is incomplete keeps the rescanning linear.
        wanted = max(min(len(carried), limits.TREE_BYTES + 1 - len(carried)), CHUNK_BYTES)
        size = len(carried)
        data = _unfilled_bytearray(None, size + wanted + _tokens.PADDING)
        data[:size] = carried
        del carried
        got = read_into(stream, memoryview(data)[size : size + wanted])
        size = size + got
        total = total + got
        data[size:] = bytes(_tokens.PADDING)
        # A growing file has not ended while it gives more, or while waiting for more is allowed.
        at_end = got < wanted and (wait is None or not (got or is_first or wait()))
        ends, long_comment = find_ends(data, size, at_end)
        is_final = at_end and long_comment < 0
        is_first = False
        used = size if is_final else int(ends[-1]) + 1 if len(ends) else 0
        chunk = Chunk.of(data, used if used else size, ends, is_final, line, column)
        if (ends[0] if len(ends) else size) > limits.TREE_BYTES:
            limit = size_text(limits.TREE_BYTES)
            raise Fault(chunk, 0, f"no ';' within the limit of {limit} a tree. Check the file")
        if total > limits.FILE_BYTES:
            limit = size_text(limits.FILE_BYTES)
            raise Fault(chunk, 0, f"the text is over the limit of {limit} a file. Split the file")
        if used or is_final:
            line = line + chunk.census.line_breaks
            column = chunk.column_at(used)
            yield chunk
        if long_comment >= 0:
            whole = replace(chunk, size=size)
            raise Fault(whole, long_comment, status.cause(status.LONG_COMMENT, b"["))
        if is_final:
            return
        carried = data[used:size]
