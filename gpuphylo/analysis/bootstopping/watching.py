"""Bootstopping on a file of replicates that a search is still writing."""

from collections.abc import Iterator
from typing import Any

from gpuphylo.analysis.bootstopping.criteria import Step
from gpuphylo.analysis.bootstopping.stopping import Bootstopping, StoppingRule, replicate_profile
from gpuphylo.engine.devices import choose_engine
from gpuphylo.inputs.source import AnalysisOptions
from gpuphylo.io.following import follow
from gpuphylo.io.sampling import Sampling
from gpuphylo.runtime.messages import note
from gpuphylo.trees.forest import Forest, join


def watch_replicates(
    path: str,
    timeout: float | None,
    *,
    burnin: str,
    thin: int,
    tree: object,
    rooted: bool,
    missing: str | None,
    device: str,
    threads: int | None,
    **rule_options: Any,
) -> Bootstopping:
    """Test as the replicates come, until a test passes or the file stays still for `timeout`."""
    rule = StoppingRule(**rule_options, has_tree=tree is not None)
    options = AnalysisOptions(rooted, missing, choose_engine(device, threads, False))
    best_tree, arrived = options.load_tree(tree), list[Forest]()

    def steps() -> Iterator[Step]:
        tested = 0
        for forest in follow(path, Sampling(burnin, thin), timeout):
            arrived.append(forest)
            if sum(map(len, arrived)) >= tested + rule.every:
                arrived[:] = [join(arrived)]
                profile, pruned_tree = replicate_profile(arrived[0], best_tree, options)
                for step in rule.steps(profile, pruned_tree, options.engine, tested):
                    note(
                        f"{step.trees:,} trees: {step.statistic:.6f}; {step.passed} halvings pass."
                    )
                    tested = step.trees
                    yield step

    return rule.result(list(rule.until_stop(steps())), sum(map(len, arrived)))
