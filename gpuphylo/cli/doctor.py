"""Versions, the CPU's vector level, the GPU or why there is none, and a self-test of each."""

from typing import Any

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = ("", "--json", "--compile")


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "--compile",
        action="store_true",
        help="first compile every CPU kernel, so that no later job waits",
    )
    output.add_output(parser, "the findings", contents="text")


def _lines(title: str, facts: dict[str, Any], indent: str = "") -> list[str]:
    lines = [f"{indent}{title}"]
    for key, value in facts.items():
        if isinstance(value, dict):
            lines += _lines(key, value, indent + "  ")
        elif value is not None:
            lines.append(
                f"{indent}  {key}: {('no', 'yes')[value] if isinstance(value, bool) else value}"
            )
    return lines


def run(args: Arguments) -> int:
    findings, healthy = gp.doctor(compile=args.compile, progress=arguments.progress(args))
    lines = [line for title, facts in findings.items() for line in _lines(title, facts)]
    output.emit(args, output.write_bytes, "".join(f"{line}\n" for line in lines).encode(), findings)
    return 0 if healthy else 1
