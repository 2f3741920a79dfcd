"""The splits of a set of trees, by falling frequency. With --clade: how probable is this clade?

An unrooted split is listed as its side without the alphabetically first taxon. Tree weights count
in the frequencies, and length is a mean. Files of several trees each get their own frequencies too.

With --clade and --missing pairwise, each tree is judged on its own taxa, and the frequency is over
the decisive trees: those with two taxa of the clade and two others, or one other if rooted."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError
from gpuphylo.runtime.files import suffix_of
from gpuphylo.runtime.options import real_number

EXAMPLES = (
    "bootstraps.nwk --min-frequency 0.1 -o splits.tsv --plot splits.png",
    "run1.t run2.t --burnin 25% --clade Homo,Pan --clade Homo,Gorilla",
)
_SLACK = 1e-11  # sums of tree weights can miss the limit by rounding


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("which splits").add_argument
    add("--min-frequency", type=float, metavar="F", help="those in at least this share (default 0)")
    add(
        "--clade",
        type=paths.TaxonList,
        action="append",
        metavar="TAXA",
        help=f"only this one, present or not; may be repeated. {arguments.TAXA_HELP}",
    )
    arguments.add_analysis(parser, ("common", "pairwise"), uses_seed=False, is_summary=True)
    output.add_output(
        parser,
        "the table, or as .npz the matrix of trees by splits,",
        plot="the frequencies",
        contents=lambda args: "matrix" if _is_matrix(args) else "table",
    )


def _splits(args: Arguments) -> "gp.Bipartitions | gp.CladeFrequencies":
    if args.clade and args.min_frequency is not None:
        raise InputError("--clade lists its splits however rare they are; drop --min-frequency")
    least = real_number("--min-frequency", args.min_frequency or 0, 0, 1)
    clades = [arguments.taxon_list(taxa) or "" for taxa in args.clade or ()]
    if args.missing == "pairwise":
        if not clades:
            raise InputError("--missing pairwise tests given groups; name them with --clade")
        options = arguments.fields(args, "rooted", "threads")
        return gp.monophyly(arguments.scan(args), *clades, **options)
    from gpuphylo.analysis.split_frequencies import splits_of_sample

    splits = splits_of_sample(arguments.scan(args), **arguments.options(args))
    if clades:
        return splits.query(*clades)
    order = (-splits.frequencies).argsort(kind="stable")
    frequencies = splits.frequencies[order]
    return splits[order[(frequencies >= least - _SLACK) & (frequencies > 0)]]


def _is_matrix(args: Arguments) -> bool:
    return args.output is not None and suffix_of(args.output) == ".npz"


def _write_incidence(path: str, splits: "gp.Bipartitions | gp.CladeFrequencies") -> None:
    from scipy.sparse import save_npz

    if not isinstance(splits, gp.Bipartitions):
        raise InputError("a .npz file gets the matrix of trees by splits; drop --clade")
    with output.opened(path) as stream:
        save_npz(stream, splits.incidence)


def run(args: Arguments) -> None:
    result = _splits(args)
    columns = result.to_columns()
    if _is_matrix(args):
        _write_incidence(args.output, result)
    elif args.output is not None or not args.json:
        output.write_table(args.output, columns)
    if args.json:
        names = ["taxa", *list(columns)[1:]]
        rows = zip(result.sides(), *(columns[name] for name in names[1:]), strict=True)
        output.print_json({"splits": [dict(zip(names, row, strict=True)) for row in rows]})
    output.finish(args, result)
