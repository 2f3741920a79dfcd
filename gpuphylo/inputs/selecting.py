"""`select`: only the trees with some numbers or names."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import counted, listed
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import split_name_list


class Selecting:
    """An edit. Trees are numbered as in every table: from 1, among those that sampling keeps."""

    def __init__(self, choice: str) -> None:
        self._ranges = []
        self._names = []
        for word in split_name_list(str(choice)):
            if not (found := re.fullmatch(r"(\d{1,18})(?:\s*[-–]\s*(\d{1,18}))?", word)):
                self._names.append(word)
                continue
            first = int(found[1])
            last = int(found[2] or first)
            if not 0 < first <= last:
                raise InputError(f"--select: {word} holds no tree. They are numbered from 1.")
            self._ranges.append((first, last))
        if not (self._ranges or self._names):
            raise InputError("--select takes trees' numbers or names, as in 3,7-9,best")

    def __call__(self, forests: Iterable[Forest]) -> Iterator[Forest]:
        done = 0
        unmet = dict.fromkeys(self._names)
        for forest in forests:
            numbers = done + 1 + np.arange(len(forest))
            done += len(forest)
            names = forest.metadata.names()
            is_chosen = np.isin(np.array(names, object), self._names)
            for first, last in self._ranges:
                is_chosen |= (first <= numbers) & (numbers <= last)
            for name in unmet.keys() & set(names):
                del unmet[name]
            if is_chosen.any():
                yield forest.take(np.flatnonzero(is_chosen)).without_absent_taxa()
        if unmet:
            raise InputError(f"--select: no tree is named {listed(list(unmet))}.")
        if (last := max((last for _, last in self._ranges), default=0)) > done:
            raise InputError(f"--select: there is no tree {last:,} among {counted(done, 'tree')}.")
