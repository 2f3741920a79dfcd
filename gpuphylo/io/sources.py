"""Files, pipes and open streams as UTF-8 bytes, whatever their compression and encoding."""

import codecs
import contextlib
import io
import json
import os
import re
import stat
import sys
from collections.abc import Iterator
from typing import IO, Any, TypeAlias

from gpuphylo.errors import InputError
from gpuphylo.io import limits
from gpuphylo.io.other_formats import refuse_other_formats
from gpuphylo.runtime.memory import require_memory
from gpuphylo.runtime.messages import printable, quoted, size_text, warn
from gpuphylo.trees.names import decode

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]

_HEAD_BYTES = 4096
_MOST_LAYERS = 3
_WORD_END = re.compile(rb"""[\s()\[\],:;='"]""")
_COMPRESSED = {
    "gz": rb"\x1f\x8b",
    "bz2": rb"BZh",
    "xz": rb"\xfd7zXZ\x00",
    "zst": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd starts with a skippable frame
}
_BYTES_PER_BYTE_OF_JSON = 10
TREE_SEQUENCE_START = b"\x89KAS\r\n\x1a\n"


class _Rewound(io.RawIOBase):
    """A stream whose first bytes can be looked at and are still read. Pipes cannot seek."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.head = b""
        while len(self.head) < _HEAD_BYTES and (more := stream.read(_HEAD_BYTES)):
            self.head += more
        self._unread = self.head

    def wraps(self, stream: Any) -> bool:
        return self._stream is stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread and hasattr(self._stream, "readinto"):
            return self._stream.readinto(buffer)
        data = self._unread or self._stream.read(len(buffer))
        size = min(len(buffer), len(data))
        buffer[:size] = data[:size]
        self._unread = data[size:]
        return size


class _Utf8:
    """A text stream read as bytes."""

    def __init__(self, text: Any) -> None:
        self._text = text

    def read(self, size: int) -> bytes:
        text = self._text.read(size)
        try:
            return text.encode("utf-8", "surrogateescape")
        except UnicodeEncodeError:
            return text.encode("utf-8", "replace")


def source_name(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) and name else "the stream"


def source_path(source: Any) -> str | None:
    """The resolved path of the regular file behind a source, if there is one."""
    if isinstance(source, str) and source == "-":
        source = sys.stdin
    paths = [source, getattr(source, "name", None)]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        paths.insert(0, f"/proc/self/fd/{source.fileno()}")
    for path in paths:
        if isinstance(path, str | os.PathLike) and os.path.isfile(path):
            return os.path.realpath(path)
    return None


def compression_of(head: bytes) -> str | None:
    return next((name for name, start in _COMPRESSED.items() if re.match(start, head)), None)


def _as_utf8(raw: Any) -> _Rewound:
    stream = _Rewound(_Utf8(raw) if isinstance(raw.read(0), str) else raw)
    for _ in range(_MOST_LAYERS):
        if compression := compression_of(stream.head):
            from xopen import xopen

            stream = _Rewound(xopen(io.BufferedReader(stream), "rb", threads=0, format=compression))
    encoding = json.detect_encoding(stream.head)
    # One stray zero byte is no sign of a wide encoding.
    is_unmarked = encoding.endswith(("-le", "-be")) and stream.head[:6].count(0) > 2
    if encoding in ("utf-16", "utf-32") or is_unmarked:
        stream = _Rewound(_Utf8(io.TextIOWrapper(io.BufferedReader(stream), encoding, newline="")))
    return stream


@contextlib.contextmanager
def _opened(source: Any) -> Iterator[Any]:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed; give a file name")
        yield getattr(sys.stdin, "buffer", sys.stdin)
    elif isinstance(source, str | os.PathLike):
        if isinstance(source, str) and re.fullmatch(r"\s*(#NEXUS|\().*;\s*", source, re.I | re.S):
            raise InputError("read_trees takes paths; for Newick or NEXUS text use parse_trees")
        # Windows would call a folder forbidden, and a wildcard an invalid argument.
        if os.path.isdir(source):
            raise IsADirectoryError
        if re.search(r"[*?]", os.fsdecode(source)) and not os.path.exists(source):
            raise FileNotFoundError
        with open(source, "rb", buffering=0) as stream:
            yield stream
    elif getattr(source, "closed", False):
        raise InputError(f"{printable(source_name(source))}: the file is closed")
    elif hasattr(source, "read"):
        yield source
    else:
        raise InputError(f"read_trees takes paths and open files, not {type(source).__name__}")


class TextStream(io.RawIOBase):
    """A stream that names its file when reading fails. Other errors are not the file's fault."""

    def __init__(
        self, stream: io.RawIOBase, name: str, is_tree_sequence: bool, plain_file: int | None
    ) -> None:
        self._stream = stream
        self._name = name
        self._plain_file = plain_file
        self.is_tree_sequence = is_tree_sequence
        self.lost_contents = ""
        """What the file held, if this text was made from it."""
        self.position = 0
        """In a plain file, it may be set."""

    @property
    def plain_size(self) -> int:
        """If the file is the text itself, so that any thread can read any part; otherwise 0."""
        return 0 if self._plain_file is None else os.fstat(self._plain_file).st_size

    def readable(self) -> bool:
        return True

    def read_whole(self, most: int, what: str, growth: int) -> bytes:
        pieces: list[bytes] = []
        size = 0
        while max(size, self.plain_size) <= most:
            require_memory(growth * max(size, self.plain_size), f"{self._name}: reading it", [])
            if not (piece := self.read(1 << 22)):
                return b"".join(pieces).removeprefix(codecs.BOM_UTF8)
            pieces.append(piece)
            size += len(piece)
        raise over_limit(self._name, most, what)

    def read_at(self, position: int, buffer: Any) -> int:
        assert self._plain_file is not None
        try:
            return os.preadv(self._plain_file, [buffer], position)
        except OSError as error:
            raise _as_input_error(error, self._name) from None

    def readinto(self, buffer: Any) -> int | None:
        if self._plain_file is None:
            try:
                return self._stream.readinto(buffer)
            except Exception as error:
                raise _as_input_error(error, self._name) from None
        size = self.read_at(self.position, buffer)
        self.position += size
        return size


@contextlib.contextmanager
def open_text(source: Source, name: str, for_trees: bool = True) -> Iterator[TextStream]:
    """The source's text. Whatever goes wrong in reading it becomes an `InputError`."""
    name = printable(name)
    with contextlib.ExitStack() as stack:
        try:
            raw = stack.enter_context(_opened(source))
            stream = _as_utf8(raw)
        except Exception as error:
            raise _as_input_error(error, name) from None
        head = stream.head.removeprefix(codecs.BOM_UTF8)
        is_sequence = head.startswith(TREE_SEQUENCE_START)
        if for_trees and not is_sequence:
            refuse_other_formats(head, name)
        is_path = isinstance(source, str | os.PathLike) and source != "-"
        is_plain = is_path and stream.wraps(raw) and stat.S_ISREG(os.fstat(raw.fileno()).st_mode)
        plain_file = raw.fileno() if is_plain and hasattr(os, "preadv") else None
        text = TextStream(stream, name, is_sequence, plain_file)
        if for_trees and re.match(rb'\s*\{\s*"', head):
            from gpuphylo.io.auspice import newick_of_auspice

            data = text.read_whole(limits.WHOLE_FILE_BYTES, "JSON", _BYTES_PER_BYTE_OF_JSON)
            text = TextStream(
                _Rewound(io.BytesIO(newick_of_auspice(data, name))), name, False, None
            )
            text.lost_contents = "Auspice's dataset"
        yield text


def over_limit(name: str, most: int, what: str) -> InputError:
    return InputError(
        f"{name}: it is over the limit of {size_text(most)} for {what}. Check the file."
    )


def read_bytes(source: Source, most: int, what: str, growth: int) -> bytes:
    """A whole side file, which takes `growth` times its size once it is parsed."""
    with open_text(source, source_name(source), for_trees=False) as stream:
        return stream.read_whole(most, what, growth)


def as_text(data: bytes, name: str) -> str:
    """With line feeds for any line end."""
    if b"\0" in data:
        raise InputError(
            f"{name}: this is not plain text. Save it as CSV, or as an .xlsx workbook."
        )
    if word := first_latin_1_word(data):
        warn(f"{name}: {latin_1_warning(word)}")
    return decode(data).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _as_input_error(error: Exception, name: str) -> Exception:
    if isinstance(error, InputError | MemoryError | ImportError):
        return error
    if isinstance(error, FileNotFoundError):
        return InputError(f"{name}: no such file. Check the path.")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{name}: this is a folder. Name the tree files in it.")
    if isinstance(error, UnicodeError):
        return InputError(
            f"{name}: the text cannot be decoded ({error}). Save it as UTF-8, or pass its path."
        )
    if reason := getattr(error, "strerror", None):
        return InputError(f"{name}: cannot be read: {reason}")
    # Each decompressor has an error type of its own.
    return InputError(
        f"{name}: the compressed data is damaged or cut short ({printable(str(error))}). "
        "Copy or download the file again."
    )


def first_latin_1_word(data: bytes) -> str | None:
    """The word around the first byte that is not UTF-8, as `decode` reads it."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        before = data[max(error.start - 40, 0) : error.start]
        after = data[error.start :][:40]
        return decode(_WORD_END.split(before)[-1] + _WORD_END.split(after)[0])
    return None


def latin_1_warning(word: str) -> str:
    return (
        f"it is not UTF-8, so Latin-1 was guessed, which gives {quoted(word)}. If that is "
        "misspelled, save the file as UTF-8."
    )
