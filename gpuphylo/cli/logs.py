"""The options of commands that read parameter logs."""

from collections.abc import Sequence
from typing import Any

from gpuphylo.cli import output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument_group("parameter logs").add_argument
    add(
        "--log",
        type=paths.InputPattern,
        action="extend",
        nargs="+",
        metavar="FILE",
        help="a log for each run",
    )
    add(
        "--parameters",
        type=paths.TablePath,
        metavar="PATH",
        help="write their means, intervals, ESS and PSRF",
    )


def log_files(args: Arguments) -> list[str]:
    if args.parameters is not None and not args.log:
        raise InputError("--parameters needs the runs' logs; give them with --log")
    return args.log or []


def emit(args: Arguments, rows: Sequence[Any]) -> dict[str, Any]:
    """Write the table, if that was asked for. Returns the keys for --json."""
    if args.parameters is not None:
        output.write_table(
            args.parameters, dict(zip(rows[0]._asdict(), zip(*rows, strict=True), strict=True))
        )
    return {"parameters": rows} if rows else {}
