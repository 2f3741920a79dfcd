"""The file formats of a distance matrix, each as a header and an encoder of strips."""

import io
import itertools
import os
import re
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.distance.planning import DistancePlan
from gpuphylo.engine.sinks import condensed_strip, result_shape
from gpuphylo.engine.tiles import Tile
from gpuphylo.errors import InputError
from gpuphylo.io.stores import import_zarr
from gpuphylo.metrics.options import MetricOptions
from gpuphylo.runtime.arrays import Array, packed_text
from gpuphylo.runtime.files import PathName, is_gzip, is_special, suffix_of
from gpuphylo.runtime.messages import printable
from gpuphylo.runtime.options import choice
from gpuphylo.runtime.tables import cell

FORMATS = ("npy", "tsv", "csv", "phy", "zarr", "raxml")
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


class Encoding(NamedTuple):
    header: bytes
    encode: Callable[[Tile, Array], Any]
    upper: bool
    """Whether it writes only the pairs above the diagonal."""
    least_bytes: int
    """On disk."""
    bytes_a_cell: int
    """In memory, while a strip is being encoded."""


def choose_format(
    path: PathName | None, asked: str | None, measure: MetricOptions, condensed: bool, resume: bool
) -> str:
    if asked is not None:
        name = choice("format", asked, FORMATS)
    elif path is None or is_special(path):
        name = "tsv"
    elif not (name := _BY_SUFFIX.get(suffix_of(path), "")):
        raise InputError(
            f"cannot tell a format from the name {printable(os.fspath(path))}. "
            f"End it in one of {', '.join(_BY_SUFFIX)}, or give --format."
        )
    if (resume or name == "zarr") and (path is None or is_special(path)):
        raise InputError("--resume and Zarr output need a file on disk; give -o PATH")
    if name == "zarr":
        import_zarr()
    if name in ("npy", "zarr") and path is not None and is_gzip(path):
        raise InputError("only text formats can be gzipped; drop the .gz, or narrow --dtype")
    if name == "phy" and condensed:
        raise InputError("a PHYLIP matrix is square; drop --condensed, or choose another format")
    if name == "raxml" and measure.natural_dtype != "int32":
        raise InputError("--format raxml lists exact RF counts; drop the options that change them")
    return name


def encoding(comparison: DistancePlan, name: str, condensed: bool, compress: bool) -> Encoding:
    if name in ("npy", "zarr"):
        raw = _npy(comparison, condensed)
        # How well Zarr compresses is not known in advance; bootstraps take about a byte a value.
        return raw if name == "npy" else raw._replace(least_bytes=raw.least_bytes // 64)
    header, write, upper = (
        _raxml(comparison) if name == "raxml" else _table(comparison, name, condensed)
    )

    def encode(tile: Tile, values: Array) -> Any:
        ends = np.empty(len(values), np.int64)
        with np.errstate(invalid="ignore"):  # cells below the diagonal may hold anything
            plain = values.astype(
                np.float64 if _is_float(comparison, name) else np.int32, copy=False
            )
        text = write(tile, plain, ends)
        if not compress:
            return text[: ends[-1]]
        # One gzip member a row, so that the bytes do not depend on the strips.
        return b"".join(_gzip(text[a:b]) for a, b in itertools.pairwise([0, *ends]) if b > a)

    cells = int(np.prod(result_shape(comparison.job.pairs, upper), dtype=object))
    return Encoding(
        _gzip(header) if compress else header,
        encode,
        upper,
        0 if compress else 2 * cells,
        64 if upper else 40,
    )


def _is_float(comparison: DistancePlan, name: str) -> bool:
    return name != "raxml" and comparison.job.dtype.kind == "f"


def _gzip(data: Any) -> bytes:
    # Digits hardly repeat in long runs: Huffman coding alone is nearly as small, and quicker.
    compressor = zlib.compressobj(1, zlib.DEFLATED, 31, 8, zlib.Z_RLE)
    return compressor.compress(data) + compressor.flush()


def _npy(comparison: DistancePlan, condensed: bool) -> Encoding:
    job, header = comparison.job, io.BytesIO()
    shape = result_shape(job.pairs, condensed)
    fields = {"descr": job.dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    size = int(np.prod(shape, dtype=object)) * job.dtype.itemsize
    return Encoding(
        header.getvalue(),
        condensed_strip if condensed else lambda _, v: v,
        condensed,
        size,
        3 * job.dtype.itemsize,
    )


_Writer = Callable[[Tile, Array, Array], Array]


def _raxml(comparison: DistancePlan) -> tuple[bytes, _Writer, bool]:
    from gpuphylo.io._matrix_text import write_raxml

    upper = comparison.job.pairs.symmetric

    def write(tile: Tile, values: Array, ends: Array) -> Array:
        text = np.empty(values.size * _RAXML_LINE_BYTES, np.uint8)
        write_raxml(values, tile.top, upper, 2 * comparison.most_splits, ends, text)
        return text

    return b"", write, upper


def tree_labels(comparison: DistancePlan) -> tuple[list[str], list[str]]:
    """Of the rows and of the columns."""
    metadata, pairs = comparison.metadata, comparison.job.pairs
    rows = metadata.take(np.arange(pairs.rows)).distinct_names()
    others = metadata.take(np.arange(pairs.rows, len(metadata))).distinct_names()
    return rows, rows if pairs.symmetric else others


def _table(comparison: DistancePlan, name: str, condensed: bool) -> tuple[bytes, _Writer, bool]:
    from gpuphylo.io._matrix_text import write_pairs, write_rows
    from gpuphylo.runtime.decimals import LONGEST_NUMBER

    separator, (rows, columns) = _SEPARATORS[name], tree_labels(comparison)
    if name == "phy":
        labels = [re.sub(r"\s", "_", printable(label)).ljust(10) for label in rows]
        header = str(len(rows)) if comparison.job.pairs.symmetric else f"{len(rows)} {len(columns)}"
    else:
        labels = [cell(label, separator) for label in rows]
        titles = ["other", "distance"] if condensed else [cell(c, separator) for c in columns]
        header = separator.join(["tree", *titles])
    names = packed_text([label.encode() for label in labels])
    name_bytes = int(np.diff(names.offsets).max()) + 1
    cell_bytes = (LONGEST_NUMBER if _is_float(comparison, name) else 9) + 2 * name_bytes * condensed
    single = comparison.job.dtype == np.float32

    def write(tile: Tile, values: Array, ends: Array) -> Array:
        text = np.empty(values.size * cell_bytes + len(values) * name_bytes + 16, np.uint8)
        kernel = write_pairs if condensed else write_rows
        kernel(values, tile.top, (names.offsets, names.values), ord(separator), single, ends, text)
        return text

    return (header + "\n").encode(), write, condensed
