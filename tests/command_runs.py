"""The public surface, a fact a line. `python -m tests.surface` adds new facts to the record."""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import gpuphylo as gp
from gpuphylo.cli.main import COMMANDS, command_parser, main

RECORD = Path(__file__).parent / "data" / "surface.txt"
RUNS = {
    "info": ["t.nwk"],
    "convert": ["t.nwk"],
    "stats": ["t.nwk"],
    "distance": ["t.nwk", "t.nwk --summary", "t.nwk --condensed"],
    "nearest": ["t.nwk", "t.nwk --radius 4"],
    "paired": ["t.nwk --lag 1"],
    "consensus": ["t.nwk --splits side.tsv", "rooted.nwk --method ccd1"],
    "support": ["one.nwk t.nwk --method ic"],
    "splits": ["t.nwk", "t.nwk t.nwk --clade t1,t2", "t.nwk --clade t1,t2 --missing pairwise"],
    "topologies": ["t.nwk"],
    "diff": ["one.nwk one.nwk"],
    "plot": ["one.nwk -o main.png"],
    "bootstop": ["t.nwk --every 4"],
    "rogues": ["t.nwk"],
    "stability": ["t.nwk"],
    "prune": ["t.nwk --drop t1"],
    "root": ["t.nwk --outgroup t1"],
    "collapse": ["t.nwk --length 0"],
    "concordance": ["one.nwk t.nwk --genes side.tsv", "one.nwk t.nwk --shares side.tsv"],
    "compare": ["t.nwk t.nwk"],
    "plausibility": ["one.nwk t.nwk --taxa-report side.tsv"],
    "diversity": ["t.nwk", "t.nwk --scores scores.txt"],
    "treespace": ["t.nwk"],
    "converge": [
        "t.nwk t.nwk",
        "t.nwk t.nwk --splits side.tsv",
        "t.nwk --log run.log --parameters side.tsv",
        "--log run.log",
    ],
    "report": ["t.nwk", "t.nwk --log run.log"],
    "simulate": [""],
    "doctor": [""],
}


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"at {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"python {name}({parameter.name}{default}) {position}"


def python_facts():
    for name in gp.__all__:
        yield f"python {name}"
        value = getattr(gp, name)
        if inspect.isfunction(value):
            yield from _parameters(name, value)
        elif not issubclass(value, BaseException):
            fields = (
                [field.name for field in dataclasses.fields(value)]
                if dataclasses.is_dataclass(value)
                else []
            )
            for member in (
                member for member in {*dir(value), *fields} if not member.startswith("_")
            ):
                yield f"python {name}.{member}"
                if inspect.isfunction(method := getattr(value, member, None)):
                    yield from _parameters(f"{name}.{member}", method)


def instance_facts():
    """Attributes that only an instance has."""
    for member in vars(gp.consensus(gp.parse_trees("(A,B,(C,D));" * 2))):
        if not member.startswith("_"):
            yield f"python Consensus.{member}"


def flag_facts():
    for command in COMMANDS:
        for flag, action in command_parser(command)._option_string_actions.items():
            yield f"flag {command} {flag} = {action.default!r}"
            yield from (f"flag {command} {flag} {choice}" for choice in action.choices or ())


def write_inputs(folder):
    """The files that `RUNS` read."""
    trees = gp.parse_trees(gp.simulate(taxa=8, trees=8).to_newick())
    trees.write(folder / "t.nwk")
    trees[0].write(folder / "one.nwk")
    gp.root(trees, outgroup="t1").write(folder / "rooted.nwk")
    (folder / "scores.txt").write_text("5\n" * 8)
    (folder / "run.log").write_text("state\trate\n0\t1\n1\t3\n2\t2\n")


def output_facts():
    """Runs every command, in the current folder."""
    write_inputs(Path())
    for command in COMMANDS:
        for words in RUNS[command]:
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert main([command, "--json", "-q", "-o", "main.tsv", *words.split()]) == 0, (
                    command
                )
            name = f"{command} {words}".strip()
            for key, value in json.loads(out.getvalue()).items():
                yield f"json {name}: {key}"
                if isinstance(value, list) and value and isinstance(value[0], dict):
                    yield from (f"json {name}: {key}[].{inner}" for inner in value[0])
            for table in sorted(Path().glob("*.tsv")):
                header = table.read_text("utf-8").splitlines()[0].split("\t")
                yield from (
                    f"column {name}: {table.stem} {k} {title}"
                    for k, title in enumerate(header)
                    if header[1:]
                )
                table.unlink()


def facts():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return {*python_facts(), *instance_facts(), *flag_facts(), *output_facts()}


def recorded():
    return set(RECORD.read_text("utf-8").splitlines()) if RECORD.exists() else set()


if __name__ == "__main__":
    RECORD.write_text("".join(f"{fact}\n" for fact in sorted(facts() | recorded())), "utf-8")
