"""Which species of the tree each tip of the genes belongs to."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpuphylo.errors import InputError
from gpuphylo.inputs.renaming import NewNames, look_up
from gpuphylo.io.tables.cells import TableFile
from gpuphylo.io.tables.mappings import Column, read_species_map
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, listed, near_matches, note, warn
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.taxon_sets import FEWEST_TAXA


@dataclass(frozen=True)
class SpeciesTable(os.PathLike[str]):
    path: str
    taxon_column: Column

    def __fspath__(self) -> str:
        return self.path


def with_taxon_column(species: NewNames | None, taxon_column: Column) -> NewNames | None:
    if taxon_column is None or not isinstance(species, str | os.PathLike):
        return species
    return SpeciesTable(os.fspath(species), taxon_column)


def _species_names(genes: Forest, species: NewNames) -> list[str]:
    """Of the genes' taxa, and then of any individuals that only the map has."""
    if isinstance(species, str | os.PathLike):
        column = species.taxon_column if isinstance(species, SpeciesTable) else None
        species = read_species_map(TableFile(species), list(genes.taxa), column)
    given: Mapping[str, str] = species if isinstance(species, Mapping) else {}
    found = list(map(look_up(species, "--species"), genes.taxa))
    if lacking := [taxon for taxon, name in enumerate(found) if not name]:
        table = genes.node_table
        names = [genes.taxa[taxon] for taxon in lacking]
        tree = genes.metadata.describe(int(table.count(table.nodes == lacking[0]).argmax()))
        hint = near_matches(names, map(str, given))
        if set(name_keys(names)) & set(name_keys(list(map(str, given.values())))):
            hint = " A table needs the individual first, and then its species."
        raise InputError(f"{tree}: --species gives no species for {listed(names)}.{hint}")
    in_genes = set(name_keys(genes.taxa))
    keys = name_keys(list(map(str, given)))
    absent = [name for key, name in zip(keys, given.values(), strict=True) if key not in in_genes]
    return list(map(str, [*found, *absent]))


def species_of_tips(tree: Forest, genes: Forest, species: NewNames | None) -> Array:
    """Each gene taxon's number in `tree`, or -1. Individuals that no gene holds follow."""
    names = list(genes.taxa) if species is None else _species_names(genes, species)
    number_of = {key: number for number, key in enumerate(name_keys(tree.taxa))}
    numbers = np.array([number_of.get(key, -1) for key in name_keys(names)])
    held = numbers[: len(genes.taxa)]
    file = genes.metadata.first_file
    extra = list(dict.fromkeys(names[taxon] for taxon in np.flatnonzero(held < 0)))
    unused = [tree.taxa[taxon] for taxon in np.setdiff1d(range(len(tree.taxa)), held)]
    if (held >= 0).sum() < FEWEST_TAXA:
        hint = " If the tips are samples, give --rename or --species." if species is None else ""
        raise InputError(
            f"{file}: the genes share fewer than four taxa with {tree.metadata.first_file}."
            f"{near_matches(extra, unused)}{hint}"
        )
    if extra:
        warn(
            f"{file}: {counted(len(extra), 'taxon is', 'taxa are')} not in the species tree, and "
            f"pruned from the genes: {listed(extra)}.{near_matches(extra, unused)}"
        )
    if unused:
        note(f"No gene holds {listed(unused)}, of the species tree.")
    return numbers
