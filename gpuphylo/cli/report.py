"""One self-contained HTML page: findings, consensus, distances, tree space, rogues, and
bootstopping or convergence."""

import shlex

from gpuphylo.cli import shared, streams
from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import note

EXAMPLES = (
    "bootstraps.nwk --tree best.tre -o report.html",
    "run1.t run2.t --burnin 25% -o report.html",
)


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
    parser.add_argument(
        "--tree", metavar="TREE", help="also show this best tree's support, and find its rogues"
    )
    parser.add_argument(
        "--kind",
        choices=("auto", "bootstrap", "mcmc"),
        default="auto",
        help="what the trees are (default: judged by their files)",
    )
    shared.add_analysis(parser, ("common", "pairwise"))
    shared.add_output(parser, "the page", contents="page")


def _command(args: shared.Arguments) -> str:
    """Only what decides the page, so that it is the same on any device or number of threads."""
    words = ["gpuphylo", "report", *args.files]
    defaults = {"burnin": "0", "thin": 1, "seed": 0, "tree": None, "missing": None, "kind": "auto"}
    for name, default in defaults.items():
        words += [f"--{name}", str(getattr(args, name))] * (getattr(args, name) != default)
    return shlex.join(words + ["--rooted"] * args.rooted + ["-o", "report.html"])


def run(args: shared.Arguments) -> None:
    from gpuphylo.engine.devices import choose_engine
    from gpuphylo.runtime.options import random_seed
    from gpuphylo.views.page import build_report

    if args.output is None and not args.json and streams.writes_to_terminal():
        raise InputError("the report is an HTML page; write it to a file with -o report.html")
    engine = choose_engine(args.device, args.threads, shared.progress(args))
    tree = shared.read_whole(args, args.tree)
    result = build_report(
        shared.read(args),
        None,
        tree,
        args.rooted,
        args.missing,
        random_seed(args.seed),
        engine,
        _command(args),
        args.kind,
    )
    shared.emit(
        args,
        [result.html.encode()],
        {"findings": result.findings, "output": args.output, "kind": result.kind},
    )
    for finding in result.findings:
        note(finding)
