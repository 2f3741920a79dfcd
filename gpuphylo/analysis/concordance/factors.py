"""`concordance` and its result."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuphylo.analysis.concordance import counting
from gpuphylo.analysis.concordance.individuals import species_of_tips, with_taxon_column
from gpuphylo.analysis.concordance.species_tree import SpeciesTree
from gpuphylo.analysis.editing.rooted_trees import rooted_on
from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import only_tree
from gpuphylo.inputs.renaming import NewNames
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import VALUES
from gpuphylo.io.tables.mappings import Column
from gpuphylo.result import Table, TreeResult, table_of
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, note
from gpuphylo.trees.annotation_text import Field, annotated
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.labels import with_names_kept, without_support
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.names import name_list
from gpuphylo.trees.node_table import LABEL, LENGTH
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.pruning import without_unary_nodes
from gpuphylo.trees.treeset import Tree
from gpuphylo.trees.weights import are_copies, weights_or_ones

_FEWEST_GENES_TO_TEST = 15


class BranchConcordance(NamedTuple):
    branch: int
    taxa: tuple[str, ...]
    gcf: float | None = None
    gcf_n: float | None = None
    gdf1_n: float | None = None
    gdf2_n: float | None = None
    gdfp_n: float | None = None
    gn: float | None = None
    q1: float | None = None
    q2: float | None = None
    q3: float | None = None
    en: float | None = None
    pp: float | None = None
    length: float | None = None
    polytomy_p: float | None = None
    alternative1: str | None = None
    alternative2: str | None = None
    unresolved_n: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Concordance(TreeResult):
    """The result of `concordance`. Its table has a row for each inner branch of the species tree.

    Attributes
    ----------
    branches : tuple
        A named tuple for each row, with None where a value is undefined. `branch` numbers them from
        1, and `taxa` is the clade below the branch. Of the `gn` genes that hold a taxon of each of
        the four groups around it, `gcf_n` have the branch, `gdf1_n` and `gdf2_n` have one of its
        two alternatives, and `gdfp_n` have none of them; `gcf` is the first as a percentage. `q1`,
        `q2` and `q3` are the shares of quartets for the same three, and `en` is the effective
        number of genes. `pp` is the local posterior, `length` is in coalescent units, and a small
        `polytomy_p` rejects a polytomy. `alternative1` and `alternative2` list the taxa that the
        alternatives join. `unresolved_n` of the `gdfp_n` genes do not contradict the branch.
        A tree counts by its weight, so one of weight 0.5 is half a gene.
    leaf_lengths : mapping
        For each species with several individuals, the length of its branch in coalescent units.
    quartet_score : float
        The share of the genes' resolved quartets that the species tree has too.
    tree : Tree
        The species tree with the labels `gcf/pp`, and with the table's numbers as annotations.
    genes : int
        The number of gene trees.
    """

    _view = "tree.draw_concordance"

    branches: tuple[BranchConcordance, ...]
    quartet_score: float
    tree: Tree
    leaf_lengths: Mapping[str, float] = field(kw_only=True)
    _counts: counting.GeneCounts = field(kw_only=True)
    _counter: counting.GeneCounter = field(kw_only=True)
    _metadata: TreeMetadata = field(kw_only=True)
    _gene_taxa: Array = field(kw_only=True)

    @property
    def genes(self) -> int:
        return len(self._metadata)

    def to_newick(self) -> str:
        """The labelled species tree as Newick text."""
        return self.tree.to_newick()

    @property
    def summary(self) -> str:
        factors = [branch.gcf for branch in self.branches if branch.gcf is not None]
        found = (
            f"The species tree has {100 * self.quartet_score:.1f} % of the quartets of "
            f"{counted(self.genes, 'gene')}."
        )
        if math.isnan(self.quartet_score):
            found = f"None of the {counted(self.genes, 'gene')} resolves any quartet."
        if not factors:
            return f"{found} No gene decides any branch."
        majority = sum(factor > 50 for factor in factors)
        unresolved = ""
        if count := sum(branch.unresolved_n or 0 for branch in self.branches):
            decided = sum(branch.gn or 0 for branch in self.branches)
            conflicts = decided - sum(branch.gcf_n or 0 for branch in self.branches) - count
            unresolved = (
                f" A gene contradicts a branch in {100 * conflicts / decided:.0f} % of the cases, "
                f"and leaves it unresolved in {100 * count / decided:.0f} %."
            )
        return (
            f"{found} {majority:,} of its {counted(len(factors), 'branch', 'branches')} are in "
            f"most of the genes that can decide them; the median gCF is {np.median(factors):.0f} %."
            f"{unresolved}"
        )

    def to_columns(self) -> Table:
        table = table_of(self.branches, BranchConcordance._fields)
        return table | {"taxa": list(map(name_list, table["taxa"]))}

    @cached_property
    def _gene_scores(self) -> Array:
        with np.errstate(invalid="ignore"):
            return self._counts.shared_quartets / self._counts.resolved_quartets

    def genes_frame(self) -> Any:
        """What each gene says.

        Returns
        -------
        pandas.DataFrame
            A row for each gene: its index `tree`, its `name` and its number of `taxa`; how many
            branches it can decide (`decisive`) and has (`concordant`), and their ratio,
            `agreement`; and its own `quartet_score`. Then a column `branch_K` for each branch that
            is not beside a polytomy, with "concordant", "alternative1", "alternative2", "other" or
            "uninformative". Last come its `file`, and how many of its "other" are `unresolved`.
        """
        import pandas

        verdicts = self._counts.verdicts
        decisive = (verdicts != counting.UNINFORMATIVE).sum(axis=1)
        concordant = (verdicts == 0).sum(axis=1)
        columns = {
            "tree": np.arange(self.genes),
            "name": self._metadata.names(),
            "taxa": self._gene_taxa,
            "decisive": decisive,
            "concordant": concordant,
            "agreement": np.where(decisive > 0, concordant / np.maximum(decisive, 1), np.nan),
            "quartet_score": self._gene_scores,
        }
        numbers = [branch.branch for branch in self.branches if branch.gn is not None]
        for number, codes in zip(numbers, verdicts.T, strict=True):
            columns[f"branch_{number}"] = pandas.Categorical.from_codes(codes, counting.VERDICTS)
        columns["file"] = self._metadata.file_names()
        columns["unresolved"] = self._counts.is_unresolved.sum(axis=1)
        return pandas.DataFrame(columns)

    def shares_frame(self) -> Any:
        """Each gene's quartets around each branch that is not beside a polytomy.

        Returns
        -------
        pandas.DataFrame
            With `tree`, `branch`, the shares `q1`, `q2` and `q3`, and `file`. `quartets` counts the
            ways to take one tip from each of the four groups; with none, the shares are NaN. On
            four species, a share times `quartets` is Twisst's weight.
        """
        import pandas

        counts = self._counter.quartets().transpose(1, 0, 2).reshape(4, -1)
        numbers = [branch.branch for branch in self.branches if branch.gn is not None]
        trees = np.repeat(np.arange(self.genes), len(numbers))
        with np.errstate(invalid="ignore"):
            shares = dict(zip(("q1", "q2", "q3"), counts[:3] / counts[3], strict=True))
        files = np.array(self._metadata.file_names(), object)[trees]
        columns = {"tree": trees, "branch": np.tile(numbers, self.genes), **shares}
        return pandas.DataFrame(columns | {"quartets": counts[3].astype(np.int64), "file": files})


def _quartet_values(shares: Array) -> dict[str, float | None]:
    """ASTRAL's, from the three resolutions' summed shares (Sayyari and Mirarab 2016, 2018)."""
    from scipy.special import betaincc, betaln, softmax

    if not (genes := float(shares.sum())):
        return {"en": 0.0}
    a, b = shares + 1, genes - shares + 1
    with np.errstate(divide="ignore"):
        logs = shares * math.log(2) + betaln(a, b) + np.log(betaincc(a, b, 1 / 3))
    chi_squared = float(np.square(shares - genes / 3).sum() / (genes / 3))
    return dict(zip(("q1", "q2", "q3"), (shares / genes).tolist(), strict=True)) | {
        "en": round(genes, 9),
        "pp": float(softmax(logs)[0]),
        "length": max(0.0, -math.log(1.5 * (1 - shares[0] / (genes + 1)))),
        "polytomy_p": math.exp(-chi_squared / 2)
        if round(genes, 9) > _FEWEST_GENES_TO_TEST
        else None,
    }


def _rows(
    species: SpeciesTree, taxa: tuple[str, ...], counts: counting.GeneCounts, weights: Array
) -> Iterator[BranchConcordance]:
    are_whole = are_copies(weights)

    def amount(weight: float) -> float:
        return int(weight) if are_whole else float(f"{weight:.12g}")

    def names(*groups: tuple[int, int]) -> tuple[str, ...]:
        return tuple(taxa[taxon] for taxon in species.taxa_in(*groups).tolist())

    by_branch = zip(counts.verdicts.T, counts.shares.T, counts.is_unresolved.T, strict=True)
    for number, branch in enumerate(species.branches, 1):
        values: dict[str, Any] = {}
        if branch.groups:
            verdicts, shares, is_unresolved = next(by_branch)
            left, right, sister, _ = branch.groups
            genes = list(map(amount, np.bincount(verdicts, weights, minlength=5)[:4]))
            values = dict(zip(("gcf_n", "gdf1_n", "gdf2_n", "gdfp_n"), genes, strict=True))
            values |= {
                "gn": amount(sum(genes)),
                "unresolved_n": amount(weights[is_unresolved].sum()),
                "gcf": round(100 * genes[0] / sum(genes), 2) if sum(genes) else None,
            }
            values |= _quartet_values(shares)
            values |= {
                "alternative1": name_list(names(right, sister)),
                "alternative2": name_list(names(left, sister)),
            }
        yield BranchConcordance(number, names(branch.clade), **values)


def _labelled(
    tree: Forest,
    species: SpeciesTree,
    rows: tuple[BranchConcordance, ...],
    leaf_lengths: dict[int, float],
) -> Forest:
    row_of = {
        node: row
        for branch, row in zip(species.branches, rows, strict=True)
        for node in branch.nodes
    }
    fields = [Field.of("coalescent_length", leaf_lengths)]
    for name in BranchConcordance._fields:
        values = {node: getattr(row, name) for node, row in row_of.items()}
        numbers = {node: value for node, value in values.items() if isinstance(value, int | float)}
        # FigTree takes the key "length" for the length of the branch that it draws.
        fields.append(Field.of("coalescent_length" if name == "length" else name, numbers))
    labels = {
        node: f"{row.gcf:g}" + ("" if row.pp is None else f"/{row.pp:.3f}")
        for node, row in row_of.items()
        if row.gcf is not None
    }
    table = tree.node_table.with_labels(np.array(list(labels), np.int64), list(labels.values()))
    table = with_names_kept(table, tree.node_table)
    return Forest(annotated(table, fields), tree.taxa, tree.metadata)


def _positions(species: SpeciesTree, numbers: Array) -> Array:
    """A place among the species tree's leaves for each individual, whose species is given."""
    positions = np.full(len(numbers), -1)
    known = np.flatnonzero(numbers >= 0)
    places = np.argsort(species.order, kind="stable")
    by_species = known[np.argsort(numbers[known], kind="stable")]
    positions[by_species] = places[np.isin(species.order[places], numbers)]
    return positions


def concordance_of(
    tree: Forest, genes: Forest, engine: Engine, species_map: NewNames | None = None
) -> Concordance:
    numbers = species_of_tips(tree, genes, species_map)
    individuals = np.bincount(numbers[numbers >= 0], minlength=len(tree.taxa)).clip(1)
    if individuals.sum() > counting.MOST_TAXA:
        raise InputError(
            f"{tree.metadata.describe(0)}: concordance takes up to {counting.MOST_TAXA:,} taxa"
        )
    table = without_unary_nodes(tree.keeping([LENGTH, LABEL]), Losses("Concordance")).node_table
    tree = Forest(table, tree.taxa, tree.metadata.computed_from(genes.metadata))
    species = SpeciesTree(tree, individuals)
    positions = _positions(species, numbers)[: len(genes.taxa)]
    weights = weights_or_ones(genes.metadata)
    counter = counting.GeneCounter(species, genes.node_table, weights, positions)
    counts = counter.count(engine)
    at_leaves = zip(species.of_several, map(_quartet_values, counts.leaf_shares.T), strict=True)
    leaf_lengths = {node: one["length"] or 0.0 for node, one in at_leaves if "length" in one}
    rows = tuple(_rows(species, tree.taxa, counts, weights))
    resolved = math.fsum(counts.resolved_quartets * weights)
    if beside := sum(row.gn is None for row in rows):
        note(f"{counted(beside, 'branch is', 'branches are')} beside a polytomy, and left empty.")
    return Concordance(
        rows,
        math.fsum(counts.shared_quartets * weights) / resolved if resolved else math.nan,
        Tree(_labelled(tree, species, rows, leaf_lengths)),
        leaf_lengths={tree.taxa[table.nodes[node]]: one for node, one in leaf_lengths.items()},
        _counter=counter,
        _counts=counts,
        _metadata=genes.metadata,
        _gene_taxa=genes.leaf_counts,
    )


def concordance(
    tree: Trees,
    genes: Trees,
    *,
    species: NewNames | None = None,
    taxon_column: Column = None,
    outgroup: TaxonNames | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Concordance:
    """How many genes, and how many of their quartets, support each branch of a species tree.

    It gives IQ-TREE's gene concordance factors and ASTRAL's quartet support in one table. All trees
    count as unrooted. The time grows with the genes, and with the square of the taxa.

    Parameters
    ----------
    tree : Tree, or a TreeSet or TreeScan of one topology
        The species tree. A branch beside a polytomy gets no values.
    genes : TreeSet, Tree, TreeScan or Bipartitions
        The gene trees. They may have polytomies and lack taxa. Taxa that the species tree lacks are
        left out, with a warning. Gene families with paralogs are out of scope.
    outgroup : str, iterable of str or pathlib.Path, optional
        Root the species tree on these taxa first, as `root` does.
    device : str
        The counting always runs on the CPU.

    Returns
    -------
    Concordance

    References
    ----------
    Minh, Hahn and Lanfear (2020) define gCF, and Sayyari and Mirarab (2016) the local posterior.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> genes = parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D)); (A,B,C);")
    >>> branch = concordance(genes[0], genes).branches[0]
    >>> branch.gcf, branch.gn, branch.alternative2, branch.gdf2_n
    (66.67, 3, 'A,C', 1)
    """
    with Options(
        False, None, device, threads, progress, max_memory, cpu_only="concordance"
    ) as options:
        source = TreeSource.of(genes, options=options, roles=["genes"])
        given = only_tree(source.beside(tree, "the species tree"), "the species tree", VALUES)
        given = rooted_on(outgroup, replace(given, node_table=without_support(given.node_table)))
        species = with_taxon_column(species, taxon_column)
        return concordance_of(given, source.forest(), source.engine, species)
