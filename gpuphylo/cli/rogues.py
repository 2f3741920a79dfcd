"""Find taxa whose removal raises the support in the consensus. A row a step; step 0 is the start.

sta drops the best taxon until none gains, as RogueNaRok does; thorough searches on from there;
bma merges pairs of splits; lsi and tii prune by a stability index. Compute the replicates anew
without the rogues: pruned ones give a different consensus."""

from typing import get_args

import gpuphylo as gp
from gpuphylo.cli import arguments, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.runtime.options import RogueConsensus, RogueMethod, RogueObjective

EXAMPLES = (
    "bootstraps.nwk --pruned pruned.nwk --plot rogues.png",
    "bootstraps.nwk --method thorough --tree best.tre --protect Homo_sapiens",
)
_SEARCH_OPTIONS = (
    "method",
    "consensus",
    "threshold",
    "objective",
    "iterative",
    "dropset",
    "penalty",
    "max_drop",
    "seed",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("the search").add_argument
    add(
        "--method",
        choices=get_args(RogueMethod),
        default="sta",
        help="default: sta",
    )
    add(
        "--consensus",
        choices=get_args(RogueConsensus),
        default="majority",
        help="default: majority",
    )
    add(
        "--threshold",
        type=float,
        metavar="F",
        help="count splits in more than this share of the trees",
    )
    add(
        "--tree",
        type=paths.InputPath,
        metavar="TREE",
        help="score the support of this best tree, not of a consensus",
    )
    add(
        "--objective",
        choices=get_args(RogueObjective),
        default="support",
        help="splits counts each as 1; resolution is for bma",
    )
    add("--iterative", action="store_true", help="for lsi and tii: rank again after each drop")
    add("--dropset", type=int, default=1, metavar="K", help="try sets of up to K taxa (default 1)")
    add(
        "--penalty",
        type=float,
        default=0.0,
        metavar="L",
        help="the gain that each dropped taxon must exceed",
    )
    add(
        "--protect",
        type=paths.TaxonList,
        metavar="TAXA",
        help=f"never drop these: {arguments.TAXA_HELP}",
    )
    add("--max-drop", type=int, metavar="K", help="drop at most K taxa")
    add("--pruned", type=paths.TreesPath, metavar="PATH", help="write the trees without the rogues")
    arguments.add_analysis(parser)
    output.add_output(parser, "the table", plot="RBIC against the taxa dropped")


def run(args: Arguments) -> None:
    trees = arguments.scan(args, topology_only=args.pruned is None and not args.json)
    result = gp.find_rogues(
        trees if args.pruned is None else trees.read(),  # which keeps their annotations
        tree=arguments.scan_whole(args, args.tree),
        protect=arguments.taxon_list(args.protect) or (),
        **arguments.options(args, *_SEARCH_OPTIONS),
    )
    if args.pruned is not None:
        output.write_trees(args.pruned, result.pruned)
    texts = {name: getattr(result, name).to_newick() for name in ("before", "after") if args.json}
    output.emit_result(args, result, "initial", "final", "dropped", "steps", "risen", **texts)
