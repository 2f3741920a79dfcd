"""The sections of a report on gene trees, which differ in their taxa."""

import os
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis.concordance.factors import concordance_of
from gpuphylo.analysis.concordance.individuals import species_of_tips
from gpuphylo.analysis.genes.long_branches import FEWEST_TREES, long_branches
from gpuphylo.analysis.reporting import distances
from gpuphylo.analysis.reporting.section import Figure, Section, made
from gpuphylo.distance.comparer import Comparer
from gpuphylo.distance.summary import DistanceSummary, summarise
from gpuphylo.inputs.renaming import NewNames
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import printable, quoted, silenced
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.node_arrays import lengths_of
from gpuphylo.trees.taxon_sets import trees_per_taxon
from gpuphylo.trees.treeset import TreeSet

_FEWEST_LISTED = 5
_MOST_LISTED = 25
_FEWEST_PARTNERS = 20


class Occupancy(NamedTuple):
    taxa: tuple[str, ...]
    genes_per_taxon: Array
    taxa_per_gene: Array


class Outliers(NamedTuple):
    rates: Array
    """Each gene's mean distance to the others."""
    taxa: Array
    names: list[str]
    fence: float
    """Tukey's: the upper quartile, and one and a half times the distance between the quartiles."""
    label: str


class GeneSections:
    def __init__(
        self, comparer: Comparer, species: Forest | None, species_map: NewNames | None
    ) -> None:
        if species is not None and species_map is not None:
            with silenced():  # a wrong map must stop the report, and not just cost it a section
                species_of_tips(species, comparer.forest, species_map)
        self._species_map = species_map
        self.comparer = comparer
        self.genes = comparer.forest
        self.species = species
        self._summary: DistanceSummary | None = None

    def all(self) -> dict[str, Section]:
        sections = made({"distances": self.distances})
        with silenced():  # the same pairs come again
            sections |= made({"outliers": self.outliers, "space": self.space})
        sections |= made({"occupancy": self.occupancy, "concordance": self.concordance})
        sections |= made({"long_branches": self.long_branches})
        order = ("concordance", "outliers", "long_branches", "occupancy", "distances", "space")
        return {name: sections[name] for name in order if name in sections}

    def occupancy(self) -> Section:
        found = Occupancy(self.genes.taxa, trees_per_taxon(self.genes), self.genes.leaf_counts)
        sizes = found.taxa_per_gene
        rarest = int(found.genes_per_taxon.argmin())
        span = " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))
        finding = (
            f"A gene holds {span} of the {len(found.taxa):,} taxa, and "
            f"{100 * sizes.mean() / len(found.taxa):.0f} % on average. The rarest taxon is "
            f"{quoted(found.taxa[rarest])}, in {found.genes_per_taxon[rarest]:,} of {len(sizes):,} "
            "genes."
        )
        return Section(finding, (Figure("genes.draw_occupancy", found, {}),))

    def concordance(self) -> Section | None:
        if self.species is None:
            return None
        result = concordance_of(self.species, self.genes, self.comparer.engine, self._species_map)
        return Section(result.summary, (Figure.of(result),), result.to_newick())

    def long_branches(self) -> Section | None:
        table = self.genes.node_table
        if len(table) < FEWEST_TREES or table.count(np.isfinite(lengths_of(table))).min() == 0:
            return None
        with silenced():
            found = long_branches(TreeSet(self.genes), threads=self.comparer.engine.threads)
        return Section(found.summary, (Figure.of(found),) if found.taxa else ())

    def _gene_names(self) -> list[str]:
        """Its own name if it has one, or else as much of its file and its number as is needed."""
        metadata = self.genes.metadata
        paths = metadata.file_names()
        records = metadata.records
        files = list(map(os.path.basename, paths))
        files = files if len(set(files)) == len(set(paths)) else paths
        if len(set(files)) < len(files):
            numbers = records["number"].tolist()
            files = [f"{file}, tree {k}" for file, k in zip(files, numbers, strict=True)]
        names = records["name"].tolist()
        return list(
            map(printable, files if None in names or len(set(names)) < len(names) else names)
        )

    def distances(self) -> Section | None:
        section, self._summary = distances.distance_section(self.comparer)
        return section

    def space(self) -> Section | None:
        return (
            distances.space_section(self.comparer)
            if self._summary and self._summary.pairs
            else None
        )

    def outliers(self) -> Section | None:
        size = len(self.genes)
        summary = self._summary
        sampling = ""
        if summary is None or summary.pairs < 3:
            return None
        if summary.trees < size:
            count = max(distances.affordable_pairs(self.comparer) // size, _FEWEST_PARTNERS)
            partners = distances.sample_of(size, count, self.comparer.options.seed)
            summary = summarise(self.comparer.among(np.append(np.arange(size), partners), size))
            sampling = f" Each gene was compared with {len(partners):,} random ones."
        rates = summary.tree_means
        names = self._gene_names()
        lower, upper = np.nanpercentile(rates, (25, 75))
        found = Outliers(
            rates,
            self.genes.leaf_counts,
            names,
            upper + 1.5 * (upper - lower),
            summary._label,
        )
        count = int((rates > found.fence).sum())
        order = np.argsort(-rates, kind="stable")
        rows = [
            (
                names[gene],
                int(found.taxa[gene]),
                float(rates[gene]),
                rates[gene] > found.fence,
            )
            for gene in order[: min(max(count, _FEWEST_LISTED), _MOST_LISTED)]
            if not np.isnan(rates[gene])
        ]
        few = {0: "No gene is an outlier. The most distant", 1: "One gene is an outlier. It"}
        lead = few.get(count, f"{count:,} genes are outliers. The first")
        finding = (
            f"{lead} is {rows[0][0]}, with a mean rate of {rows[0][2]:.2f}, against "
            f"{np.nanmedian(rates):.2f} for a typical gene."
        )
        if others := [row[0] for row in rows[1 : min(count, _FEWEST_LISTED)]]:
            finding += f" Next {'come' if others[1:] else 'comes'} {'; '.join(others)}."
        finding += sampling
        return Section(finding, (Figure("genes.draw_outliers", found, {}),), rows)
