"""Writes docs/reference.md from the docstrings: python docs/make_reference.py"""

import inspect
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gpuphylo as gp

PAGE = Path(__file__).with_name("reference.md")
_SHARED_FROM = 5
"""A parameter that so many functions explain in the same words is listed only once."""
_OF_EVERY_RESULT = ("to_columns", "to_frame", "plot", "to_image")
_HEAD = """# Python reference

This page is made from the docstrings by `python docs/make_reference.py`. [Python](python.md) has
the conventions, and `help()` shows each function's examples.
"""


def sections(value: Any) -> dict[str, str]:
    text, *rest = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(value) or "")
    return {"": text, **dict(zip(rest[::2], rest[1::2], strict=True))}


def entries(body: str) -> list[tuple[str, str]]:
    found = re.findall(r"^(\S.*?) : .*\n((?:    .*\n?)+)", body, re.M)
    return [(name, " ".join(text.split())) for name, text in found]


def table(title: str, rows: list[tuple[str, str]]) -> str:
    lines = [f"| `{name}` | {text.replace('|', '&#124;')} |" for name, text in rows]
    return "\n".join([f"| {title} | Meaning |", "|---|---|", *lines]) if rows else ""


def call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    plain = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}"


def describe(name: str, value: Any, shared: list[tuple[str, str]]) -> Iterator[str]:
    parts = sections(value)
    yield f"### {name}"
    if inspect.isfunction(value):
        yield from (f"`{call(name, value)}`", parts[""])
        yield table("Parameter", [row for row in entries(parts["Parameters"]) if row not in shared])
        kind, *details = parts["Returns"].splitlines()
        yield " ".join([f"Returns `{kind}`.", *map(str.strip, details)])
        return
    yield parts[""]
    methods = [
        (call(key, member), " ".join(sections(member)[""].split("\n\n")[0].split()))
        for key, member in inspect.getmembers(value, inspect.isfunction)
        if not key.startswith("_") and (key not in _OF_EVERY_RESULT or key in vars(value))
    ]
    yield table("Member", entries(parts.get("Attributes", "")) + methods)


def page() -> str:
    public = {name: getattr(gp, name) for name in sorted(gp.__all__)}
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
    counts = Counter(row for f in functions.values() for row in entries(sections(f)["Parameters"]))
    shared = sorted(row for row, count in counts.items() if count >= _SHARED_FROM)
    blocks = [_HEAD.strip(), "## Shared parameters", table("Parameter", shared)]
    for title, names in (("Functions", functions), ("Classes", public.keys() - functions.keys())):
        blocks.append(f"## {title}")
        for name in sorted(names):
            blocks += describe(name, public[name], shared)
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
