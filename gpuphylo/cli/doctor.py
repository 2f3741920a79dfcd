"""Versions, the CPU's vector level, the GPU or why there is none, and a self-test of each."""

from typing import Any

from gpuphylo.cli import shared

EXAMPLES = ("", "--json")


def add_arguments(parser: shared.Parser) -> None:
    shared.add_output(parser, "the findings", contents="text")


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


def run(args: shared.Arguments) -> int:
    from gpuphylo.analysis.diagnosis import diagnose

    findings, healthy = diagnose()
    lines = [line for title, facts in findings.items() for line in _lines(title, facts)]
    shared.emit(args, [f"{line}\n".encode() for line in lines], findings)
    return 0 if healthy else 1
