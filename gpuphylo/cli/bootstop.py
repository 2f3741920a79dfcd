"""Are there enough bootstrap replicates? Tests whether random halves of them agree.

wc compares the halves' majority trees (RAxML's autoMR), wc-greedy their greedy trees (RAxML-NG's
autoMRE), wc-top their n-3 most frequent splits (RAxML 8's autoMRE), and fc their split
frequencies (autoFC). Without --watch, the exit code is 0 whether or not they converged."""

from typing import get_args

import gpuphylo as gp
from gpuphylo.cli import arguments, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.runtime.options import CriterionName

EXAMPLES = (
    "bootstraps.nwk --curve --plot curve.png",
    "RAxML_bootstrap.run --watch && kill $SEARCH",
)
_RULE = ("criterion", "cutoff", "every", "permutations", "curve", "seed")


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("the test").add_argument
    add("--criterion", choices=get_args(CriterionName), default="wc", help="default: wc")
    add("--cutoff", type=float, metavar="F", help="default: 0.03 for wc, 0.99 for fc")
    add("--every", type=int, default=50, metavar="K", help="trees between tests (default 50)")
    add("--permutations", type=int, default=100, metavar="P", help="halvings a test (default 100)")
    add("--curve", action="store_true", help="go on past the stop")
    add("--tree", type=paths.InputPath, metavar="TREE", help="restrict fc to this tree's splits")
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
    arguments.add_analysis(parser)
    output.add_output(parser, "the table", plot="the curve")


def run(args: Arguments) -> int:
    options = arguments.options(args, *_RULE, "watch", "timeout")
    result = gp.bootstop(
        arguments.scan(args), tree=arguments.scan_whole(args, args.tree), **options
    )
    keys = ("converged", "replicates", "steps", "criterion", "cutoff", "verdict")
    output.emit_result(args, result, *keys)
    return int(args.watch and not result.converged)
