"""Where a command's results go: files, standard output, or JSON."""

import contextlib
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import IO, TYPE_CHECKING, Any

from gpuphylo.cli import drawing_options, paths, streams
from gpuphylo.cli.arguments import Arguments, Parser, fields
from gpuphylo.errors import InputError
from gpuphylo.runtime import output_check
from gpuphylo.runtime.files import output_stream, suffix_of
from gpuphylo.runtime.messages import note
from gpuphylo.runtime.tables import table_lines

if TYPE_CHECKING:
    from gpuphylo import Tree, TreeScan, TreeSet

_STANDARD_INPUT = 0  # its descriptor


def add_output(
    parser: Parser,
    what: str,
    plot: str = "",
    contents: output_check.Contents | Callable[[Arguments], output_check.Contents] = "table",
) -> None:
    parser.set_defaults(contents=contents)
    parser.add_argument("-o", "--output", metavar="PATH", help=f"write {what} here")
    if plot:
        parser.add_argument(
            "--plot",
            type=paths.PicturePath,
            metavar="PATH",
            help=f"draw {plot} (.png, .svg or .pdf)",
        )
    if plot or contents == "picture":
        drawing_options.add_page(parser)


def check_outputs(args: Arguments) -> None:
    if getattr(args, "output", None) == "-":
        args.output = None
    inputs: list[str] = list(paths.values_of_type(args, paths.InputPath))
    inputs += [
        text[1:] for text in paths.values_of_type(args, paths.TaxonList) if text.startswith("@")
    ]
    if inputs.count("-") > 1:
        raise InputError("standard input (-) can be read only once")
    if getattr(args, "plot", None) is not None:
        output_check.picture_format(args.plot)
    drawing_options.keywords(args)
    main_contents = args.contents(args) if callable(args.contents) else args.contents
    outputs = [] if args.output is None else [output_check.Output(args.output, main_contents)]
    for path in paths.values_of_type(args, paths.OutputPath):
        outputs.append(output_check.Output(path, path.contents))
    if any(output.path in ("/dev/stdout", "/dev/fd/1") for output in outputs):
        streams.require_standard_output()
    output_check.check_outputs(
        outputs,
        [_STANDARD_INPUT if source == "-" else source for source in inputs],
        streams.require_standard_output() if args.output is None or args.json else None,
    )


def _plain(value: Any) -> Any:
    """`value` in the types of JSON, which has no NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(fields: Mapping[str, Any]) -> None:
    with streams.until_reader_leaves():
        print(json.dumps(_plain(fields)))


@contextlib.contextmanager
def opened(path: str | None) -> Iterator[IO[bytes]]:
    """The file at `path`, or else standard output."""
    with streams.until_reader_leaves():
        if path is None:
            yield sys.stdout.buffer
        else:
            with output_stream(path) as stream:
                yield stream


def write_table(path: str | None, columns: Mapping[str, Iterable[Any]]) -> None:
    with opened(path) as stream:
        stream.writelines(table_lines(columns, "," if path and suffix_of(path) == ".csv" else "\t"))


def write_frame(path: str, frame: Any) -> None:
    """A table with a column `tree`, which counts from 1 on the command line."""
    write_table(path, {name: iter(one) for name, one in frame.assign(tree=frame.tree + 1).items()})


def write_trees(path: str | None, trees: "Tree | TreeSet | TreeScan") -> None:
    with opened(path) as stream:
        trees.write(stream, format=output_check.tree_format(path))


def emit_scan(
    args: Arguments, scan: "TreeScan | TreeSet", *keys: str, strip: str | None = None
) -> None:
    """Trees that are edited as they are written. --json alone only counts."""
    path = os.devnull if args.output is None and args.json else args.output
    with opened(path) as stream:
        written = scan.write(stream, format=output_check.tree_format(args.output), strip=strip)
    if args.json:
        # The trees of a pipe are held, if they are needed twice.
        print_json(
            {"trees": len(scan), "taxa": scan.taxa}
            if isinstance(scan, Sized)
            else fields(written, *keys)
        )


def write_bytes(path: str | None, data: bytes) -> None:
    with opened(path) as stream:
        stream.write(data)


def emit(
    args: Arguments, write: Callable[[str | None, Any], None], result: Any, keys: Mapping[str, Any]
) -> None:
    """The main result goes to -o, or else to standard output unless --json takes its place."""
    if args.output is not None or not args.json:
        write(args.output, result)
    if args.json:
        print_json(keys)


def finish(args: Arguments, result: Any) -> None:
    """Draw the result if that was asked for, and sum it up."""
    if getattr(args, "plot", None) is not None:
        format = output_check.picture_format(args.plot)
        write_bytes(args.plot, result.to_image(format, **drawing_options.keywords(args)))
    note(result.summary)


def _counted_from_1(indices: Any) -> Any:
    if indices.dtype != object:
        return indices + 1
    return [None if index is None else index + 1 for index in indices]


def emit_result(
    args: Arguments, result: Any, *keys: str, indices: tuple[str, ...] = (), **more_keys: Any
) -> None:
    """The result's table, its JSON keys, its plot and its summary.

    The columns in `indices` count from 0 in Python, and from 1 on the command line.
    """
    columns = result.to_columns()
    columns |= {name: _counted_from_1(columns[name]) for name in indices}
    emit(args, write_table, columns, fields(result, *keys) | more_keys)
    finish(args, result)
