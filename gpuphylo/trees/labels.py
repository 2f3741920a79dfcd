"""An inner node's label, taken apart into its branch's support and its clade's name."""

import math
import re
from typing import NamedTuple

import numpy as np

from gpuphylo.trees.names import newick_token, unquote
from gpuphylo.trees.node_table import LABEL, NodeTable

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?%?"
_PART = rf"\s*(?:{_NUMBER}|NA|-)?\s*"  # programs leave a part out where they have no value
_FIELDS = r"\[[^\[\]=]+=[^\[\]]*\]"
_SUPPORT = re.compile(rf"(?:{_FIELDS}|{_PART})(?:/{_PART})*", re.ASCII)
_SUPPORT_THEN_NAME = re.compile(rf"({_NUMBER}(?:/{_NUMBER})*):(.+)", re.ASCII | re.DOTALL)
_NAME_THEN_SUPPORT = re.compile(r"([^/]+)((?:/(?:(?:100|-?\d\d?)(?:\.\d+)?|-|NA))+)", re.ASCII)


def number_in(text: str) -> float:
    """The value of a number, which may end in a percent sign. NaN for any other text."""
    text = text.strip()
    value = float(text.removesuffix("%")) if re.fullmatch(_NUMBER, text, re.ASCII) else math.nan
    return value if math.isfinite(value) else math.nan


class Label(NamedTuple):
    support: str = ""
    """Such as `95`, `88.5/97`, or ASTRAL's `[q1=0.7;pp1=0.99]`."""
    name: str = ""
    is_name_first: bool = False
    """IQ-TREE writes `Name/95`, and GTDB `95:Name`."""

    @classmethod
    def of(cls, text: str) -> "Label":
        if _SUPPORT.fullmatch(text):
            return cls(support=text)
        if match := _SUPPORT_THEN_NAME.fullmatch(text):
            return cls(match[1], match[2])
        if match := _NAME_THEN_SUPPORT.fullmatch(text):
            return cls(match[2][1:], match[1], is_name_first=True)
        return cls(name=text)

    @property
    def text(self) -> str:
        if not (self.support and self.name):
            return self.support or self.name
        return (
            f"{self.name}/{self.support}" if self.is_name_first else f"{self.support}:{self.name}"
        )

    @property
    def fields(self) -> dict[str, str]:
        """ASTRAL's, by key."""
        if not self.support.startswith("["):
            return {}
        pairs = (field.partition("=") for field in self.support[1:].partition("]")[0].split(";"))
        return {key.strip(): value for key, _, value in pairs}

    @property
    def numbers(self) -> list[float]:
        """The parts of the support. ASTRAL's fields count as one, their local posterior."""
        parts = self.support.split("/") if self.support else []
        if fields := self.fields:
            parts[0] = fields.get("pp1", fields.get("localPP", ""))
        return list(map(number_in, parts))


def _named(name: str, support: str) -> str:
    """In the form that reads back as both, which depends on the name and on the values."""
    name_first = Label(support, name, is_name_first=True)
    support_first = Label(support, name)
    if Label.of(name_first.text) != name_first and Label.of(support_first.text) == support_first:
        return support_first.text
    return name_first.text


def with_names_kept(labelled: NodeTable, before: NodeTable) -> NodeTable:
    """A tree that has got new support as labels, with the names that its clades had before."""
    nodes = np.flatnonzero(before.labels >= 0)
    names = [Label.of(unquote(text)).name for text in before.texts(LABEL, nodes)]
    nodes = nodes[np.array(list(map(bool, names)), bool)]
    pairs = zip(filter(None, names), labelled.texts(LABEL, nodes), strict=True)
    texts = [newick_token(_named(name, unquote(support))) for name, support in pairs]
    return labelled.with_texts(LABEL, nodes, texts)


def without_support(table: NodeTable) -> NodeTable:
    """With only the names of clades as labels."""
    return with_names_kept(table.without(LABEL), table)
