"""The file formats of a distance matrix, each as a header and an encoder of strips."""

import io
import itertools
import math
import os
import re
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.stores import import_zarr
from gpuphylo.runtime.arrays import Array, as_unsigned, condensed_start, packed_text
from gpuphylo.runtime.files import PathName, is_gzip, is_special, suffix_of
from gpuphylo.runtime.messages import printable
from gpuphylo.runtime.options import MatrixFormat, choice
from gpuphylo.runtime.tables import cell
from gpuphylo.trees.metadata import TreeMetadata

FORMATS = get_args(MatrixFormat)
_BY_SUFFIX = {
    ".npy": "npy",
    ".zarr": "zarr",
    ".tsv": "tsv",
    ".txt": "tsv",
    ".csv": "csv",
    ".phy": "phy",
    ".phylip": "phy",
}
_SEPARATORS = {"tsv": "\t", "csv": ",", "phy": " "}
_RAXML_LINE_BYTES = 48


class MatrixFile(NamedTuple):
    """How a matrix is to be written."""

    format: str
    condensed: bool
    compressed: bool
    resume: bool


class Matrix(NamedTuple):
    """What a format needs to know of a matrix besides its values."""

    rows: int
    others: int | None
    """The number of columns, if they are other trees than the rows."""
    dtype: np.dtype[Any]
    bound: float
    metadata: TreeMetadata
    """Of the rows' trees, and then of the others."""

    def shape(self, condensed: bool) -> tuple[int, ...]:
        if condensed:
            return (condensed_start(self.rows, self.rows),)
        return self.rows, self.rows if self.others is None else self.others

    def labels(self) -> tuple[list[str], list[str]]:
        """Of the rows and of the columns."""
        rows = self.metadata.take(np.arange(self.rows)).distinct_names()
        others = self.metadata.take(np.arange(self.rows, len(self.metadata))).distinct_names()
        return rows, rows if self.others is None else others


class Encoding(NamedTuple):
    header: bytes
    encode: Callable[[int, Array], Any]
    """Turns a strip into bytes, given its first row and its values."""
    upper: bool
    """Whether only pairs above the diagonal are written. Each strip must then start there."""
    least_bytes: int
    """On disk."""
    bytes_per_cell: int
    """In memory, while a strip is being encoded."""


def choose_file(
    path: PathName | None, format: str | None, condensed: bool, resume: bool, has_counts: bool
) -> MatrixFile:
    """Check the options before any work. With no `path`, the matrix goes to a stream."""
    if format is not None:
        format = choice("format", format, FORMATS)
    elif path is None or is_special(path):
        format = "tsv"
    elif not (format := _BY_SUFFIX.get(suffix_of(path), "")):
        raise InputError(
            f"cannot tell a format from the name {printable(os.fspath(path))}. "
            f"End it in one of {', '.join(_BY_SUFFIX)}, or give --format."
        )
    compressed = path is not None and is_gzip(path)
    if (resume or format == "zarr") and (path is None or is_special(path)):
        raise InputError("--resume and Zarr output need a file on disk; give -o PATH")
    if format == "zarr":
        import_zarr()
    if format in ("npy", "zarr") and compressed:
        raise InputError("only text formats can be gzipped; drop the .gz")
    if format == "phy" and condensed:
        raise InputError("a PHYLIP matrix is square; drop --condensed, or choose another format")
    if format == "raxml" and not has_counts:
        raise InputError("--format raxml lists exact RF counts; drop the options that change them")
    return MatrixFile(format, bool(condensed), compressed, bool(resume))


def encoding(matrix: Matrix, file: MatrixFile) -> Encoding:
    if file.format in ("npy", "zarr"):
        raw = _npy(matrix, file.condensed)
        # How well Zarr compresses is not known in advance; bootstraps take about a byte a value.
        return raw if file.format == "npy" else raw._replace(least_bytes=raw.least_bytes // 64)
    header, write, upper = _raxml(matrix) if file.format == "raxml" else _table(matrix, file)
    plain_type: Any = np.int32 if matrix.bound < 2**31 else np.int64
    if file.format != "raxml" and matrix.dtype.kind == "f":
        plain_type = np.float64

    def encode(top: int, values: Array) -> Any:
        ends = np.empty(len(values), np.int64)
        with np.errstate(invalid="ignore"):  # cells below the diagonal may hold anything
            plain = values.astype(plain_type, copy=False)
        text = write(top, plain, ends)
        if not file.compressed:
            return text[: ends[-1]]
        # Each row is a gzip member of its own, so that the bytes do not depend on the strips.
        return b"".join(_gzip(text[a:b]) for a, b in itertools.pairwise([0, *ends]) if b > a)

    least_bytes = 0 if file.compressed else 2 * math.prod(matrix.shape(upper))
    header = _gzip(header) if file.compressed else header
    return Encoding(header, encode, upper, least_bytes, 64 if upper else 40)


def _gzip(data: Any) -> bytes:
    # Digits hardly repeat in long runs: Huffman coding alone is nearly as small, and quicker.
    compressor = zlib.compressobj(1, zlib.DEFLATED, 31, 8, zlib.Z_RLE)
    return compressor.compress(data) + compressor.flush()


def _condensed_strip(top: int, values: Array) -> Array:
    """The cells above the diagonal of a strip that starts on it."""
    from cpu_fallback.place import place_condensed

    trees = top + values.shape[1]
    start = condensed_start(trees, top)
    out = np.empty(condensed_start(trees, top + len(values)) - start, values.dtype)
    place_condensed(as_unsigned(values), top, top, trees, start, as_unsigned(out))
    return out


def _npy(matrix: Matrix, condensed: bool) -> Encoding:
    header = io.BytesIO()
    shape = matrix.shape(condensed)
    dtype = matrix.dtype
    fields = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    encode = _condensed_strip if condensed else lambda _, values: values
    size = math.prod(shape) * dtype.itemsize
    return Encoding(header.getvalue(), encode, condensed, size, 3 * dtype.itemsize)


_Writer = Callable[[int, Array, Array], Array]


def _raxml(matrix: Matrix) -> tuple[bytes, _Writer, bool]:
    from gpuphylo.io._matrix_text import write_raxml

    upper = matrix.others is None

    def write(top: int, values: Array, ends: Array) -> Array:
        text = np.empty(values.size * _RAXML_LINE_BYTES, np.uint8)
        write_raxml(values, top, upper, int(matrix.bound), ends, text)
        return text

    return b"", write, upper


def _table(matrix: Matrix, file: MatrixFile) -> tuple[bytes, _Writer, bool]:
    from gpuphylo.io._matrix_text import write_pairs, write_rows
    from gpuphylo.runtime.decimals import LONGEST_NUMBER

    separator = _SEPARATORS[file.format]
    rows, columns = matrix.labels()
    if file.format == "phy":
        labels = [re.sub(r"\s", "_", printable(label)).ljust(10) for label in rows]
        header = str(len(rows)) if matrix.others is None else f"{len(rows)} {len(columns)}"
    else:
        labels = [cell(label, separator) for label in rows]
        titles = ["other", "distance"] if file.condensed else [cell(c, separator) for c in columns]
        header = separator.join(["tree", *titles])
    names = packed_text([label.encode() for label in labels])
    name_bytes = int(np.diff(names.offsets).max()) + 1
    is_short = matrix.dtype.kind != "f" and matrix.bound < 2**31
    number_bytes = len(f" {-(2**31)}") if is_short else LONGEST_NUMBER
    cell_bytes = number_bytes + 2 * name_bytes * file.condensed
    kernel = write_pairs if file.condensed else write_rows
    single = matrix.dtype == np.float32

    def write(top: int, values: Array, ends: Array) -> Array:
        text = np.empty(values.size * cell_bytes + len(values) * name_bytes + 32, np.uint8)
        kernel(values, top, names.pair, ord(separator), single, ends, text)
        return text

    return (header + "\n").encode(), write, file.condensed
