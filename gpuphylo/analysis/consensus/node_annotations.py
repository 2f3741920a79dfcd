"""The statistics of a summary tree's nodes, under TreeAnnotator's keys."""

from collections.abc import Collection, Iterator

import numpy as np

from gpuphylo.analysis.consensus._time_tree import HIGHEST, HPD_HIGH, HPD_LOW, LOWEST, MEAN, MEDIAN
from gpuphylo.analysis.consensus.node_statistics import (
    ANCESTOR_HEIGHT,
    OWN_KEYS,
    States,
    Statistics,
    Trait,
)
from gpuphylo.runtime.arrays import Array, RaggedArray, offsets_of
from gpuphylo.runtime.messages import listed, warn
from gpuphylo.trees.annotation_text import Field, joined_rows

_SUFFIXES = ("", "_mean", "_median", "_95%_HPD", "_range", ".prob", ".set", ".set.prob")


def _number_fields(name: str, nodes: Array, rows: Array) -> Iterator[Field]:
    has_values = ~np.isnan(rows[:, LOWEST])
    key_of_mean = f"{name}_mean" if name == ANCESTOR_HEIGHT else name
    yield Field(key_of_mean, nodes[has_values], rows[has_values, MEAN])
    varies = rows[:, LOWEST] < rows[:, HIGHEST]
    nodes = nodes[varies]
    rows = rows[varies]
    yield Field(f"{name}_median", nodes, rows[:, MEDIAN])
    yield Field(f"{name}_95%_HPD", nodes, rows[:, [HPD_LOW, HPD_HIGH]])
    yield Field(f"{name}_range", nodes, rows[:, [LOWEST, HIGHEST]])


def _state_fields(name: str, nodes: Array, states: States) -> Iterator[Field]:
    """States that tie for the greatest weight are joined by "+"."""
    with_states, sizes = np.unique(states.nodes, return_counts=True)
    offsets = offsets_of(sizes)
    starts = offsets[:-1]
    total = np.add.reduceat(states.weights, starts)
    most = np.maximum.reduceat(states.weights, starts)
    is_mode = states.weights >= most.repeat(sizes) * (1 - 1e-11)
    mode_counts = np.add.reduceat(is_mode, starts)
    modes = joined_rows("+", offsets_of(mode_counts), states.names[is_mode].tolist())
    shares = states.weights / total.repeat(sizes)
    nodes = nodes[with_states]
    yield Field(name, nodes, np.array(modes, object))
    yield Field(f"{name}.prob", nodes, mode_counts * most / total)
    yield Field(f"{name}.set", nodes, RaggedArray(offsets, states.names))
    yield Field(f"{name}.set.prob", nodes, RaggedArray(offsets, shares))


def _distinct_names(traits: Collection[Trait]) -> dict[Trait, str]:
    """Item 1 of the list x is `x1`. A name that would clash with another gets an underscore."""
    names = {}
    taken = set[str]()
    renamed = []
    for trait in sorted(traits, key=lambda one: (one.key not in OWN_KEYS, one.item, len(one.key))):
        usual = name = f"{trait.key}{trait.item or ''}"
        while not taken.isdisjoint(name + suffix for suffix in _SUFFIXES):
            name += "_"
        taken.update(name + suffix for suffix in _SUFFIXES)
        names[trait] = name
        if name != usual:
            renamed.append(name)
    if renamed:
        warn(f"some traits would have the same key as others, and are written {listed(renamed)}.")
    return names


def as_fields(
    groups: list[slice], statistics: list[Statistics], left_out: Collection[str]
) -> list[Field]:
    """For these groups of nodes. `left_out` has the keys of traits that cannot be summed up."""
    traits = dict.fromkeys(trait for one in statistics for trait in one.numbers | one.states)
    names = _distinct_names([trait for trait in traits if trait.key not in left_out])
    fields: list[Field] = []
    for group, (numbers, states) in zip(groups, statistics, strict=True):
        nodes = np.arange(group.start, group.stop)
        for trait, rows in numbers.items():
            if trait in names:
                fields += _number_fields(names[trait], nodes, rows)
        for trait, found in states.items():
            if trait in names:
                fields += _state_fields(names[trait], nodes, found)
    return fields
