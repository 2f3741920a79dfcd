"""`bootstop` and its result."""

import math
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import get_args

from gpuphylo.analysis.bootstopping.criteria import (
    CUTOFFS,
    Criterion,
    Step,
    most_bytes_for_a_test,
    random_halvings,
)
from gpuphylo.engine.devices import Engine, choose_engine
from gpuphylo.errors import InputError
from gpuphylo.inputs.cautions import refuse_weights
from gpuphylo.inputs.following import following
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import best_tree, profile_of
from gpuphylo.inputs.source import Trees, TreeSource
from gpuphylo.inputs.taxa import (
    harmonise_with_tree,
)
from gpuphylo.result import Result, Table, table_of
from gpuphylo.runtime.memory import threads_that_fit
from gpuphylo.runtime.messages import counted, note
from gpuphylo.runtime.options import (
    CriterionName,
    Missing,
    choice,
    random_seed,
    real_number,
    whole_number,
)
from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.forest import Forest, join
from gpuphylo.trees.metadata import TreeMetadata


@dataclass(frozen=True, repr=False)
class Bootstopping(Result):
    """The result of `bootstop`. Its table has a row for each test.

    Attributes
    ----------
    converged : bool
        Whether some test passed.
    replicates : int or None
        The number of trees at the first test that passed.
    steps : tuple
        A named tuple for each test: its number of `trees`, the mean `statistic` in the unit of the
        cutoff, how many halvings `passed`, and whether it `converged`.
    criterion : str
        The criterion that was used.
    cutoff : float
        Its cutoff.
    trees : int
        The number of replicates that were given.
    verdict : str
        The outcome in plain sentences.
    """

    _view = "curves.draw_bootstopping"

    converged: bool
    replicates: int | None
    steps: tuple[Step, ...]
    criterion: str
    cutoff: float
    trees: int

    @property
    def verdict(self) -> str:
        test = f"criterion {self.criterion}, cutoff {self.cutoff:g}"
        if self.converged:
            finding = f"Converged after {self.replicates:,} replicates ({test})."
        elif self.steps:
            finding = (
                f"Not converged after {self.steps[-1].trees:,} replicates ({test}): compute more."
            )
        else:
            finding = (
                f"Not converged: {counted(self.trees, 'replicate is', 'replicates are')} too few "
                "for the first test."
            )
        return finding

    @property
    def summary(self) -> str:
        return self.verdict

    def to_columns(self) -> Table:
        return table_of(self.steps, Step._fields)


_MOST_TESTS_AT_ONCE = 4  # those after the one that passes are wasted


class StoppingRule:
    """When to test and when to stop."""

    def __init__(
        self,
        criterion: str = "wc",
        cutoff: float | None = None,
        every: int = 50,
        permutations: int = 100,
        curve: bool = False,
        seed: int = 0,
        has_tree: bool = False,
    ) -> None:
        self.criterion = choice("criterion", criterion, get_args(CriterionName))
        self.curve = curve
        self.cutoff = real_number("cutoff", CUTOFFS[criterion] if cutoff is None else cutoff, 0, 1)
        self.every = whole_number("every", every, 2)
        self.seed = random_seed(seed)
        self.permutations = whole_number("permutations", permutations, 1, 100_000)
        if has_tree and criterion != "fc":
            raise InputError("--tree restricts the frequency test, so it needs --criterion fc")

    def steps(
        self, profile: SplitProfile, tree: Forest | None, engine: Engine, done: int = 0
    ) -> Iterator[Step]:
        """The tests on more than `done` trees."""
        only = None if tree is None else ReferenceSplits(tree, profile).found
        # A test of majority trees is too small for many threads to share, so several run at once.
        is_small = self.criterion == "wc" and engine.first.is_host and not engine.gpus
        at_once = min(engine.threads, _MOST_TESTS_AT_ONCE) if is_small else 1
        each = most_bytes_for_a_test(len(profile.counts), self.permutations)
        at_once = threads_that_fit(at_once, each)
        if at_once > 1:
            engine = choose_engine("cpu", engine.threads // at_once, False)
        criterion = Criterion(self.criterion, self.cutoff, profile, only, engine)

        def test(trees: int, on_those: Criterion) -> Step:
            return on_those.test(random_halvings(trees, self.permutations, self.seed))

        sizes = range(done + self.every, profile.trees + 1, self.every)
        for first in range(0, len(sizes), at_once):
            tests = [partial(test, n, criterion.on_first(n)) for n in sizes[first:][:at_once]]
            yield from ordered_map(operator.call, tests, at_once)

    def until_stop(self, steps: Iterable[Step]) -> Iterator[Step]:
        for step in steps:
            yield step
            if step.converged and not self.curve:
                return

    def result(self, steps: Iterable[Step], trees: int) -> Bootstopping:
        made = tuple(steps)
        stop = next((step.trees for step in made if step.converged), None)
        return Bootstopping(stop is not None, stop, made, self.criterion, self.cutoff, trees)

    def run(self, profile: SplitProfile, tree: Forest | None, engine: Engine) -> Bootstopping:
        made = []
        with Progress("Bootstopping", profile.trees, " trees", engine.progress) as bar:
            for step in self.until_stop(self.steps(profile, tree, engine)):
                made.append(step)
                bar.advance(self.every)
        return self.result(made, profile.trees)


def require_replicates(metadata: TreeMetadata) -> None:
    refuse_weights(metadata, "bootstopping needs the replicates in the order in which they came")


def _replicate_profile(
    source: TreeSource, forest: Forest, tree: Forest | None
) -> tuple[SplitProfile, Forest | None]:
    tree, forest = harmonise_with_tree(tree, forest, source.options)
    require_replicates(forest.metadata)
    return profile_of(source, forest.topology()), tree


def _watch(source: TreeSource, tree: Forest | None, rule: StoppingRule) -> Bootstopping:
    """Test as the replicates come, until a test passes or the file stays still."""
    arrived: list[Forest] = []

    def steps() -> Iterator[Step]:
        tested = 0
        for forest in source.batches():
            arrived.append(forest)
            if sum(map(len, arrived)) >= tested + rule.every:
                arrived[:] = [join(arrived)]
                profile, pruned_tree = _replicate_profile(source, arrived[0], tree)
                for step in rule.steps(profile, pruned_tree, source.engine, tested):
                    note(
                        f"{step.trees:,} trees: {step.statistic:.6f}; {step.passed} halvings pass."
                    )
                    tested = step.trees
                    yield step

    return rule.result(list(rule.until_stop(steps())), sum(map(len, arrived)))


def bootstop(
    trees: Trees,
    *,
    criterion: CriterionName = "wc",
    cutoff: float | None = None,
    every: int = 50,
    permutations: int = 100,
    curve: bool = False,
    tree: Trees | None = None,
    seed: int = 0,
    rooted: bool = False,
    missing: Missing = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    watch: bool = False,
    timeout: float | None = None,
    max_memory: int | str | None = None,
) -> Bootstopping:
    """Test whether there are enough bootstrap replicates.

    At intervals, the replicates so far are halved at random many times. They are enough once the
    two halves agree in 99 % of the halvings, and on average.

    Parameters
    ----------
    criterion : {"wc", "fc", "wc-greedy", "wc-top"}
        "fc" correlates the halves' split frequencies. "wc" takes the weighted RF between their
        majority trees, as a share of its maximum; if both are stars, between their greedy trees.
        "wc-greedy" always uses those, and "wc-top" their n - 3 most frequent splits, as RAxML 8's
        autoMRE does.
    cutoff : float, optional
        The least correlation for "fc" (default 0.99), or else the largest share (default 0.03).
    every : int
        The number of replicates from one test to the next.
    permutations : int
        The number of halvings in a test.
    curve : bool
        Whether to go on testing after the first test that passes.
    tree : Tree, or a TreeSet or TreeScan of one topology, optional
        For "fc": use only the splits of this tree.
    watch : bool
        Follow a scan of one file that is still being written, and return once a test passes.
    timeout : float, optional
        With `watch`: also return if the file stays still for so many seconds.

    Returns
    -------
    Bootstopping

    References
    ----------
    Pattengale et al. (2010). How many bootstrap replicates are necessary?

    Examples
    --------
    >>> from gpuphylo import simulate
    >>> bootstop(simulate(trees=200, nni=1)).replicates
    50
    """
    rule = StoppingRule(criterion, cutoff, every, permutations, curve, seed, tree is not None)
    if timeout is not None and not (watch and real_number("timeout", timeout, -math.inf) > 0):
        raise InputError("--timeout takes seconds above 0, and goes with --watch")
    with Options(rooted, missing, device, threads, progress, max_memory) as options:
        source = TreeSource.of(
            following(trees, timeout, curve) if watch else trees, options=options
        )
        best = best_tree(source, tree)
        if watch:
            return _watch(source, best, rule)
        profile, best = _replicate_profile(source, source.forest(), best)
        return rule.run(profile, best, source.engine)
