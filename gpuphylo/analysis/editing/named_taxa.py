"""What edits share: the taxa that an option names, and the trees that a warning names."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpuphylo.inputs.names import TaxonNames, names_among, read_names, taxon_flags
from gpuphylo.runtime.arrays import Array
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.names import name_key, name_keys

_MOST_LISTED = 100


class NamedTaxa:
    """The taxa of an option such as `--outgroup`, in trees that come a batch at a time."""

    def __init__(self, names: TaxonNames, option: str) -> None:
        self._names = read_names(names)
        self._option = option

    def __bool__(self) -> bool:
        return bool(self._keys(set()))

    def _keys(self, known: set[str]) -> set[str]:
        return set(map(name_key, names_among(self._names, known)))

    def flagged_in(self, forests: Iterable[Forest]) -> Iterator[tuple[Forest, Array]]:
        """Trees are held back until each name has been met, so that a wrong one writes nothing."""
        seen = set[str]()
        waiting = []
        for forest in forests:
            seen.update(name_keys(forest.taxa))
            waiting.append(forest)
            if (keys := self._keys(seen)) <= seen:
                for one in waiting:
                    yield one, np.array([key in keys for key in name_keys(one.taxa)])
                waiting = []
        if waiting:
            taxon_flags(self._names, join([one.topology() for one in waiting]), self._option)


class TreeList:
    """Trees that a warning will name."""

    def __init__(self) -> None:
        self.count = 0
        self._names = list[str]()

    def add(self, forest: Forest, flags: Array) -> None:
        trees = np.flatnonzero(flags)
        self.count += len(trees)
        self._names += map(forest.metadata.describe, trees[: _MOST_LISTED - len(self._names)])

    def __str__(self) -> str:
        by_file: dict[str, list[str]] = {}
        for file, _, number in (name.rpartition(", tree ") for name in self._names):
            by_file.setdefault(file, []).append(number)
        text = "; ".join(
            f"{file}, {'trees' if len(numbers) > 1 else 'tree'} {', '.join(numbers)}"
            for file, numbers in by_file.items()
        )
        more = self.count - len(self._names)
        return f"{text} and {more:,} more" if more else text
