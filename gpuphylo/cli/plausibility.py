"""Score a huge tree against small reference trees, each on its own taxa. 0 is full agreement.

The one-sided score, as in RAxML, is the share of a reference's splits that the large tree lacks.
Taxa that the large tree does not have are pruned from the references, with a warning."""

from typing import get_args

import gpuphylo as gp
from gpuphylo.cli import arguments, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.runtime.options import PlausibilityScore

EXAMPLES = ("large.tre references.nwk -o scores.tsv --taxa-report doubtful.tsv --plot scores.png",)


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "tree", type=paths.InputPath, metavar="LARGE", help="a file with the one large tree"
    )
    arguments.add_reading(parser)
    parser.add_argument(
        "--score",
        choices=get_args(PlausibilityScore),
        default="one-sided",
        help="default: one-sided",
    )
    parser.add_argument(
        "--taxa-report",
        type=paths.TablePath,
        metavar="PATH",
        help="write each taxon's references and share of conflicts",
    )
    arguments.add_analysis(parser, uses_seed=False)
    output.add_output(parser, "the scores", plot="their distribution")


def run(args: Arguments) -> None:
    result = gp.plausibility(
        arguments.scan_whole(args, args.tree),
        arguments.scan(args),
        taxa_report=args.taxa_report is not None,
        **arguments.options(args, "score"),
    )
    if args.taxa_report is not None:
        output.write_table(args.taxa_report, result.taxa_report.to_dict("list"))
    keys = ("mean", "compared", "skipped", "unknown_taxa")
    worst = [k + 1 for k in result.worst]
    output.emit_result(args, result, *keys, indices=("tree",), worst=worst)
