"""Are there enough bootstrap replicates? Tests whether random halves of them agree.

wc compares the halves' majority trees (RAxML's autoMR), wc-greedy their greedy trees (RAxML-NG's
autoMRE), wc-top their n-3 most frequent splits (RAxML 8's autoMRE), and fc their split
frequencies (autoFC). Without --watch, the exit code is 0 whether or not they converged."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gpuphylo.cli import shared
from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import note

if TYPE_CHECKING:
    from gpuphylo.analysis.bootstopping.criteria import Step
    from gpuphylo.analysis.bootstopping.stopping import Bootstopping
    from gpuphylo.trees.treeset import TreeSet

EXAMPLES = (
    "bootstraps.nwk --curve --plot curve.png",
    "RAxML_bootstrap.run --watch && kill $SEARCH",
)
_RULE = ("criterion", "cutoff", "every", "permutations", "curve", "seed")


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
    add = parser.add_argument_group("the test").add_argument
    add(
        "--criterion", choices=("wc", "fc", "wc-greedy", "wc-top"), default="wc", help="default: wc"
    )
    add("--cutoff", type=float, metavar="F", help="default: 0.03 for wc, 0.99 for fc")
    add("--every", type=int, default=50, metavar="K", help="trees between tests (default 50)")
    add("--permutations", type=int, default=100, metavar="P", help="halvings a test (default 100)")
    add("--curve", action="store_true", help="go on past the stop")
    add("--tree", metavar="TREE", help="restrict fc to this tree's splits")
    add(
        "--watch",
        action="store_true",
        help="follow a file that is being written; exit on convergence",
    )
    add(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="with --watch: exit 1 if the file stays still this long",
    )
    shared.add_analysis(parser)
    shared.add_output(parser, "the table", plot="the curve")


def _watch(args: shared.Arguments, tree: "TreeSet | None") -> "Bootstopping":
    from gpuphylo.analysis.bootstopping.stopping import Rule, replicate_profile
    from gpuphylo.engine.devices import choose_engine
    from gpuphylo.io.following import follow
    from gpuphylo.io.sampling import Sampling
    from gpuphylo.trees.treeset import join

    if len(args.files) > 1 or args.curve:
        raise InputError("--watch follows one file, up to the stop; it cannot go with --curve")
    rule = Rule(**shared.fields(args, *_RULE), has_tree=tree is not None)
    engine, runs = choose_engine(args.device, args.threads, False), list["TreeSet"]()

    def steps() -> Iterator["Step"]:
        done = 0
        for run in follow(args.files[0], Sampling(args.burnin, args.thin), args.timeout):
            runs.append(run)
            if sum(map(len, runs)) >= done + rule.every:
                runs[:] = [join(runs)]
                prepared = replicate_profile(
                    runs[0], tree, args.missing, args.rooted, engine.threads
                )
                for step in rule.steps(*prepared, engine, done):
                    note(
                        f"{step.trees:,} trees: {step.statistic:.6f}; {step.passed} halvings pass."
                    )
                    done = step.trees
                    yield step

    return rule.result(list(rule.until_stop(steps())), sum(map(len, runs)))


def run(args: shared.Arguments) -> int:
    from gpuphylo import bootstop

    if args.timeout is not None and not (args.watch and args.timeout > 0):
        raise InputError("--timeout takes seconds above 0, and goes with --watch")
    tree = shared.read_whole(args, args.tree)
    if args.watch:
        result = _watch(args, tree)
    else:
        result = bootstop(
            shared.read(args, topology_only=True), tree=tree, **shared.options(args, *_RULE)
        )
    shared.emit_result(
        args, result, "converged", "replicates", "steps", "criterion", "cutoff", "verdict"
    )
    return int(args.watch and not result.converged)
