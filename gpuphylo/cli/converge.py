"""Do MCMC runs agree? Give a file for each run. No burn-in is dropped unless you ask.

The verdict wants an ASDSF of at most 0.01, a topological ESS of at least 200 in each run, and a
PSRF of at most 1.1 for the tree length and the root's age.
One run gets its ESS and the agreement of its halves, but cannot prove convergence.

With --log, every parameter needs that ESS and PSRF too. Logs may also be given with no trees."""

import gpuphylo as gp
from gpuphylo.cli import arguments, distance_options, logs, output, paths
from gpuphylo.cli.arguments import Arguments, Parser
from gpuphylo.errors import InputError

EXAMPLES = (
    "run1.t run2.t --burnin 25% --plot runs.png",
    "beast.trees --log beast.log --burnin 10% --parameters parameters.tsv",
    "--log run1.p run2.p --burnin 25% --plot traces.pdf",
)


def add_arguments(parser: Parser) -> None:
    arguments.add_reading(parser, "*")
    logs.add_arguments(parser)
    parser.add_argument(
        "--splits", type=paths.TablePath, metavar="PATH", help="write each run's split frequencies"
    )
    distance_options.add_metric(parser.add_argument_group("the distance for the ESS").add_argument)
    arguments.add_analysis(parser)
    output.add_output(parser, "the table", plot="split frequencies run against run, and the traces")


def _logs_alone(args: Arguments) -> None:
    if args.splits is not None:
        raise InputError("--splits needs the runs' trees")
    result = gp.parameter_summary(*logs.log_files(args), burnin=args.burnin)
    keys = logs.emit(args, result.parameters)
    output.emit_result(args, result, "converged", verdict=result.summary, **keys)


def run(args: Arguments) -> None:
    if not args.files:
        return _logs_alone(args)
    options = arguments.options(args, "seed", *distance_options.METRIC_OPTIONS)
    result = gp.convergence(arguments.scan(args), log=logs.log_files(args), **options)
    if args.splits is not None:
        output.write_table(args.splits, dict(result.splits_frame().items()))
    keys = ("asdsf", "max_sdsf", "runs", "converged", "verdict", "metric")
    of_logs = logs.emit(args, result.parameters)
    return output.emit_result(args, result, *keys, "length_psrf", "root_age_psrf", **of_logs)
