"""The splits of a sample, for the command `splits`. Unlike `bipartitions`, this is a summary."""

from gpuphylo.analysis.convergence.burnin import require_settled
from gpuphylo.analysis.samples import as_sample, with_default_rooting
from gpuphylo.arrays.bipartitions import Bipartitions
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.parts import HeldTrees
from gpuphylo.inputs.profiles import read_profile
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.runtime.options import Missing
from gpuphylo.trees.forest import Forest


def splits_of_sample(
    trees: Trees,
    rooted: bool | None,
    missing: Missing,
    device: str,
    threads: int | None,
    progress: bool | None,
) -> Bipartitions:
    """With mean lengths, on the CPU."""
    with Options(bool(rooted), missing, device, threads, progress, cpu_only="splits") as options:
        source = as_sample(TreeSource.of(trees, options=options))
        profile = read_profile(with_default_rooting(source, rooted), length_sums=True)
    require_settled(profile)
    forest = Forest(profile.node_table, profile.taxa, profile.metadata)
    return Bipartitions((HeldTrees(forest, profile, None, "cpu"),), _threads=threads)
