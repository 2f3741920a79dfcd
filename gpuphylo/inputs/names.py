"""The taxa that an option names."""

import os
import re
from collections.abc import Collection, Iterable
from typing import TypeAlias

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.io.tables.lists import ListedNames
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import listed, near_matches
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_key, name_keys, split_name_list, unquote

TaxonNames: TypeAlias = str | Iterable[str] | os.PathLike[str]


def read_names(names: TaxonNames | None) -> str | list[str]:
    """A path is a file with one name a line. It is read at once, so that a bad one fails early."""
    if isinstance(names, os.PathLike):
        return ListedNames(os.fspath(names))
    if isinstance(names, str | ListedNames):
        return names
    return list(map(str, () if names is None else names))


def names_among(names: str | Iterable[str], taxa: Collection[str]) -> list[str]:
    """`taxa` are `name_key`s. A string is one of them, or else names with commas between."""
    if isinstance(names, str):
        return [names] if name_key(names) in taxa else split_name_list(names)
    return names.among(taxa) if isinstance(names, ListedNames) else list(names)


def _why_unknown(names: list[str], forest: Forest) -> str:
    pruned = set(name_keys(forest.metadata.pruned_taxa))
    if gone := [name for name in names if name_key(name) in pruned]:
        return f"not every tree holds {listed(gone)}, and so --missing common has pruned it."
    message = f"{forest.metadata.first_file} has no taxon {listed(names)}."
    known = set(name_keys(forest.taxa))
    for words in (re.split(marks, name) for name in names for marks in ("[,;\t]", r"\s+")):
        if words[1:] and any(name_key(unquote(word)) in known for word in words):
            return f"{message} A file needs one name a line, and a list needs commas between them."
    return message + near_matches(names, forest.taxa)


def taxon_flags(names: str | Iterable[str], forest: Forest, option: str) -> Array:
    number_of = {name_key(name): number for number, name in enumerate(forest.taxa)}
    names = names_among(names, number_of)
    if unknown := [name for name in names if name_key(name) not in number_of]:
        raise InputError(f"{option}: {_why_unknown(unknown, forest)}")
    flags = np.zeros(len(number_of), bool)
    flags[[number_of[name_key(name)] for name in names]] = True
    return flags
