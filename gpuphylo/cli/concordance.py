"""How far gene trees support each branch of the species tree TREE.

One table has IQ-TREE's gene concordance factors, and ASTRAL's quartet support, local posterior,
coalescent length and polytomy test. gdf1_n and q2 are both for alternative1, and gdf2_n and q3 for
alternative2. Genes may have polytomies, and may lack taxa."""

import math

import gpuphylo as gp
from gpuphylo.cli import arguments, drawing_options, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.runtime.messages import printable, warn
from gpuphylo.runtime.output_check import tree_format

EXAMPLES = (
    "species.tre genes.tre -o branches.tsv --plot pies.pdf",
    "species.tre genes.tre --outgroup Gallus --genes genes.tsv --annotated species.nex",
)


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "tree", type=paths.InputPath, metavar="TREE", help="a file with the species tree"
    )
    arguments.add_reading(parser)
    add = parser.add_argument_group("the concordance").add_argument
    add(
        "--genes",
        type=paths.TablePath,
        metavar="PATH",
        help="write what each gene says about each branch",
    )
    add(
        "--annotated",
        type=paths.TreesPath,
        metavar="PATH",
        help="write the tree with these values; use .nex for FigTree",
    )
    add(
        "--shares",
        type=paths.TablePath,
        metavar="PATH",
        help="write each gene's quartet shares, as Twisst weighs them",
    )
    arguments.add_species(add)
    arguments.add_outgroup(add)
    arguments.add_device(parser)
    output.add_output(parser, "the table", plot="the tree, with a pie on each branch")
    arguments.add_support_from(drawing_options.add_arguments(parser))


def run(args: Arguments) -> None:
    result = gp.concordance(
        arguments.scan_whole(args, args.tree),
        arguments.scan(args),
        outgroup=arguments.taxon_list(args.outgroup),
        species=arguments.table_or_pattern(args, "species"),
        taxon_column=args.taxon_column,
        progress=arguments.progress(args),
        **arguments.fields(args, "device", "threads"),
    )
    if args.genes is not None:
        output.write_frame(args.genes, result.genes_frame())
    if args.shares is not None:
        output.write_frame(args.shares, result.shares_frame())
    if args.annotated is not None:
        output.write_trees(args.annotated, result.tree)
        if tree_format(args.annotated) == "nexus" and any(
            map(math.isnan, result.tree.lengths[:-1])
        ):
            warn(
                f"not every branch of {printable(args.annotated)} has a length, so R's treeio "
                "cannot read it. FigTree can; in R, take the values from the table."
            )
    output.emit_result(
        args, result, "branches", "quartet_score", "leaf_lengths", newick=result.to_newick()
    )
