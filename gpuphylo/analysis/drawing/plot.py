"""`plot`: one tree, or a cloudogram of many."""

import base64
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuphylo.analysis.consensus.methods import consensus
from gpuphylo.analysis.convergence.burnin import require_settled, unchecked_runs
from gpuphylo.analysis.drawing.alike import as_unrooted, rooted_like
from gpuphylo.analysis.editing.rooted_trees import rooted_on
from gpuphylo.analysis.reporting.sample_kind import name_of_support
from gpuphylo.arrays.patristic import patristic
from gpuphylo.errors import InputError
from gpuphylo.inputs.arrays import from_parents
from gpuphylo.inputs.names import TaxonNames
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import best_tree
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.stream import EVERYTHING
from gpuphylo.result import SCREEN_DPI, Result, Table
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.files import PathName, output_stream
from gpuphylo.runtime.messages import counted, listed, near_matches, warn
from gpuphylo.runtime.options import whole_number
from gpuphylo.runtime.output_check import Output, check_outputs, picture_format
from gpuphylo.runtime.parallel import batches
from gpuphylo.splits.profiling import build_profile
from gpuphylo.trees import rooting
from gpuphylo.trees.dating import are_time_trees
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.heights import heights_in
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.node_table import LENGTH
from gpuphylo.trees.node_values import Losses
from gpuphylo.trees.pruning import keep_taxa, taxa_left
from gpuphylo.trees.treeset import Tree, TreeSet, forest_of
from gpuphylo.trees.weights import even_draws, weights_or_ones

_MOST_TAXA = 1200
_TIME_OPTIONS = ("latest", "youngest", "time_unit", "time_scale")


def _mean_paths(genes: Forest) -> Array:
    """The mean number of branches between two taxa, in the genes that hold both."""
    taxa = len(genes.taxa)
    number_of = {name: k for k, name in enumerate(genes.taxa)}
    sums, counts = np.zeros((2, taxa, taxa))
    for trees in batches(taxa**2 * np.arange(len(genes) + 1), 1 << 22):
        some = genes.take(np.arange(trees.start, trees.stop))
        paths = patristic(TreeSet(some), 0, threads=1)
        held = [number_of[n] for n in some.taxa]
        sums[np.ix_(held, held)] += np.nansum(paths, axis=0)
        counts[np.ix_(held, held)] += (~np.isnan(paths)).sum(axis=0)
    means = sums / np.maximum(counts, 1)
    return np.where(counts > 0, means, means[counts > 0].mean())


def joined_neighbours(genes: Forest) -> Forest:
    """NJst (Liu and Yu 2011): neighbour joining on the mean number of branches between taxa."""
    if (taxa := len(genes.taxa)) > _MOST_TAXA:
        raise InputError(
            f"{genes.metadata.first_file}: the trees differ in their taxa, and have over "
            f"{_MOST_TAXA:,}. Give the tree to draw in front of them with --tree."
        )
    between = _mean_paths(genes)
    nodes = list(range(taxa))
    parents = [-1] * taxa
    while (left := len(nodes)) > 3:
        totals = between.sum(axis=1) / (left - 2)
        costs = between - totals - totals[:, None]
        np.fill_diagonal(costs, np.inf)
        a, b = sorted(divmod(int(costs.argmin()), left))
        parents[nodes[a]] = parents[nodes[b]] = nodes[a] = len(parents)
        parents.append(-1)
        between[a] = between[:, a] = (between[a] + between[b] - between[a, b]) / 2
        # The last row moves into the place of the one that has gone.
        between[b] = between[-1]
        nodes[b] = nodes[-1]
        between[:, b] = between[:, -1]
        between = between[:-1, :-1]
        nodes = nodes[:-1]
    for node in nodes:
        parents[node] = len(parents)
    return forest_of(from_parents([*parents, -1], taxa=genes.taxa, rooted=False))


_MOST_LEAVES_IN_A_CLOUD = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Drawing(Result):
    """The result of `plot`. A notebook shows its picture. Its table lists the taxa.

    Attributes
    ----------
    tree : Tree
        The tree that is drawn, or that is in front of the cloud.
    trees : int
        The number of trees that were given.
    output : str or None
        Where the picture was written.
    """

    _view = "tree_cloud.draw_cloud"

    tree: Tree
    trees: int
    output: str | None
    _options: Mapping[str, Any] = field(kw_only=True)
    _page: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    _cloud: Forest | None = field(default=None, kw_only=True)
    """On the numbers that the taxa have in `tree`."""
    _is_dated: bool = field(default=False, kw_only=True)
    _caption: str = field(default="", kw_only=True)
    _numbers: str = field(default="", kw_only=True)

    @property
    def summary(self) -> str:
        return self._caption or f"One tree of {counted(len(self.tree.taxa), 'taxon', 'taxa')}."

    def to_columns(self) -> Table:
        return {"taxon": self.tree.taxa}

    def _repr_html_(self) -> str:
        picture = base64.b64encode(self.to_image(dpi=self._page.get("dpi", SCREEN_DPI))).decode()
        return f'<img alt="The drawing" src="data:image/png;base64,{picture}">'


def _sample(forest: Forest, most: int) -> Forest:
    most = min(most, max(_MOST_LEAVES_IN_A_CLOUD // len(forest.taxa), 2))
    if forest.metadata.weights() is None and len(forest) <= most:
        return forest
    return forest.take(even_draws(weights_or_ones(forest.metadata), most))


def _are_dated(trees: Forest, is_timed: bool) -> bool:
    if not trees.is_rooted.all() or np.isnan(heights_in(trees.node_table)).any():
        return False
    return is_timed or are_time_trees(trees)


def _summary_of(
    forest: Forest, cloud: Forest, are_dated: bool, rooted: bool, options: Options
) -> tuple[Forest, str]:
    if not forest.same_taxa:
        what = "their neighbour-joining tree (NJst), since they differ in their taxa"
        return joined_neighbours(cloud), what
    made = consensus(
        TreeSet(forest if are_dated else forest.keeping([LENGTH])),
        method="greedy",
        heights="ca" if are_dated else None,
        rooted=rooted,
        device="cpu",
        threads=options.threads,
        progress=options.progress,
    )
    return forest_of(made), "their greedy consensus" + ", by clades" * (rooted and not are_dated)


def _on_taxa_of(front: Forest, cloud: Forest) -> Forest:
    keys = set(name_keys(front.taxa))
    kept = np.array([key in keys for key in name_keys(cloud.taxa)])
    if not kept.all():
        extra = [name for name, is_kept in zip(cloud.taxa, kept, strict=True) if not is_kept]
        file = cloud.metadata.first_file
        hint = near_matches(extra, front.taxa)
        if not len(trees := np.flatnonzero(taxa_left(cloud, kept) > 2)):
            raise InputError(
                f"{file}: no tree shares three taxa with {front.metadata.first_file}.{hint}"
            )
        warn(f"{file}: the cloud leaves out {listed(extra)}, which the tree in front lacks.{hint}")
        cloud = Forest(cloud.node_table.take(trees), cloud.taxa, cloud.metadata.take(trees))
        cloud = keep_taxa(cloud, kept, False, 1)
    both = join([front.topology(), cloud])
    trees = np.arange(1, len(both))
    return Forest(both.node_table.take(trees), front.taxa, both.metadata.take(trees))


def _cloudogram(
    forest: Forest,
    cloud: Forest,
    given: Forest | None,
    outgroup: TaxonNames | None,
    midpoint: bool,
    are_dated: bool,
    rooted: bool,
    options: Options,
) -> dict[str, Any]:
    front, what = (
        _summary_of(forest, cloud, are_dated, rooted, options)
        if given is None
        else (given, "the given tree")
    )
    if outgroup is not None:
        front = rooted_on(outgroup, front)
    elif midpoint:
        front = rooting.at_midpoint(front, Losses(""))
    elif not front.is_rooted[0] and len(front.taxa) > 3:
        # With every branch of one length, the midpoint balances the picture.
        table = front.node_table.with_lengths(np.ones(len(front.node_table.nodes)))
        model = rooting.at_midpoint(replace(front, node_table=table), Losses(""))
        front = as_unrooted(rooted_like(model, front))
    cloud = _on_taxa_of(front, cloud.keeping([LENGTH]))
    if outgroup is not None or midpoint or not rooted:
        cloud = rooted_like(front, cloud.topology())
    trees = counted(len(forest), "tree")
    if forest.metadata.weights() is not None:
        trees = f"{len(cloud):,} draws by weight from {trees}"
    elif len(cloud) < len(forest):
        trees = f"an even sample of {len(cloud):,} of the {trees}"
    return {
        "tree": Tree(front),
        "_cloud": cloud,
        "_is_dated": are_dated,
        "_caption": f"Faint: {trees}. In front: {what}.",
        "_numbers": name_of_support(forest.metadata) if given is None else "",
    }


def plot(
    trees: Trees,
    path: PathName | None = None,
    *,
    tree: Trees | None = None,
    outgroup: TaxonNames | None = None,
    most_trees: int = 500,
    rooted: bool | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
    **drawing: Any,
) -> Drawing:
    """Draw one tree with its own support and intervals, or several as a cloudogram.

    A cloudogram draws the trees faintly behind their greedy consensus. Time trees are to scale.
    Others are cladograms, and unrooted ones get the root of the tree in front. Gene trees may lack
    taxa, and the tree in front is then their neighbour-joining tree, as in NJst.

    Parameters
    ----------
    path : str or os.PathLike, optional
        Write the picture here, as .png, .svg or .pdf.
    tree : Tree, optional
        The tree to draw in front of the cloud.
    outgroup : str, iterable of str or pathlib.Path, optional
        Root the picture on these taxa.
    most_trees : int
        Above this number, the cloud is an even sample of the trees.
    rooted : bool, optional
        Whether a cloud's trees keep their roots, and clades are counted. By default they do if all
        are rooted.
    drawing : dict
        The keywords of `Tree.plot`, such as `color_by`, `metadata`, `latest` and `circular`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> plot(simulate(taxa=9, trees=20), italic=True).summary
    'Faint: 20 trees. In front: their greedy consensus.'
    """
    most_trees = whole_number("most_trees", most_trees, 2)
    midpoint = bool(drawing.get("midpoint"))
    if midpoint and outgroup is not None:
        raise InputError("give either --outgroup or --midpoint")
    page: dict[str, Any] = {
        name: drawing.pop(name) for name in ("width", "height", "dpi") if name in drawing
    }
    format = None if path is None else picture_format(path)
    with Options(False, None, "cpu", threads, progress, max_memory) as options:
        source = TreeSource.of(trees, options=options)
        options = source.options
        front = best_tree(source, tree)
        forest = source.forest(EVERYTHING)
        if path is not None:
            check_outputs(
                [Output(path, "picture")], source.paths + (front.metadata.inputs if front else [])
            )
        contents: dict[str, Any]
        if front is None and (len(forest) == 1 or forest.metadata.is_mrbayes_consensus()):
            contents = {"tree": Tree(rooted_on(outgroup, forest.take([0])))}
        else:
            rooted = bool(forest.is_rooted.all() if rooted is None else rooted)
            if unchecked_runs(forest.metadata) and forest.same_taxa:
                require_settled(build_profile(forest.topology(), rooted, options.threads))
            cloud = _sample(forest, most_trees)
            is_timed = any(drawing.get(name) is not None for name in _TIME_OPTIONS)
            are_dated = rooted and outgroup is None and not midpoint and _are_dated(cloud, is_timed)
            contents = _cloudogram(
                forest, cloud, front, outgroup, midpoint, are_dated, rooted, options
            )
        output = None if path is None else os.fspath(path)
        result = Drawing(trees=len(forest), output=output, _options=drawing, _page=page, **contents)
        if path is not None and format is not None:
            picture = result.to_image(format)
            with output_stream(path) as stream:
                stream.write(picture)
    return result
