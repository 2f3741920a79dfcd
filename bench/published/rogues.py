"""Rogue taxa beside RogueNaRok on the same cores."""

import json
from functools import partial

import gpuphylo as gp
from bench.common import (
    GPUPHYLO,
    REAL,
    Process,
    input_file,
    process,
    race,
    require,
)
from bench.published.peers import roguenarok
from bench.results import Results, Table, Target, report


def command(*words: object) -> Process:
    return process([*GPUPHYLO, *words, "--device", "cpu", "--json"])


def results() -> Results:
    rows = []
    last = {}
    small, medium, large = map(input_file, ("boot500", "boot350", "boot2500"))

    def warm(path, **options) -> None:
        result = gp.find_rogues(gp.read_trees(path), device="cpu", **options)
        last["ours"] = result.initial, result.final

    def peer(path, *options) -> None:
        last["theirs"] = roguenarok(path, *options)

    def whole() -> None:
        run = command("rogues", large, "-q")
        last["ours"] = tuple(map(json.loads(run.stdout).get, ("initial", "final")))
        last["memory"] = run.megabytes

    greedy = partial(warm, medium, consensus="greedy"), partial(peer, medium, "-c", "MRE")
    for name, ours, other, least, rounds in (
        ("boot500, warm", partial(warm, small), partial(peer, small), 5, 3),
        ("boot2500, whole command", whole, partial(peer, large), 15, 2),
        ("greedy consensus, boot350, warm", *greedy, 5, 1),
    ):
        ours()
        mine, theirs = race(rounds, ours, other)
        require(
            abs(last["ours"][0] - last["theirs"][0]) < 1e-6
            and abs(last["ours"][1] - last["theirs"][1]) < 0.004,
            name,
        )
        rows.append([f"STA, {name}", mine, theirs, f"{theirs / mine:.1f}x"])
        yield Target(f"{name}: {least}x as quick", theirs / mine >= least)
    yield Table(["Job", "gpuphylo (s)", "RogueNaRok (s)", "Ratio"], rows)
    yield f"Peak memory on boot2500: {last['memory']:.0f} MB."
    yield Target("boot2500: under 1000 MB", last["memory"] < 1000)

    if REAL.is_dir():
        seconds = min(command("stability", REAL / "raxml_150.bs").seconds for _ in range(2))
        yield f"Both stability indices of raxml_150.bs, whole command: {seconds:.2f} s."
        yield Target("stability: under 10 s", seconds < 10)


if __name__ == "__main__":
    report(results())
