"""Finding the command, and turning every ending into a message and an exit code."""

import argparse
import contextlib
import difflib
import errno
import gc
import importlib
import os
import re
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from gpuphylo import __version__
from gpuphylo.cli import paths, streams
from gpuphylo.errors import DeviceError, InputError

COMMANDS = {
    "info": "say what was read from tree files",
    "convert": "write trees after burn-in, thinning or renaming, as Newick or NEXUS",
    "stats": "statistics of each tree, and the trees within bounds on them",
    "distance": "all-pairs distances: RF, clustering information, quartets, paths and more",
    "nearest": "the nearest trees to each tree, with no matrix",
    "paired": "distances of chosen pairs: estimates against true trees, or along a genome",
    "consensus": "a majority or greedy consensus, or a summary time tree with ages and traits",
    "support": "bootstrap, transfer or certainty values on a given tree",
    "concordance": "gene and quartet support for each branch of a species tree",
    "splits": "every split with its frequency, or how probable a clade is",
    "topologies": "the distinct topologies, and their credible set",
    "diff": "the splits in which two trees differ",
    "plot": "draw one tree, or many as a cloudogram",
    "bootstop": "test whether there are enough bootstrap replicates",
    "rogues": "find taxa whose removal raises support",
    "stability": "leaf stability and taxonomic instability of each taxon",
    "prune": "write trees without some of their taxa, or their long branches",
    "root": "write trees rooted on an outgroup, or at their midpoint",
    "collapse": "write trees without their weak or short branches",
    "compare": "test whether two sets of replicates give different majority trees",
    "plausibility": "score a huge tree against small reference trees",
    "diversity": "how varied the trees of one or more searches are",
    "treespace": "a map of the trees, and their islands",
    "converge": "test whether MCMC runs agree, and suggest a burn-in",
    "report": "one HTML page with the main findings and pictures",
    "simulate": "random trees in islands, with rogue taxa",
    "doctor": "check the installation, the CPU and the GPU",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def error(self, message: str) -> NoReturn:
        from gpuphylo.runtime.messages import printable

        if unknown := re.search(r"unrecognized arguments:.*? (--?[\w-]+)", message):
            message += _suggestion(unknown[1], list(self._option_string_actions))
        self.exit(2, f"gpuphylo: error: {printable(message)}\nSee `{self.prog} --help`.\n")


def _suggestion(word: str, known: list[str]) -> str:
    close = [name for name in known if len(word) > 2 and name.startswith(word)]
    close = close or difflib.get_close_matches(word, known, 1)
    return f". Did you mean {close[0]}?" if close else ""


def command_parser(name: str) -> argparse.ArgumentParser:
    module = importlib.import_module(f"gpuphylo.cli.{name}")
    examples = "".join(f"\n  gpuphylo {name} {example}".rstrip() for example in module.EXAMPLES)
    parser = _Parser(
        prog=f"gpuphylo {name}", description=module.__doc__, epilog=f"examples:{examples}"
    )
    module.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress and no notes")
    parser.set_defaults(run=module.run)
    return parser


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    if argv and argv[0] in COMMANDS:
        return command_parser(argv[0]).parse_intermixed_args(argv[1:])
    listing = "".join(f"\n  {name:14}{summary}" for name, summary in COMMANDS.items())
    parser = _Parser(
        prog="gpuphylo",
        usage="gpuphylo COMMAND [options]",
        description=f"Compare and summarise sets of phylogenetic trees.\n\ncommands:{listing}",
        epilog="example:\n  gpuphylo distance bootstraps.nwk -o rf.npy\n\n"
        "`gpuphylo COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"gpuphylo {__version__}")
    if not argv:
        parser.exit(2, parser.format_help())
    if argv[0].startswith("-"):
        parser.parse_args(argv[:1])
    parser.error(f"unknown command '{argv[0]}'{_suggestion(argv[0], list(COMMANDS))}")


def _failure(error: Exception) -> tuple[str, int]:
    from gpuphylo.runtime.messages import printable

    if isinstance(error, InputError | DeviceError):
        return str(error), 2 if isinstance(error, InputError) else 1
    if isinstance(error, MemoryError):
        return "out of memory. Run it with more memory.", 1
    if isinstance(error, OSError) and error.strerror:
        target = printable(str(error.filename or "standard output"))
        is_full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        remedy = " Free some space, or write to another disk." if is_full else ""
        return f"cannot write {target}: {error.strerror}.{remedy}", 1
    if os.environ.get("GPUPHYLO_DEBUG"):
        raise error
    cause = printable(f"{type(error).__name__}: {error}"[:400])
    return f"an internal fault ({cause}). Please report it; GPUPHYLO_DEBUG=1 shows where.", 1


def main(argv: Sequence[str]) -> int:
    try:
        args = _parse(argv)
    except SystemExit as ending:
        return int(ending.code or 0)
    from gpuphylo.cli import notes, output
    from gpuphylo.cli.watchdog import stopping_above
    from gpuphylo.runtime.memory import memory_budget
    from gpuphylo.runtime.messages import counting_from_1

    try:
        with (
            notes.messages_on_stderr(args.quiet),
            memory_budget(getattr(args, "max_memory", None)) as budget,
            stopping_above(budget),
            counting_from_1(),
        ):
            paths.expand_wildcards(args)
            output.check_outputs(args)
            return args.run(args) or 0
    except KeyboardInterrupt:
        streams.say("interrupted")
        return 130
    except Exception as error:
        message, code = _failure(error)
        streams.say(f"error: {message}")
        return code


def run() -> NoReturn:
    """The entry point. It owns the process, so it may set signals and skip Python's clean-up."""
    streams.fill_closed_descriptors()
    streams.write_messages_as_utf8()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Importing numba makes a million objects; collecting them over and over takes a tenth of a run.
    gc.set_threshold(200_000, 50, 50)
    try:
        code = main(sys.argv[1:])
    except KeyboardInterrupt:
        code = 130
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    os._exit(code)  # waits for no thread, which after Ctrl-C may still be compiling
