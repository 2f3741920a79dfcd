"""Writes docs/reference.md from the docstrings: python docs/make_reference.py"""

import inspect
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gpuphylo as gp

PAGE = Path(__file__).with_name("reference.md")
_OF_EVERY_RESULT = ("to_columns", "to_frame", "plot", "to_image")
_HEAD = """# Python reference

This page is made from the docstrings by `python docs/make_reference.py`. [Python](python.md) has
the conventions, and `help()` shows each function's details and examples.
"""


def sections(value: Any) -> dict[str, str]:
    text, *rest = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(value) or "")
    return {"": text, **dict(zip(rest[::2], rest[1::2], strict=True))}


def entries(body: str) -> list[tuple[str, str]]:
    found = re.findall(r"^(\S.*?) : .*\n((?:    .*\n?)+)", body, re.M)
    return [(name, " ".join(text.split())) for name, text in found]


def listing(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"- `{name}`: {text}" for name, text in rows)


def first_paragraph(value: Any) -> str:
    return " ".join(sections(value)[""].split("\n\n")[0].split())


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
        kind, *details = parts["Returns"].splitlines()
        yield f"`{call(name, value)}`"
        yield " ".join([first_paragraph(value), f"Returns `{kind}`.", *map(str.strip, details)])
        yield listing([row for row in entries(parts["Parameters"]) if row not in shared])
        return
    yield parts[""]
    inherited = dir(gp.Tree) if value is not gp.Tree and issubclass(value, gp.Tree) else ()
    methods = [
        (call(key, member), first_paragraph(member))
        for key, member in inspect.getmembers(value, inspect.isfunction)
        if not key.startswith("_") and key not in (*_OF_EVERY_RESULT, *inherited)
    ]
    yield listing(entries(parts.get("Attributes", "")) + methods)


def page() -> str:
    public = {name: getattr(gp, name) for name in sorted(gp.__all__)}
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
    counts = Counter(row for f in functions.values() for row in entries(sections(f)["Parameters"]))
    # Where a parameter is explained in several ways, only the common ways go to the top.
    commonest = {row[0]: row for row, count in reversed(counts.most_common()) if count > 1}
    shared = sorted({*commonest.values(), *(row for row, count in counts.items() if count > 4)})
    blocks = [_HEAD.strip(), "## Shared parameters", listing(shared)]
    drawing = entries(sections(gp.Tree.plot)["Parameters"])
    blocks += ["## Drawing a tree", "Every `plot` of a tree takes these.", listing(drawing)]
    for title, names in (("Functions", functions), ("Classes", public.keys() - functions.keys())):
        blocks.append(f"## {title}")
        for name in sorted(names):
            blocks += describe(name, public[name], shared)
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
