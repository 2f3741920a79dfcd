"""One self-contained HTML page, which suits itself to the trees.

Replicates and MCMC samples get a verdict on the sample, a consensus or a time tree, distances, tree
space and rogue taxa. Gene trees get occupancy, outliers, tree space, and with --tree,
concordance."""

import os
import shlex
from typing import get_args

import gpuphylo as gp
from gpuphylo.cli import arguments, distance_options, logs, output, paths, streams
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import note
from gpuphylo.runtime.options import SampleKindName

_SWITCHES = ("rooted", "name_by_file")
_PATHS = ("tree", "rename", "species")
EXAMPLES = (
    "bootstraps.nwk --tree best.tre -o report.html",
    "run1.t run2.t --burnin 25% -o report.html",
    "genes.tre --tree species.tre --outgroup Gallus -o report.html",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    parser.add_argument(
        "--tree",
        type=paths.InputPath,
        metavar="TREE",
        help="a best tree, for its support and rogues; or a species tree",
    )
    arguments.add_outgroup(parser.add_argument)
    arguments.add_species(parser.add_argument)
    logs.add_arguments(parser)
    parser.add_argument(
        "--kind",
        choices=get_args(SampleKindName),
        default="auto",
        help="what the trees are (default: judged by their files)",
    )
    distance_options.add_metric(parser.add_argument_group("the distance").add_argument)
    arguments.add_analysis(parser, ("common", "pairwise"), is_summary=True)
    output.add_output(parser, "the page", contents="page")


def _command(args: Arguments) -> str:
    """Only what decides the page, so that it is the same on any device or number of threads.

    Pages get shared, so files go by their base names.
    """
    words = ["gpuphylo", "report", *map(os.path.basename, args.files)]
    defaults = {"burnin": None, "thin": 1, "seed": 0, "tree": None, "missing": None, "kind": "auto"}
    defaults |= {"metric": "rf", "weights": "length", "lambda_": 0, "approx": None}
    defaults |= dict.fromkeys(["support_from", "outgroup", "rename", "rename_pattern"])
    defaults |= dict.fromkeys(["species", "species_pattern", "rename_to", "taxon_column"])
    for name, default in defaults.items():
        if (value := getattr(args, name)) != default:
            if name in _PATHS:
                value = os.path.basename(value)
            elif name == "outgroup" and value.startswith("@"):
                value = "@" + os.path.basename(value[1:])
            words += [f"--{name.rstrip('_').replace('_', '-')}", str(value)]
    words += [f"--{name.replace('_', '-')}" for name in _SWITCHES if getattr(args, name)]
    words += ["--unrooted"] if args.rooted is False else []
    words += ["--log", *map(os.path.basename, args.log)] if args.log else []
    return shlex.join([*words, "-o", "report.html"])


def run(args: Arguments) -> None:
    if args.output is None and not args.json and streams.writes_to_terminal():
        raise InputError("the report is an HTML page; write it to a file with -o report.html")
    result = gp.report(
        arguments.scan(args),
        tree=arguments.scan_whole(args, args.tree),
        outgroup=arguments.taxon_list(args.outgroup),
        species=arguments.table_or_pattern(args, "species"),
        taxon_column=args.taxon_column,
        command=_command(args),
        log=logs.log_files(args),
        **arguments.options(args, "kind", "seed", *distance_options.METRIC_OPTIONS),
    )
    keys = {"findings": result.findings, "output": args.output, "kind": result.kind}
    keys |= logs.emit(args, result.parameters)
    output.emit(args, output.write_bytes, result.html.encode(), keys)
    for finding in result.findings:
        note(finding)
