"""Files, pipes and open streams as UTF-8 bytes, whatever their compression and encoding."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeAlias

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import printable, quoted, warn
from gpuphylo.trees.names import decode

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]

_HEAD_BYTES = 4096
_MOST_LAYERS = 3
_WORD_END = re.compile(rb"""[\s()\[\],:;='"]""")
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
_CONVERT = "Save its trees as Newick or NEXUS."
_WRONG_FILE = "Give the tree file that the search wrote."
_OTHER_KINDS = (
    (rb"PK[\x03\x05]", "a zip archive (or an Office document)", "Unpack it first."),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", "Pipe it in: zstdcat FILE | gpuphylo ... -"),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]", "an archive (7z, rar or tar)", "Unpack it first."),
    (rb"\x89PNG", "a PNG picture", _WRONG_FILE),
    (rb"\xff\xd8\xff", "a JPEG picture", _WRONG_FILE),
    (rb"GIF8[79]a|II\*\x00|MM\x00\*", "a GIF or TIFF picture", _WRONG_FILE),
    (rb"%PDF", "a PDF document", _WRONG_FILE),
    (rb"\{\\rtf|\xd0\xcf\x11\xe0", "a word processor document", "Save it as plain text."),
    (rb"\x93NUMPY", "a NumPy array", _WRONG_FILE),
    (rb"(?i)\s*(?=<).*<phyloxml", "PhyloXML", _CONVERT),
    (rb"(?i)\s*(?=<).*<(\w+:)?nexml", "NeXML", _CONVERT),
    (rb"(?i)\s*(?=<).*<svg", "an SVG picture", _WRONG_FILE),
    (rb"(?i)\s*(?=<).*<html", "an HTML page", "Download the raw file."),
    (rb"\s*<[?!\w]", "XML", _WRONG_FILE),
    (rb'\s*\{\s*"', "JSON", _CONVERT),
    (rb"\s*>[^\r\n]*[\r\n]+[A-Za-z?*.\d-]", "FASTA sequences", _WRONG_FILE),
    (rb"\s*\d+[ \t]+\d+\s*[\r\n][^\s(]+[ \t]+[\w?*-]+\s", "a PHYLIP alignment", _WRONG_FILE),
    (rb"(?i)(?!#nexus)[^(]*\x00", "binary data", _WRONG_FILE),
)


class _Rewound(io.RawIOBase):
    """A stream whose first bytes can be looked at and are still read. Pipes cannot seek."""

    def __init__(self, stream: Any) -> None:
        self._stream, self.head = stream, b""
        while len(self.head) < _HEAD_BYTES and (more := stream.read(_HEAD_BYTES)):
            self.head += more
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread and hasattr(self._stream, "readinto"):
            return self._stream.readinto(buffer)
        data = self._unread or self._stream.read(len(buffer))
        size = min(len(buffer), len(data))
        buffer[:size], self._unread = data[:size], data[size:]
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
    return head.startswith(tuple(_DECOMPRESSORS))


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if re.match(rb"([\t-~]\x00){3}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\x00[\t-~]){3}", head) else None


def _as_utf8(raw: Any) -> _Rewound:
    stream = _Rewound(_Utf8(raw) if isinstance(raw.read(0), str) else raw)
    for _ in range(_MOST_LAYERS):
        for magic, decompressor in _DECOMPRESSORS.items():
            if stream.head.startswith(magic):
                stream = _Rewound(decompressor(io.BufferedReader(stream)))
                break
    if encoding := _wide_encoding(stream.head):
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


class _Checked(io.RawIOBase):
    """A stream that names its file when reading fails. Other errors are not the file's fault."""

    def __init__(self, stream: io.RawIOBase, name: str) -> None:
        self._stream, self._name = stream, name

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        with _as_input_errors(self._name):
            return self._stream.readinto(buffer)


@contextlib.contextmanager
def open_text(source: Source, name: str, for_trees: bool = True) -> Iterator[io.RawIOBase]:
    """The source's text. Whatever goes wrong in reading it becomes an `InputError`."""
    name = printable(name)
    with contextlib.ExitStack() as stack:
        with _as_input_errors(name):
            stream = _as_utf8(stack.enter_context(_opened(source)))
        head = stream.head.removeprefix(codecs.BOM_UTF8)
        for pattern, kind, remedy in _OTHER_KINDS:
            if for_trees and re.match(pattern, head, re.DOTALL):
                raise InputError(f"{name}: this is {kind}, not a tree file. {remedy}")
        yield _Checked(stream, name)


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
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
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
        before, after = data[max(error.start - 40, 0) : error.start], data[error.start :][:40]
        return decode(_WORD_END.split(before)[-1] + _WORD_END.split(after)[0])
    return None


def latin_1_warning(word: str) -> str:
    return (
        f"it is not UTF-8, so Latin-1 was guessed, which gives {quoted(word)}. If that is "
        "misspelled, save the file as UTF-8."
    )


def read_lines(source: Source) -> list[str]:
    """The lines of a small text file, in any of the encodings that tree files may have."""
    name = source_name(source)
    with open_text(source, name, for_trees=False) as stream:
        data = stream.readall().removeprefix(codecs.BOM_UTF8)
    if b"\0" in data:
        raise InputError(f"{printable(name)}: this is not plain text. Save it as text or CSV.")
    if word := first_latin_1_word(data):
        warn(f"{printable(name)}: {latin_1_warning(word)}")
    return re.split(r"\r\n|\r|\n", decode(data).rstrip("\x1a"))
