"""Do MCMC runs agree? Give a file for each run. No burn-in is dropped unless you ask.

The verdict wants an ASDSF of at most 0.01, and a topological ESS of at least 200 in each run."""

from gpuphylo.cli import shared

EXAMPLES = ("run1.t run2.t --burnin 25% --plot runs.png",)


def add_arguments(parser: shared.Parser) -> None:
    shared.add_reading(parser)
    shared.add_analysis(parser)
    shared.add_output(parser, "the table", plot="split frequencies run against run, and the traces")


def run(args: shared.Arguments) -> None:
    from gpuphylo import convergence

    result = convergence(shared.read(args, topology_only=True), **shared.options(args, "seed"))
    shared.emit_result(args, result, "asdsf", "max_sdsf", "runs", "converged", "verdict")
