"""`bootstop` and its result."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gpuphylo.analysis import intake
from gpuphylo.analysis.bootstopping.criteria import CUTOFFS, Criterion, Step, random_halvings
from gpuphylo.analysis.result import Result, Table, table_of
from gpuphylo.engine.devices import Engine, choose_engine
from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import counted
from gpuphylo.runtime.options import choice, random_seed, real_number, whole_number
from gpuphylo.runtime.progress import Progress
from gpuphylo.splits.profile import SplitProfile, build_profile
from gpuphylo.splits.reference import ReferenceSplits
from gpuphylo.trees.treeset import Tree, TreeSet

HEDGES_BOUND = math.ceil(1.96**2 * 0.75 * 0.25 / 0.02**2)


@dataclass(frozen=True, repr=False)
class Bootstopping(Result):
    _view = "curves.draw_bootstopping"

    converged: bool
    replicates: int | None
    """At the first test that passed."""
    steps: tuple[Step, ...]
    """Each has `trees`, `statistic`, `passed` and `converged`."""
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
        return (
            f"{finding} For comparison, Hedges' bound for a support of 75 % to within 2 points is "
            f"{HEDGES_BOUND:,} replicates."
        )

    def _summary(self) -> str:
        return self.verdict

    def _table(self) -> Table:
        return table_of(self.steps, Step._fields)


class Rule:
    """The checked options of a run."""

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
        self.criterion, self.curve = choice("criterion", criterion, CUTOFFS), curve
        self.cutoff = real_number("cutoff", CUTOFFS[criterion] if cutoff is None else cutoff, 0, 1)
        self.every, self.seed = whole_number("every", every, 2), random_seed(seed)
        self.permutations = whole_number("permutations", permutations, 1, 100_000)
        if has_tree and criterion != "fc":
            raise InputError("--tree restricts the frequency test, so it needs --criterion fc")

    def steps(
        self, profile: SplitProfile, tree: TreeSet | None, engine: Engine, done: int = 0
    ) -> Iterator[Step]:
        """The tests on more than `done` trees."""
        only = None if tree is None else ReferenceSplits(tree, profile).found
        criterion = Criterion(self.criterion, self.cutoff, profile, only, engine)
        for trees in range(done + self.every, profile.trees + 1, self.every):
            yield criterion.test(random_halvings(trees, self.permutations, self.seed))

    def until_stop(self, steps: Iterable[Step]) -> Iterator[Step]:
        for step in steps:
            yield step
            if step.converged and not self.curve:
                return

    def result(self, steps: Iterable[Step], trees: int) -> Bootstopping:
        made = tuple(steps)
        stop = next((step.trees for step in made if step.converged), None)
        return Bootstopping(stop is not None, stop, made, self.criterion, self.cutoff, trees)

    def run(self, profile: SplitProfile, tree: TreeSet | None, engine: Engine) -> Bootstopping:
        made = []
        with Progress("Bootstopping", profile.trees, " trees", engine.progress) as bar:
            for step in self.until_stop(self.steps(profile, tree, engine)):
                made.append(step)
                bar.advance(self.every)
        return self.result(made, profile.trees)


def replicate_profile(
    trees: object, tree: object, missing: str | None, rooted: bool, threads: int
) -> tuple[SplitProfile, TreeSet | None]:
    single, same = intake.settled_with_optional_tree(tree, trees, missing, rooted, threads)
    intake.warn_of_weights(same._origins, "bootstopping")
    return build_profile(same, bool(rooted), threads), single


def bootstop(
    trees: TreeSet,
    *,
    criterion: str = "wc",
    cutoff: float | None = None,
    every: int = 50,
    permutations: int = 100,
    curve: bool = False,
    tree: Tree | TreeSet | None = None,
    seed: int = 0,
    rooted: bool = False,
    missing: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
) -> Bootstopping:
    """After every `every` replicates, test whether `permutations` random halvings of them agree.

    `"fc"` wants the halves' split frequencies to correlate by `cutoff` (0.99), over all splits or
    those of `tree`. `"wc"` wants the weighted RF of the halves' majority trees within `cutoff`
    (0.03) of its maximum; `"wc-greedy"` uses their greedy trees, and `"wc-top"` their n - 3 most
    frequent splits, as RAxML 8's autoMRE does. 99 % of the halvings, and their mean, must pass.
    `curve` goes on past the stop.

    >>> from gpuphylo import simulate
    >>> bootstop(simulate(trees=200, nni=1)).replicates
    50
    """
    rule = Rule(criterion, cutoff, every, permutations, curve, seed, tree is not None)
    engine = choose_engine(device, threads, progress)
    return rule.run(*replicate_profile(trees, tree, missing, rooted, engine.threads), engine)
