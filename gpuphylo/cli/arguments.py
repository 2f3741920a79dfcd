"""The options that commands have in common, and their values as the public API takes them."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, get_args

import gpuphylo as gp
from gpuphylo.cli import paths
from gpuphylo.errors import InputError
from gpuphylo.runtime.options import Labels

Parser: TypeAlias = argparse.ArgumentParser
Arguments: TypeAlias = argparse.Namespace

TAXA_HELP = "A,B,C, or @PATH with one name a line"


def add_reading(parser: Parser, files: int | str = "+") -> None:
    kind = paths.InputPattern if isinstance(files, str) else paths.InputPath
    parser.add_argument(
        "files", type=kind, nargs=files, metavar="FILE", help="tree files, or - for standard input"
    )
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--burnin", metavar="N", help="drop each run's first trees: 250, 0.25 or 25%%"
    )
    group.add_argument("--thin", type=int, default=1, metavar="K", help="then keep every K-th tree")
    group.add_argument(
        "--rename",
        type=paths.InputPath,
        metavar="TABLE",
        help="rename the taxa: a column of old names, and one of new",
    )
    group.add_argument("--rename-to", metavar="COLUMN", help="the new names, in a wider table")
    group.add_argument(
        "--taxon-column",
        metavar="COLUMN",
        help="a side table's column of taxa (default: the one that matches them)",
    )
    group.add_argument(
        "--rename-pattern", metavar="REGEX", help="rename the taxa to this pattern's first group"
    )
    group.add_argument("--name-by-file", action="store_true", help="name each tree after its file")
    parser.add_argument("--threads", type=int, metavar="N", help="default: every core")
    parser.add_argument(
        "--max-memory", metavar="SIZE", help="for the whole process, as 4G (default: what is free)"
    )


def add_rooting(parser: Parser, default: str) -> None:
    """For summaries, which choose between clades and splits unless they are told."""
    either = parser.add_mutually_exclusive_group().add_argument
    either("--rooted", action="store_const", const=True, help=f"count clades (default: {default})")
    either("--unrooted", dest="rooted", action="store_const", const=False, help="count splits")


def add_analysis(
    parser: Parser,
    missing: tuple[str, ...] = ("common",),
    uses_seed: bool = True,
    is_summary: bool = False,
) -> None:
    if is_summary:
        add_rooting(parser, "of time trees")
    else:
        parser.add_argument("--rooted", action="store_true", help="use clades, not unrooted splits")
    parser.add_argument(
        "--missing", choices=missing, help="what to do when trees differ in their taxa"
    )
    add_device(parser)
    add_seed(parser, uses_seed)


def add_device(parser: Parser) -> None:
    parser.add_argument(
        "--device", default="auto", help="auto (default), cpu, gpu, gpu:N or gpu:N,M"
    )


def add_outgroup(add: Callable[..., object]) -> None:
    add(
        "--outgroup",
        type=paths.TaxonList,
        metavar="TAXA",
        help=f"root the tree on these taxa: {TAXA_HELP}",
    )


def add_species(add: Callable[..., object]) -> None:
    add(
        "--species",
        type=paths.InputPath,
        metavar="MAP",
        help="the genes' tips are individuals: ASTRAL's map, or a table",
    )
    add("--species-pattern", metavar="REGEX", help="their species is this pattern's first group")


def table_or_pattern(args: Arguments, option: str) -> Any:
    table = getattr(args, option)
    pattern = getattr(args, f"{option}_pattern")
    if table is not None and pattern is not None:
        raise InputError(f"give --{option} or --{option}-pattern, not both")
    try:
        return table if pattern is None else re.compile(pattern)
    except re.error as error:
        raise InputError(f"--{option}-pattern is no regular expression: {error}") from None


def add_seed(parser: Parser, is_used: bool = True) -> None:
    """Commands with no use for it still take it, since released scripts may pass it."""
    text = "for random choices (default 0)" if is_used else argparse.SUPPRESS
    parser.add_argument("--seed", type=int, default=0, metavar="N", help=text)


def add_labels(parser: Parser) -> None:
    styles = get_args(Labels)
    parser.add_argument(
        "--labels", choices=styles, default="percent", help="default: whole percent"
    )


def add_support_from(add: Callable[..., object]) -> None:
    add(
        "--support-from",
        metavar="N|KEY",
        help="read support from the N-th part of labels such as 88.5/97, or from an annotation",
    )


def fields(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def progress(args: Arguments) -> bool | None:
    return False if args.quiet else None


def options(args: Arguments, *names: str) -> dict[str, Any]:
    """The keywords for an analysis: the named ones, and those that all analyses take."""
    return fields(args, "rooted", "missing", "device", "threads", *names) | {
        "progress": progress(args)
    }


def taxon_list(value: str | None) -> Path | str | None:
    return Path(value[1:]) if value is not None and value.startswith("@") else value


def _new_names(args: Arguments) -> Any:
    from gpuphylo.inputs.api import shared_rename_table

    if args.rename is None and args.rename_to is not None:
        raise InputError("--rename-to names a column of the table of --rename")
    names = table_or_pattern(args, "rename")
    if args.rename is None:
        return names
    if not hasattr(args, "rename_table"):
        args.rename_table = shared_rename_table(names, args.taxon_column, args.rename_to)
    return args.rename_table


def scan(args: Arguments, *files: str, topology_only: bool = False) -> "gp.TreeScan":
    """The command's files, or these instead, with its burn-in and thinning."""
    from gpuphylo.inputs.api import sparing_lone_trees

    trees = gp.scan_trees(
        *(files or args.files),
        **fields(args, "burnin", "thin", "threads", "name_by_file"),
        rename=_new_names(args),
        select=getattr(args, "select", None),
        topology_only=topology_only,
        progress=progress(args),
    )
    return sparing_lone_trees(trees) if getattr(args, "against", None) else trees


def scan_against(args: Arguments) -> "gp.TreeScan | None":
    from gpuphylo.inputs.api import scan_chains

    if args.against is None:
        return None
    return scan_chains(args.against, args.burnin, args.thin, _new_names(args), args.name_by_file)


def scan_whole(args: Arguments, path: str | None) -> Any:
    """A file that an option names, if it was given. Burn-in and thinning do not apply to it."""
    if path is None:
        return None
    return gp.scan_trees(path, rename=_new_names(args), name_by_file=args.name_by_file)
