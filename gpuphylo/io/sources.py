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
from gpuphylo.runtime.messages import printable, quoted
from gpuphylo.trees.names import decode

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]

_HEAD_BYTES = 4096
_MOST_LAYERS = 3
_WORD_END = re.compile(rb"""[\s()\[\],:;='"]""")
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ\x00", b"\x28\xb5\x2f\xfd")
TREE_SEQUENCE_START = b"\x89KAS\r\n\x1a\n"
_CONVERT = "Save its trees as Newick or NEXUS."
_WRONG_FILE = "Give the tree file that the search wrote."
_OTHER_KINDS = (
    (
        rb"PK[\x03\x05]|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]",
        "an archive (zip, tar, 7z or rar) or an Office document",
        "Unpack it, or save it as plain text.",
    ),
    (rb"(?i)\s*(?=<).*<phyloxml", "PhyloXML", _CONVERT),
    (rb"(?i)\s*(?=<).*<(\w+:)?nexml", "NeXML", _CONVERT),
    (rb'\s*\{\s*"', "JSON", _CONVERT),
    (rb"\s*>[^\r\n]*[\r\n]+[A-Za-z?*.\d-]", "FASTA sequences", _WRONG_FILE),
    (rb"\s*\d+[ \t]+\d+\s*[\r\n][^\s(]+[ \t]+[\w?*-]+\s", "a PHYLIP alignment", _WRONG_FILE),
    (
        rb"(?i)\s*<[?!\w]|%PDF|\{\\rtf|\x89PNG|\xff\xd8\xff|(?!#nexus)[^(]*\x00",
        "a picture, a document or other data",
        _WRONG_FILE,
    ),
)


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


def is_compressed(head: bytes) -> bool:
    return head.startswith(_COMPRESSED)


def _as_utf8(raw: Any) -> _Rewound:
    stream = _Rewound(_Utf8(raw) if isinstance(raw.read(0), str) else raw)
    for _ in range(_MOST_LAYERS):
        if is_compressed(stream.head):
            from xopen import xopen

            # It would trust the suffix of a stream that has a name.
            stream = _Rewound(xopen(io.BufferedReader(stream), "rb", threads=0))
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
        self.position = 0
        """In a plain file, it may be set."""

    @property
    def plain_size(self) -> int:
        """If the file is the text itself, so that any thread can read any part; otherwise 0."""
        return 0 if self._plain_file is None else os.fstat(self._plain_file).st_size

    def readable(self) -> bool:
        return True

    def read_at(self, position: int, buffer: Any) -> int:
        assert self._plain_file is not None
        with _as_input_errors(self._name):
            return os.preadv(self._plain_file, [buffer], position)

    def readinto(self, buffer: Any) -> int | None:
        if self._plain_file is None:
            with _as_input_errors(self._name):
                return self._stream.readinto(buffer)
        size = self.read_at(self.position, buffer)
        self.position += size
        return size


@contextlib.contextmanager
def open_text(source: Source, name: str, for_trees: bool = True) -> Iterator[TextStream]:
    """The source's text. Whatever goes wrong in reading it becomes an `InputError`."""
    name = printable(name)
    with contextlib.ExitStack() as stack:
        with _as_input_errors(name):
            raw = stack.enter_context(_opened(source))
            stream = _as_utf8(raw)
        head = stream.head.removeprefix(codecs.BOM_UTF8)
        is_sequence = head.startswith(TREE_SEQUENCE_START)
        for pattern, kind, remedy in _OTHER_KINDS:
            if for_trees and not is_sequence and re.match(pattern, head, re.DOTALL):
                raise InputError(f"{name}: this is {kind}, not a tree file. {remedy}")
        is_path = isinstance(source, str | os.PathLike) and source != "-"
        is_plain = is_path and stream.wraps(raw) and stat.S_ISREG(os.fstat(raw.fileno()).st_mode)
        plain_file = raw.fileno() if is_plain and hasattr(os, "preadv") else None
        yield TextStream(stream, name, is_sequence, plain_file)


@contextlib.contextmanager
def _as_input_errors(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name}: no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{name}: this is a folder. Name the tree files in it.") from None
    except UnicodeError as error:
        raise InputError(
            f"{name}: the text cannot be decoded ({error}). Save it as UTF-8, or pass its path."
        ) from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each decompressor has an error type of its own
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{name}: cannot be read: {reason}") from None
        raise InputError(
            f"{name}: the compressed data is damaged or cut short ({printable(str(error))}). "
            "Copy or download the file again."
        ) from None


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
