"""The sections of a report on gene trees, which differ in their taxa."""

import os
from typing import NamedTuple

import numpy as np

from gpuphylo.analysis.concordance.factors import concordance_of
from gpuphylo.analysis.distance.comparer import Comparer
from gpuphylo.analysis.distance.summary import DistanceSummary, summarise
from gpuphylo.analysis.reporting import distances
from gpuphylo.analysis.reporting.section import Figure, Section, made
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import quoted, unnoted
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.taxon_sets import trees_per_taxon

_FEWEST_LISTED, _MOST_LISTED = 5, 25
_FEWEST_PARTNERS = 20


class Occupancy(NamedTuple):
    taxa: tuple[str, ...]
    genes_a_taxon: Array
    taxa_a_gene: Array


class Outliers(NamedTuple):
    rates: Array
    """Each gene's mean distance to the others."""
    taxa: Array
    numbers: Array
    fence: float
    """Tukey's: the upper quartile, and one and a half times the distance between the quartiles."""
    label: str


class GeneSections:
    def __init__(self, comparer: Comparer, species: Forest | None) -> None:
        self.comparer, self.genes, self.species = comparer, comparer.forest, species
        self._summary: DistanceSummary | None = None

    def all(self) -> dict[str, Section]:
        sections = made({"distances": self.distances})
        with unnoted():  # the same pairs come again
            sections |= made({"outliers": self.outliers, "space": self.space})
        sections |= made({"occupancy": self.occupancy, "concordance": self.concordance})
        order = ("occupancy", "concordance", "distances", "outliers", "space")
        return {name: sections[name] for name in order if name in sections}

    def occupancy(self) -> Section:
        found = Occupancy(self.genes.taxa, trees_per_taxon(self.genes), self.genes.leaf_counts)
        sizes, rarest = found.taxa_a_gene, int(found.genes_a_taxon.argmin())
        span = " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))
        finding = (
            f"A gene holds {span} of the {len(found.taxa):,} taxa, and "
            f"{100 * sizes.mean() / len(found.taxa):.0f} % on average. The rarest taxon is "
            f"{quoted(found.taxa[rarest])}, in {found.genes_a_taxon[rarest]:,} of {len(sizes):,} "
            "genes."
        )
        return Section(finding, (Figure("genes.draw_occupancy", found, {}),))

    def concordance(self) -> Section | None:
        if self.species is None:
            return None
        result = concordance_of(self.species, self.genes, self.comparer.engine)
        return Section(result.summary, (Figure.of(result),), result.to_newick())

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
        size, summary, sampling = len(self.genes), self._summary, ""
        if summary is None or summary.pairs < 3:
            return None
        if summary.trees < size:
            count = max(distances.affordable_pairs(self.comparer) // size, _FEWEST_PARTNERS)
            partners = distances.sample_of(size, count, self.comparer.options.seed)
            summary = summarise(self.comparer.among(np.append(np.arange(size), partners), size))
            sampling = f" Each gene was compared with {len(partners):,} random ones."
        rates, metadata = summary.tree_means, self.genes.metadata
        lower, upper = np.nanpercentile(rates, (25, 75))
        found = Outliers(
            rates,
            self.genes.leaf_counts,
            metadata.records["number"],
            upper + 1.5 * (upper - lower),
            summary._label,
        )
        count, order = int((rates > found.fence).sum()), np.argsort(-rates, kind="stable")
        rows = [
            (
                os.path.basename(metadata.describe(gene)),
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
            f"{np.nanmedian(rates):.2f} for a typical gene.{sampling}"
        )
        return Section(finding, (Figure("genes.draw_outliers", found, {}),), rows)
