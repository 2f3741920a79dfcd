"""Rogue taxa beside RogueNaRok on the same cores."""

import json
from functools import partial

import gpuphylo as gp
from bench.common import (
    GPUPHYLO,
    REAL,
    Targets,
    input_file,
    print_machine,
    print_table,
    process,
    race,
    require,
)
from bench.published.peers import roguenarok


def command(*words: object):
    return process([*GPUPHYLO, *words, "--device", "cpu", "--json"])


def main() -> None:
    print_machine()
    targets = Targets()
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
        rows.append(
            [
                f"STA, {name}",
                mine,
                theirs,
                f"{theirs / mine:.1f}x",
                f"{least}x: {targets.check(name, theirs / mine >= least)}",
            ]
        )
    print_table(["Job", "gpuphylo (s)", "RogueNaRok (s)", "Ratio", "Target"], rows)
    print(
        f"Peak memory on boot2500: {last['memory']:.0f} MB "
        f"({targets.check('memory', last['memory'] < 1000)}).\n"
    )

    if REAL.is_dir():
        seconds = min(command("stability", REAL / "raxml_150.bs").seconds for _ in range(2))
        print(
            f"Both stability indices of raxml_150.bs, whole command: {seconds:.2f} s "
            f"({targets.check('stability', seconds < 10)})."
        )
    targets.finish()


if __name__ == "__main__":
    main()
