"""The options and the output that commands have in common."""

import argparse
import contextlib
import json
import logging
import math
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from gpuphylo.cli import streams
from gpuphylo.cli.streams import say
from gpuphylo.errors import InputError, InputWarning
from gpuphylo.runtime import output_check
from gpuphylo.runtime.files import output_stream, suffix_of
from gpuphylo.runtime.messages import log
from gpuphylo.views import figures

if TYPE_CHECKING:
    from gpuphylo.analysis.result import Result
    from gpuphylo.trees.treeset import Tree, TreeSet

Parser: TypeAlias = argparse.ArgumentParser
Arguments: TypeAlias = argparse.Namespace

TAXA_HELP = "A,B,C, or @PATH with one name a line"

_INPUTS = ("files", "against", "tree", "scores", "alignment")
_TAXON_LISTS = ("ignore", "protect", "drop", "keep")
_SIDE_OUTPUTS: dict[str, output_check.Contents] = {
    "plot": "picture",
    "splits": "table",
    "pruned": "trees",
    "taxa_report": "table",
}


def add_reading(parser: Parser, files: int | str = "+") -> None:
    parser.add_argument(
        "files", nargs=files, metavar="FILE", help="tree files, or - for standard input"
    )
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--burnin", default="0", metavar="N", help="drop each file's first trees: 250, 0.25 or 25%%"
    )
    group.add_argument("--thin", type=int, default=1, metavar="K", help="then keep every K-th tree")
    parser.add_argument("--threads", type=int, metavar="N", help="default: every core")
    parser.add_argument(
        "--max-memory", metavar="SIZE", help="for the whole process, as 4G (default: what is free)"
    )


def add_analysis(parser: Parser, missing: tuple[str, ...] = ("common",)) -> None:
    parser.add_argument("--rooted", action="store_true", help="use clades, not unrooted splits")
    parser.add_argument(
        "--missing", choices=missing, help="what to do when trees differ in their taxa"
    )
    parser.add_argument(
        "--device", default="auto", help="auto (default), cpu, gpu, gpu:N or gpu:N,M"
    )
    add_seed(parser)


def add_seed(parser: Parser) -> None:
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="for random choices (default 0)"
    )


def add_labels(parser: Parser) -> None:
    styles = ("percent", "fraction", "count")
    parser.add_argument(
        "--labels", choices=styles, default="percent", help="default: whole percent"
    )


def add_output(
    parser: Parser,
    what: str,
    plot: str = "",
    contents: output_check.Contents | Callable[[Arguments], output_check.Contents] = "table",
) -> None:
    parser.set_defaults(contents=contents)
    parser.add_argument("-o", "--output", metavar="PATH", help=f"write {what} here")
    if plot:
        parser.add_argument("--plot", metavar="PATH", help=f"draw {plot} (.png, .svg or .pdf)")


def fields(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def options(args: Arguments, *own: str) -> dict[str, Any]:
    """The keywords for an analysis: its own, and those that all take."""
    return {
        **fields(args, "rooted", "missing", "device", "threads", *own),
        "progress": progress(args),
    }


def taxon_list(value: str | None) -> str | list[str]:
    """The names in `@path`, or else the text itself."""
    from gpuphylo.io.sources import read_lines
    from gpuphylo.trees.names import unquote

    if value is None or not value.startswith("@"):
        return value or []
    return [unquote(line.strip(" \t,")) for line in read_lines(value[1:]) if line.strip(" \t,")]


def read_whole(args: Arguments, path: str | None) -> Any:
    """A file named by an option, if it was given. Burn-in and thinning do not apply to it."""
    from gpuphylo.io.api import read_trees

    return None if path is None else read_trees(path, threads=args.threads, progress=progress(args))


def progress(args: Arguments) -> bool | None:
    return False if args.quiet else None


def read(args: Arguments, files: list[str] | None = None, topology_only: bool = False) -> "TreeSet":
    """The command's files, or others, with its burn-in and thinning."""
    from gpuphylo.io.reader import Reader, inputs_of
    from gpuphylo.io.sampling import Sampling

    sampling = Sampling(args.burnin, args.thin)
    return Reader(args.threads, progress(args)).read(
        inputs_of(files or args.files, sampling), topology_only
    )


def _paths(args: Arguments, options: tuple[str, ...]) -> list[str]:
    values = [getattr(args, option, None) for option in options]
    return [p for v in values if v is not None for p in (v if isinstance(v, list) else [v])]


def check_outputs(args: Arguments) -> None:
    if getattr(args, "output", None) == "-":
        args.output = None
    inputs = _paths(args, _INPUTS)
    inputs += [text[1:] for text in _paths(args, _TAXON_LISTS) if text.startswith("@")]
    if inputs.count("-") > 1:
        raise InputError("standard input (-) can be read only once")
    if getattr(args, "plot", None) is not None:
        figures.picture_format(args.plot)
    main_contents = args.contents(args) if callable(args.contents) else args.contents
    outputs = [
        output_check.Output(path, contents)
        for option, contents in ({"output": main_contents} | _SIDE_OUTPUTS).items()
        for path in _paths(args, (option,))
    ]
    if any(output.path in ("/dev/stdout", "/dev/fd/1") for output in outputs):
        streams.require_standard_output()
    output_check.check_outputs(
        outputs,
        ["/dev/stdin" if source == "-" else source for source in inputs],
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


def write_file(path: str, text: Iterable[bytes]) -> None:
    with streams.until_reader_leaves(), output_stream(path) as stream:
        stream.writelines(text)


def emit(args: Arguments, text: Iterable[bytes], fields: Mapping[str, Any]) -> None:
    """The main result goes to -o, else to standard output unless --json takes its place."""
    if getattr(args, "output", None) is not None:
        write_file(args.output, text)
    elif not args.json:
        with streams.until_reader_leaves():
            sys.stdout.buffer.writelines(text)
    if args.json:
        print_json(fields)


def tree_text(path: str | None, trees: "Tree | TreeSet") -> Iterator[bytes]:
    from gpuphylo.trees import text

    is_nexus = path is not None and suffix_of(path) in output_check.NEXUS_SUFFIXES
    return (text.nexus if is_nexus else text.newick)(trees._columns, trees.taxa, trees._origins)


def emit_trees(args: Arguments, trees: "Tree | TreeSet", fields: Mapping[str, Any]) -> None:
    emit(args, tree_text(args.output, trees), fields)


def table_text(path: str | None, columns: Mapping[str, Iterable[Any]]) -> Iterator[bytes]:
    from gpuphylo.runtime.tables import table_lines

    return table_lines(columns, "," if path and suffix_of(path) == ".csv" else "\t")


def write_table(path: str | None, table: Callable[[], Mapping[str, Iterable[Any]]]) -> None:
    if path is not None:
        write_file(path, table_text(path, table()))


def finish(args: Arguments, result: "Result") -> None:
    """Draw the result if that was asked for, and say what it is."""
    if getattr(args, "plot", None) is not None:
        figures.save(result._view, result, args.plot)
    log.info("%s", result._summary())


def emit_result(args: Arguments, result: "Result", *keys: str, **more: Any) -> None:
    """The result's table, its JSON keys, its plot and its summary."""
    emit(args, table_text(args.output, result._printed_table()), fields(result, *keys) | more)
    finish(args, result)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _announce_compiling() -> contextlib.AbstractContextManager[Any]:
    from numba.core import event

    first = threading.Lock()

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if first.acquire(blocking=False):
                log.info("Compiling for this machine; later runs start at once.")

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


@contextlib.contextmanager
def messages_on_stderr(quiet: bool) -> Iterator[None]:
    handler, level = _Notes(), log.level
    log.addHandler(handler)
    log.setLevel(logging.ERROR if quiet else logging.INFO)
    try:
        with warnings.catch_warnings(), _announce_compiling():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
