"""A row of statistics for each tree, with bounds that say which trees to keep.

The columns are taxa, occupancy, resolution, length, treeness, height, diameter,
root_to_tip_variance, mean_support, long_branch_sd and cherries; and with --rooted, colless, sackin
and gamma. A value that is undefined is NaN, and fails every bound."""

from collections.abc import Callable

import gpuphylo as gp
from gpuphylo.cli import arguments, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import quoted

EXAMPLES = (
    "genes/*.tre --name-by-file -o genes.tsv --plot genes.png",
    "genes.tre --min occupancy=0.5 --min mean_support=60 --kept good.tre",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    add = parser.add_argument_group("the statistics").add_argument
    add("--min", action="append", metavar="COLUMN=X", help="keep trees from X up; may be repeated")
    add("--max", action="append", metavar="COLUMN=X", help="keep trees up to X; may be repeated")
    add("--kept", type=paths.TreesPath, metavar="PATH", help="write the trees that are kept")
    add("--rooted", action="store_true", help="measure from the root, and not from the midpoint")
    arguments.add_support_from(add)
    output.add_output(parser, "the table", plot="the distributions")


def _bounds(words: list[str] | None, stricter: Callable[[float, float], float]) -> dict[str, float]:
    bounds: dict[str, float] = {}
    for word in words or ():
        name, _, text = (part.strip().lower() for part in word.partition("="))
        try:
            bounds[name] = stricter(float(text), bounds.get(name, float(text)))
        except ValueError:
            raise InputError(f"a bound is written as in taxa=20, not {quoted(word)}") from None
    return bounds


def run(args: Arguments) -> None:
    options = arguments.fields(args, "support_from", "rooted", "threads")
    bounds = _bounds(args.min, max), _bounds(args.max, min)
    result = gp.stats(arguments.scan(args), min=bounds[0], max=bounds[1], **options)
    if args.kept is not None:
        output.write_trees(args.kept, result.kept_trees)
    output.emit_result(args, result, "trees", indices=("tree",), kept=int(result.kept.sum()))
