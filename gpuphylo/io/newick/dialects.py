"""Text inside a tree that the compiled parser leaves to Python: odd numbers and other dialects."""

import math
import re
from collections import Counter

from gpuphylo.trees.annotation_text import annotation_text
from gpuphylo.trees.names import is_quoted

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_NO_NUMBER = ("nan", "-nan", "na", "none", "?")
_EDGE_NUMBER = re.compile(r"\{\d+\}$")
_BRANCH_TAG = re.compile(r"\{[A-Za-z_][\w. -]*\}$")
SUPPORT_AND_LENGTH = re.compile(r"\d+\.(?:00|\d\d(?=:-?\d+\.\d{5}$)):([^:]+)")
"""Older Biopython's. Other programs put a length first, so only its own decimals are taken."""
_STATE_HISTORY = re.compile(r"\{([^,:]*,[^,:]+(:[^,:]*,[^,:]+)*)\}")

POPULATION_SIZE = re.compile(rb"#\s*\d*(\.\d|\de-)")
MAY_BE_NETWORK = re.compile(rb"#(?:H|LGT|R)?\d+[\s:,)\[]")
_HYBRID_NODE = re.compile(
    rb"""'[^']*'|"[^"]*"|\[[^\]]*\]|([(,)])\s*([^\s(),:;\[\]'"#]*)(#(H|LGT|R)?\d+)(?=[\s:,)\[])"""
)


def read_number(text: str) -> float | None:
    """A finite number in any usual spelling, a fraction included."""
    text = "".join(text.split()).lower().replace("\u2212", "-").replace("d", "e")
    parts = text.split("/")
    if len(parts) > 2 or not all(_NUMBER.fullmatch(part) for part in parts):
        return None
    divisor = float(parts[1]) if len(parts) == 2 else 1.0
    value = float(parts[0]) / divisor if divisor else math.inf
    return value if math.isfinite(value) else None


def without_edge_number(text: str) -> str:
    """A jplace tree numbers its branches, as in `:0.2{17}`, and its root, as in `){18}`."""
    return _EDGE_NUMBER.sub("", text)


def without_branch_tag(token: str) -> str:
    """HyPhy marks a branch after its name, as in `Homo{Test}`."""
    return _BRANCH_TAG.sub("", token) if token.endswith("}") else token


def bare_label(label: str) -> str:
    """Without braces. Only a label from brackets can hold a comma without quotes."""
    label = without_edge_number(label)
    return label if is_quoted(label) else without_branch_tag(label).replace(",", "/")


def annotation_in_braces(text: str) -> str:
    """For a name with HyPhy's tag, or for SIMMAP's states in place of a length. Otherwise empty."""
    if history := _STATE_HISTORY.fullmatch(text):
        items: list[str | float | None] = []
        for state, _, time in (part.partition(",") for part in history[1].split(":")):
            items += [state.strip(), read_number(time)]
        return annotation_text({"simmap": items})
    if tag := _BRANCH_TAG.search(text):
        return annotation_text({"tag": tag[0][1:-1]})
    return ""


def read_length(text: str) -> float | None:
    """A branch length; NaN if the text says that there is none, and None if it is no length."""
    if history := _STATE_HISTORY.fullmatch(text):  # SIMMAP gives the time spent in each state
        times = [read_number(part.partition(",")[2]) for part in history[1].split(":")]
        total = sum(math.inf if time is None else time for time in times)
        return total if math.isfinite(total) else None
    text = without_edge_number(text)
    return math.nan if text.lower() in _NO_NUMBER else read_number(text)


def find_hybrid_node(data: bytearray, start: int, stop: int) -> re.Match[bytes] | None:
    """A tag such as `#H1`, by which extended Newick gives a node a second parent. It is group 3.

    A taxon may be named `strain#H1`, so a tag counts only if it is a whole leaf or is repeated.
    """
    tags = [tag for tag in _HYBRID_NODE.finditer(data, start, stop) if tag[3]]
    repeats = Counter(bytes(tag[2] + tag[3]) for tag in tags)
    for tag in tags:
        is_leaf = tag[1] != b")"  # PAML marks branches as `)#1`, which makes no network
        if is_leaf and (repeats[bytes(tag[2] + tag[3])] > 1 or (tag[4] and not tag[2])):
            return tag
    return None
