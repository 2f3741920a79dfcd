"""Results as HTML for notebooks."""

import html
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from gpuphylo.runtime.messages import printable

_ROWS = 10
_LETTERS = 80


def cell_text(value: Any) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else printable(str(value))
    return text if len(text) <= _LETTERS else text[: _LETTERS - 1] + "…"


def _row(tag: str, values: Iterable[Any]) -> str:
    # Jupyter typesets text between dollar signs, unless each is in an element of its own.
    cells = (html.escape(cell_text(value)).replace("$", "<span>$</span>") for value in values)
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def result_html(title: str, summary: str, table: Mapping[str, Iterable[Any]]) -> str:
    rows = list(itertools.islice(zip(*table.values(), strict=True), _ROWS + 1))
    body = "".join(_row("td", row) for row in rows[:_ROWS])
    more = (
        f"<p>The first {_ROWS} rows; <code>.to_frame()</code> has all.</p>"
        if len(rows) > _ROWS
        else ""
    )
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}.</b> {html.escape(summary)}</p>'
        f"<table>{_row('th', table)}{body}</table>{more}</div>"
    )
