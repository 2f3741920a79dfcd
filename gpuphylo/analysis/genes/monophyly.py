"""`monophyly`: how often some taxa form a clade, among trees that each lack some taxa."""

import itertools

import numpy as np

from gpuphylo.analysis.convergence.burnin import require_settled, unchecked_runs
from gpuphylo.analysis.samples import as_sample, with_default_rooting
from gpuphylo.arrays.clade_queries import CladeFrequencies, members_of
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import check_rooting
from gpuphylo.inputs.names import TaxonNames
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import profile_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.runtime.arrays import Array, offsets_of
from gpuphylo.trees.names import name_list
from gpuphylo.trees.node_arrays import lengths_of
from gpuphylo.trees.node_table import LENGTH, NodeTable
from gpuphylo.trees.pruning import simplified
from gpuphylo.trees.sides import links
from gpuphylo.trees.weights import copies_of, weights_or_ones


def _judge(table: NodeTable, is_member: Array, rooted: bool) -> tuple[Array, Array]:
    """Whether each tree can decide, and the node of the clade in those that have it, or -1."""
    firsts = links(table.nodes)[1]
    sizes = np.diff(table.offsets)

    def below(flags: Array) -> Array:
        before = offsets_of(flags)
        return before[1:] - before[firsts]

    inside = below(np.append(is_member, False)[np.maximum(table.nodes, -1)])
    outside = below(table.nodes >= 0) - inside
    members = inside[table.offsets[1:] - 1]
    others = outside[table.offsets[1:] - 1]
    is_decisive = (members >= 2) & (others >= (1 if rooted else 2))
    is_clade = (inside == np.repeat(members, sizes)) & (outside == 0)
    if not rooted:
        is_clade |= (inside == 0) & (outside == np.repeat(others, sizes))
    nodes = np.maximum.reduceat(np.where(is_clade, np.arange(len(firsts)), -1), table.offsets[:-1])
    return is_decisive, np.where(is_decisive, nodes, -1)


def _mean(values: Array, weights: Array) -> Array:
    """Of each row, where it is not NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values * weights, axis=1) / (~np.isnan(values) * weights).sum(axis=1)


def monophyly(
    trees: Trees,
    *clades: TaxonNames,
    rooted: bool | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> CladeFrequencies:
    """How often groups of taxa form a clade, with each tree judged on the taxa that it holds.

    A tree is `decisive` if it holds two taxa of the group and two others, or one other if `rooted`.
    The frequency is over those trees, and NaN if there are none. Tree weights count.

    Parameters
    ----------
    *clades : str, iterable of str or pathlib.Path
        Each group: names, one string with commas, or a file with a name on each line.

    Returns
    -------
    CladeFrequencies
        Its table also has the column `decisive`.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> genes = parse_trees("((A,B),X,Y); ((A,X),C,Y); (A,X,(Y,Z));")
    >>> monophyly(genes, "A,B,C").frequencies.tolist()
    [0.5]
    """
    if not clades:
        raise InputError("name at least one set of taxa")
    with Options(bool(rooted), None, "cpu", threads, progress, max_memory) as options:
        source = with_default_rooting(as_sample(TreeSource.of(trees, options=options)), rooted)
        options = source.options
        forest = source.forest([LENGTH])
        check_rooting(options, forest)
        if unchecked_runs(forest.metadata) and forest.same_taxa:
            require_settled(profile_of(source, forest.topology()))
        table = simplified(forest.node_table, len(forest.taxa), options.rooted, options.threads)
        members = [members_of(forest, taxa) for taxa in clades]
        judged = [_judge(table, is_member, options.rooted) for is_member in members]
    is_decisive, nodes = map(np.array, zip(*judged, strict=True))
    weights = weights_or_ones(forest.metadata)
    copies = copies_of(forest.metadata)
    copies = np.ones(len(forest), np.int64) if copies is None else copies
    verdicts = np.where(is_decisive, nodes >= 0, np.nan)
    sides = [tuple(itertools.compress(forest.taxa, is_member)) for is_member in members]
    runs = forest.metadata.by_run()
    by_run = {run: _mean(verdicts[:, own], weights[own]) for run, own in runs.items()}
    if not 1 < len(runs) < len(forest):  # with a file for each gene, they would say nothing
        by_run = {}
    columns = {
        "split": list(map(name_list, sides)),
        "size": np.array(list(map(len, sides))),
        "count": (nodes >= 0) @ copies,
        "frequency": _mean(verdicts, weights),
        "length": _mean(np.where(nodes >= 0, lengths_of(table)[nodes], np.nan), weights),
        **{f"frequency_{run}": shares for run, shares in by_run.items()},
        "decisive": is_decisive @ copies,
    }
    counts = np.asarray(columns["count"])
    frequencies = np.asarray(columns["frequency"])
    return CladeFrequencies(
        counts,
        frequencies,
        int(copies.sum()),
        options.rooted,
        _sides=sides,
        _table=columns,
        _by_run=by_run,
    )
