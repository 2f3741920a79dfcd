"""`support` and its result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np

from gpuphylo.analysis.consensus.certainty import internode_certainty
from gpuphylo.analysis.consensus.copied_support import copy_support
from gpuphylo.analysis.consensus.split_comparison import SplitComparison
from gpuphylo.analysis.consensus.transfer import transfer_support
from gpuphylo.analysis.convergence.burnin import require_settled
from gpuphylo.analysis.editing.rooted_trees import check_outgroup, require_root_on, rooted_on
from gpuphylo.analysis.reporting.sample_kind import sample_kind
from gpuphylo.analysis.samples import as_sample, with_default_rooting
from gpuphylo.engine.devices import Engine
from gpuphylo.errors import InputError
from gpuphylo.inputs.names import TaxonNames, read_names, taxon_flags
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import only_tree, profile_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import (
    harmonise_with_tree,
    pointing_to_concordance,
)
from gpuphylo.result import Table, TreeResult
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted, printable
from gpuphylo.runtime.options import Labels, Missing, choice, choices
from gpuphylo.splits.frequencies import Frequencies, label_texts
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.labels import with_names_kept, without_support
from gpuphylo.trees.names import name_keys
from gpuphylo.trees.pruning import drop_taxa
from gpuphylo.trees.sides import side_names
from gpuphylo.trees.treeset import Tree, forest_of


@dataclass(frozen=True, eq=False, repr=False)
class Support(TreeResult):
    """The result of `support`. Its table has a row for each split, and a column for each method.

    Attributes
    ----------
    tree : Tree
        The given tree with its new labels.
    mean : float
        The mean of the first method over the tree's splits, as a fraction.
    tc : float or None
        The tree certainty, which is the sum of IC. None unless IC or ICA was asked for.
    tca : float or None
        The sum of ICA, likewise.
    """

    _view = "tree.draw_support"

    tree: Tree
    mean: float
    tc: float | None
    tca: float | None
    _values: dict[str, Array] = field(kw_only=True)
    _nodes: Array = field(kw_only=True)

    _is_posterior: bool = field(default=False, kw_only=True)

    _is_copied: bool = field(default=False, kw_only=True)

    def _name_of(self, method: str) -> str:
        return "posterior probability" if method == "fbp" and self._is_posterior else method.upper()

    @property
    def _methods(self) -> str:
        if self._is_copied:
            return "support in each analysis, in the order given, with – if it lacks the branch"
        names = " / ".join(map(self._name_of, self._values))
        return names.replace("FBP", "bootstrap support").replace("TBE", "transfer support")

    def to_newick(self) -> str:
        """The labelled tree as Newick text."""
        return self.tree.to_newick()

    @property
    def summary(self) -> str:
        method = next(iter(self._values))
        branches = counted(len(self._nodes), "branch", "branches")
        if not len(self._nodes):
            return "The tree has no inner branch to label."
        if self._is_copied:
            held = [
                f"{(~np.isnan(one)).sum():,} in {printable(n)}" for n, one in self._values.items()
            ]
            return f"Of the tree's {branches}, those with support are {', '.join(held)}."
        certainty = "" if self.tc is None else f" TC is {self.tc:.6f} and TCA {self.tca:.6f}."
        return f"Mean {self._name_of(method)} over {branches} is {self.mean:.6f}.{certainty}"

    def to_columns(self) -> Table:
        return {
            "split": side_names(forest_of(self.tree).node_table.nodes, self.tree.taxa, self._nodes),
            **self._values,
        }


def support_of(
    tree: Forest,
    profile: SplitProfile,
    frequencies: Frequencies,
    methods: Sequence[str],
    labels: str,
    engine: Engine,
) -> Support:
    reference = ReferenceSplits(tree, profile)
    values = dict[str, Array]()
    texts = {}
    shares: dict[str, tuple[Array, Array | float]] = {
        "fbp": (reference.values(frequencies.counts), frequencies.total)
    }
    if set(methods) != {"fbp"}:
        splits = SplitComparison(reference, profile, frequencies, engine)
        if "tbe" in methods:
            shares["tbe"] = transfer_support(splits)
        if "ic" in methods or "ica" in methods:
            values["ic"], values["ica"] = internode_certainty(splits)
            texts = {name: label_texts(value, 1, "fraction") for name, value in values.items()}
    for name, (part, whole) in shares.items():
        values[name] = part / whole
        texts[name] = label_texts(part, whole, labels)
    joined = [
        "/".join(texts[name][split] for name in methods) for split in reference.of_node.tolist()
    ]
    tc, tca = (math.fsum(values[name]) if name in values else None for name in ("ic", "ica"))
    labelled = tree.node_table.with_labels(reference.nodes, joined)
    if labels == "none":
        labelled = labelled.with_labels(reference.nodes, [""] * len(joined))
    labelled = with_names_kept(labelled, tree.node_table)
    return Support(
        Tree(Forest(labelled, tree.taxa, tree.metadata.computed_from(profile.metadata))),
        math.fsum(values[methods[0]]) / len(reference) if len(reference) else math.nan,
        tc,
        tca,
        _values={name: values[name] for name in methods},
        _nodes=reference.first_nodes,
        _is_posterior=sample_kind(profile.metadata, "auto").kind == "mcmc",
    )


def _copied(tree: Forest, source: TreeSource, support_from: int | str | None) -> Support:
    labelled, columns, nodes = copy_support(tree, source, support_from)
    first = next(iter(columns.values()))
    mean = math.nan if np.isnan(first).all() else float(np.nanmean(first))
    return Support(Tree(labelled), mean, None, None, _values=columns, _nodes=nodes, _is_copied=True)


def support(
    tree: Trees,
    trees: Trees,
    *,
    method: str | Sequence[str] = "fbp",
    labels: Labels = "percent",
    support_from: int | str | None = None,
    ignore: TaxonNames = (),
    outgroup: TaxonNames | None = None,
    rooted: bool | None = None,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    max_memory: int | str | None = None,
) -> Support:
    """Label each inner branch of `tree` with its support in `trees`.

    The tree keeps its order, its lengths, its annotations and the names of its clades, as in
    `Carnivora/95`. Tree weights count.

    Parameters
    ----------
    tree : Tree, or a TreeSet or TreeScan of one topology
        The tree to label.
    method : str or sequence of str
        "fbp" is Felsenstein's bootstrap proportion, "tbe" transfer support, and "ic" and "ica"
        internode certainty. Several, as in "fbp,tbe", give labels such as `80/95`.
        With "copy", `trees` are the summary trees of other analyses. Each gives a branch its own
        support, or `-` if it lacks the branch, or `NA` if it has no value there.
    labels : {"percent", "fraction", "count", "none"}
        How support is written in the labels.
    support_from : int or str, optional
        For "copy": the part of labels such as `88.5/97` to use, or the key of an annotation.
    ignore : str, iterable of str or pathlib.Path
        Taxa that stay in the tree but are left out of the count. A branch that only they make
        non-trivial gets no label.
    outgroup : str, iterable of str or pathlib.Path, optional
        Root the tree on these taxa, as `root` does.

    Returns
    -------
    Support

    References
    ----------
    Lemoine et al. (2018) define transfer support, and Salichos et al. (2014) internode certainty.

    Examples
    --------
    >>> from gpuphylo import parse_trees
    >>> trees = parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")
    >>> support(trees[2], trees).to_newick()
    '(A,C,(B,D)33);'
    """
    methods = choices("method", method, ("fbp", "tbe", "ic", "ica", "copy"))
    if "copy" in methods and (methods[1:] or labels != "percent" or read_names(ignore)):
        raise InputError("--method copy takes no other method, no --labels and no --ignore")
    if support_from is not None and "copy" not in methods:
        raise InputError("--support-from goes with --method copy")
    if choice("labels", labels, get_args(Labels)) == "count" and "tbe" in methods:
        raise InputError("transfer support is no count of trees; use --labels percent or fraction")
    with Options(bool(rooted), missing, device, threads, progress, max_memory) as options:
        source = TreeSource.of(trees, options=options)
        options = source.options
        source = source.repeatable(checks=False) if "copy" in methods else as_sample(source)
        best = only_tree(source.beside(tree, "the tree"), "the tree")
        names = read_names(ignore)
        outgroup = check_outgroup(outgroup, options.rooted)
        source = with_default_rooting(source, rooted, best)
        options = source.options
        if options.rooted:
            require_root_on(outgroup, best)
        best = rooted_on(outgroup, replace(best, node_table=without_support(best.node_table)))
        if "copy" in methods:
            return _copied(best, source, support_from)
        forest = source.forest()
        try:
            with pointing_to_concordance():
                pruned_best, forest = harmonise_with_tree(best, forest, options)
        except InputError as error:
            if not set(name_keys(best.taxa)) < set(name_keys(forest.taxa)):
                raise
            advice = "To ask how often some taxa form a clade, use `gpuphylo splits --clade A,B`."
            raise InputError(f"{error} {advice}") from None
        assert pruned_best is not None
        if (ignored := taxon_flags(names, forest, "--ignore")).any():
            forest = drop_taxa(forest, ignored, options.rooted, options.threads)
        profile = profile_of(source, forest.topology())
        require_settled(profile)
        frequencies = Frequencies.of(profile)
        return support_of(pruned_best, profile, frequencies, methods, labels, source.engine)
