"""One tree from some of a profile's splits."""

import numpy as np

from gpuphylo.engine.bits import compatible_pairs
from gpuphylo.engine.devices import choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.arrays import Array, unpack_flags
from gpuphylo.runtime.messages import listed
from gpuphylo.splits.clades import Clades, GrowingTree
from gpuphylo.splits.frequencies import Frequencies, label_texts, mean_lengths
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.trees.forest import Forest
from gpuphylo.trees.metadata import ROOTED, UNROOTED, TreeMetadata
from gpuphylo.trees.node_table import LABEL, NodeTable


def tree_of_splits(
    profile: SplitProfile,
    frequencies: Frequencies,
    nodes: Array,
    splits: Array,
    labels: str,
    name: str,
    threads: int = 1,
) -> Forest:
    """The tree with support and mean lengths.

    `nodes` are its node codes, and `splits` has the split of each inner node but the root. A split
    that no tree has is -1.
    """
    inner = np.flatnonzero(nodes[:-1] < 0)
    lengths = np.empty(0)
    if profile.has_lengths:
        branches = nodes[:-1].copy()
        branches[inner] = splits + len(profile.taxa)
        lengths = np.append(mean_lengths(profile, frequencies.weights, branches, threads), np.nan)
        lengths[inner[splits < 0]] = np.nan
    texts = label_texts(frequencies.counts_of(splits), frequencies.total, labels)
    node_table = NodeTable(np.array([0, len(nodes)]), nodes).with_lengths(lengths)
    metadata = TreeMetadata.numbered("the consensus", 1).computed_from(profile.metadata)
    metadata.records["name"] = name
    metadata.records["rooting"] = ROOTED if profile.rooted else UNROOTED
    return Forest(node_table.with_texts(LABEL, inner, texts), profile.taxa, metadata)


def require_compatible(
    profile: SplitProfile, clades: Clades, offered: Array, grown: GrowingTree
) -> None:
    """Name two splits that conflict, if the tree has not taken all that it was offered."""
    if not len(refused := np.setdiff1d(offered, grown.splits)):
        return
    bits = clades.bits(refused[:1])
    taxa = -1 if profile.rooted else len(profile.taxa)
    fits = compatible_pairs(bits, clades.bits(grown.splits), taxa, choose_engine("cpu", 1))
    rival = grown.splits[np.argmin(unpack_flags(fits[0], len(grown.splits)))]
    one, other = (
        listed([profile.taxa[taxon] for taxon in members])
        for members in clades.members(np.array([rival, refused[0]]))
    )
    raise InputError(
        f"{profile.metadata.first_file}: these splits cannot be in one tree: that of {one} "
        f"conflicts with that of {other}. Select those with a frequency over 0.5, or use "
        'consensus(method="greedy").'
    )
