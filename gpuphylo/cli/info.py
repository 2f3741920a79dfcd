"""Say what was read from tree files: a row for each file, and one for all of them."""

import gpuphylo as gp
from gpuphylo.cli import arguments, output
from gpuphylo.cli.arguments import Arguments, Parser

EXAMPLES = ("run1.t run2.t --burnin 25%", "genes.tre --json")


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser)
    output.add_output(parser, "the table")


def run(args: Arguments) -> None:
    result = gp.info(arguments.scan(args))
    table = {
        name: [("no", "yes")[value] if isinstance(value, bool) else value for value in values]
        for name, values in result.to_columns().items()
    }
    keys = {name: value for name, value in result.total._asdict().items() if name != "file"}
    output.emit(args, output.write_table, table, keys | arguments.fields(result, "taxa", "files"))
