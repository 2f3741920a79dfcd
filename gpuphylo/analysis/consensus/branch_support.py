"""`support` and its result."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.consensus import support_measures
from gpuphylo.analysis.consensus.frequencies import LABEL_STYLES, Frequencies, label_texts
from gpuphylo.analysis.result import Result, Table
from gpuphylo.engine.devices import Engine, choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.options import choice
from gpuphylo.splits.clades import Clades
from gpuphylo.splits.profile import SplitProfile, build_profile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.sides import side_names
from gpuphylo.trees.treeset import Tree, TreeSet


@dataclass(frozen=True, eq=False, repr=False)
class Support(Result):
    """`to_frame()` has a row for each split of the tree, and a column for each method."""

    _view = "tree.draw_support"

    tree: Tree
    """The given tree with new labels."""
    mean: float
    """Of the first method over the tree's splits, as a fraction."""
    tc: float | None
    """Tree certainty, the sum of IC; None unless IC or ICA was asked for."""
    tca: float | None
    _values: dict[str, Array] = field(kw_only=True)
    _nodes: Array = field(kw_only=True)

    def to_newick(self) -> str:
        return self.tree.to_newick()

    def _summary(self) -> str:
        method, branches = next(iter(self._values)), counted(len(self._nodes), "branch", "branches")
        certainty = "" if self.tc is None else f" TC is {self.tc:.6f} and TCA {self.tca:.6f}."
        return f"Mean {method.upper()} over {branches} is {self.mean:.6f}.{certainty}"

    def _table(self) -> Table:
        return {
            "split": side_names(self.tree._columns.nodes, self.tree.taxa, self._nodes),
            **self._values,
        }


def support_of(
    tree: TreeSet,
    profile: SplitProfile,
    frequencies: Frequencies,
    methods: Sequence[str],
    labels: str,
    engine: Engine,
) -> Support:
    reference, values, texts = ReferenceSplits(tree, profile), dict[str, Array](), {}
    shares: dict[str, tuple[Array, Array | float]] = {
        "fbp": (reference.values(frequencies.held), frequencies.total)
    }
    if set(methods) != {"fbp"}:
        arguments = (reference, profile, Clades(profile, None, engine.threads), frequencies, engine)
        if "tbe" in methods:
            shares["tbe"] = support_measures.transfer_support(*arguments)
        if "ic" in methods or "ica" in methods:
            values["ic"], values["ica"] = support_measures.internode_certainty(*arguments)
            texts = {name: label_texts(value, 1, "fraction") for name, value in values.items()}
    for name, (part, whole) in shares.items():
        values[name], texts[name] = part / whole, label_texts(part, whole, labels)
    joined = [
        "/".join(texts[name][split] for name in methods) for split in reference.of_node.tolist()
    ]
    tc, tca = (math.fsum(values[name]) if name in values else None for name in ("ic", "ica"))
    metadata = tree._origins.computed_from(profile.metadata)
    return Support(
        Tree(tree._columns.with_labels(reference.nodes, joined), tree.taxa, metadata),
        math.fsum(values[methods[0]]) / len(reference) if len(reference) else math.nan,
        tc,
        tca,
        _values={name: values[name] for name in methods},
        _nodes=reference.nodes[np.unique(reference.of_node, return_index=True)[1]],
    )


def support(
    tree: Tree | TreeSet,
    trees: TreeSet | Tree,
    *,
    method: str | Sequence[str] = "fbp",
    labels: str = "percent",
    ignore: str | Iterable[str] = (),
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Support:
    """Label each inner branch of `tree` with its support in `trees`. Root, order and lengths stay.

    `method` is `"fbp"` (Felsenstein's proportion), `"tbe"` (transfer support), `"ic"` or `"ica"`
    (internode certainty), or several, as in `"fbp,tbe"`. Taxa in `ignore` stay in the tree but
    are left out of the count; a branch that only they make non-trivial gets no label.

    >>> from gpuphylo import parse_trees
    >>> trees = parse_trees("(A,B,(C,D)); (A,B,(C,D)); (A,C,(B,D));")
    >>> support(trees[2], trees).to_newick()
    '(A,C,(B,D)33);'
    """
    methods = intake.choices("method", method, ("fbp", "tbe", "ic", "ica"))
    if choice("labels", labels, LABEL_STYLES) == "count" and "tbe" in methods:
        raise InputError("transfer support is no count of trees; use --labels percent or fraction")
    engine = choose_engine(device, threads, progress)
    tree, trees = intake.settled_with_tree(tree, trees, missing, rooted, engine.threads)
    if (ignored := intake.flags_of(ignore, trees, "--ignore")).any():
        trees = intake.without_taxa(trees, ignored, engine.threads, rooted)
    profile = build_profile(trees, bool(rooted), engine.threads)
    return support_of(
        tree, profile, Frequencies.of(profile, trees._origins), methods, labels, engine
    )
