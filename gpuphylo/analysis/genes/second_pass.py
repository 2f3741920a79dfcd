"""Edits that follow from a first pass over all the trees, such as dropping some of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import quietly
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import TreeMetadata


@dataclass(frozen=True, eq=False)
class FirstPass:
    metadata: TreeMetadata
    leaf_counts: Array

    def same_trees(self, forests: Iterable[Forest]) -> Iterator[tuple[slice, Forest]]:
        """Each batch with its trees' indices. Trees that a file has gained since are left out."""
        numbers, done = self.metadata.records["number"], 0
        for forest in quietly(iter(forests)):
            if done + len(forest) > len(numbers):
                forest = forest.take(np.arange(len(numbers) - done))
            trees = slice(done, done + len(forest))
            is_same = forest.metadata.records["number"] == numbers[trees]
            if not (is_same := is_same & (forest.leaf_counts == self.leaf_counts[trees])).all():
                done += int(is_same.argmin())
                break
            yield trees, forest
            if (done := trees.stop) == len(numbers):
                return
        file = self.metadata.take(np.array([done])).first_file
        raise InputError(f"{file} has changed while it was being read")
