"""Score a huge tree against small reference trees, each on its own taxa. 0 is full agreement.

The one-sided score, as in RAxML, is the share of a reference's splits that the large tree lacks.
Taxa that the large tree does not have are pruned from the references, with a warning."""

from gpuphylo.cli import shared

EXAMPLES = ("large.tre references.nwk -o scores.tsv --taxa-report doubtful.tsv --plot scores.png",)


def add_arguments(parser: shared.Parser) -> None:
    parser.add_argument("tree", metavar="LARGE", help="a file with the one large tree")
    shared.add_reading(parser)
    parser.add_argument(
        "--score",
        choices=("one-sided", "symmetric"),
        default="one-sided",
        help="default: one-sided",
    )
    parser.add_argument(
        "--taxa-report", metavar="PATH", help="write each taxon's references and share of conflicts"
    )
    shared.add_analysis(parser)
    shared.add_output(parser, "the scores", plot="their distribution")


def run(args: shared.Arguments) -> None:
    from gpuphylo import plausibility
    from gpuphylo.analysis.intake import cpu_only
    from gpuphylo.analysis.plausibility.streaming import plausibility_of_files
    from gpuphylo.io.reader import Reader
    from gpuphylo.io.sampling import Sampling

    sampling, report = Sampling(args.burnin, args.thin), args.taxa_report is not None
    large = shared.read_whole(args, args.tree)
    if args.missing:  # this needs all the references at hand
        references = shared.read(args, topology_only=True)
        result = plausibility(
            large, references, taxa_report=report, **shared.options(args, "score")
        )
    else:
        reader = Reader(cpu_only(args.device, args.threads, "plausibility"), shared.progress(args))
        result = plausibility_of_files(
            large, args.files, sampling, args.score, report, args.rooted, reader
        )
    shared.write_table(args.taxa_report, lambda: result._by_taxon or {})
    worst = [tree + 1 for tree in result.worst]
    shared.emit_result(args, result, "mean", "compared", "skipped", "unknown_taxa", worst=worst)
