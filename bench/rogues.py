"""Rogue taxa beside RogueNaRok on the same cores."""

import json
from functools import partial
from pathlib import Path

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
    timed,
)
from bench.peers import peer, run_in_folder
from gpuphylo.parallel import thread_count


def roguenarok(path: Path, *options: object) -> tuple[float, float]:
    """Its first and last RBIC."""
    command = [
        peer("roguenarok-parallel"),
        "-T",
        max(thread_count(None), 2),
        "-i",
        path,
        "-n",
        "x",
        *options,
    ]
    rows = run_in_folder(command, "RogueNaRok_droppedRogues.x").splitlines()
    return float(rows[1].split()[-1]), float(rows[-1].split()[-1])


def command(*words: object):
    return process([*GPUPHYLO, *words, "--device", "cpu", "--json"])


def main() -> None:
    print_machine()
    targets, rows, last = Targets(), [], {}
    small, large = input_file("boot500"), input_file("boot2500")

    def warm() -> None:
        result = gp.find_rogues(gp.read_trees(small), device="cpu")
        last["ours"] = result.initial, result.final

    def whole() -> None:
        run = command("rogues", large, "-q")
        last["ours"], last["memory"] = (
            tuple(map(json.loads(run.stdout).get, ("initial", "final"))),
            run.megabytes,
        )

    for name, ours, path, least, rounds in (
        ("boot500, warm", warm, small, 5, 3),
        ("boot2500, whole command", whole, large, 15, 2),
    ):
        ours()
        mine, theirs = race(
            rounds, ours, partial(lambda p: last.update(theirs=roguenarok(p)), path)
        )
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

    names = (
        "raxml_150.bs",
        "raxml_H3.bs",
        "booster_primates.boot.nw.gz",
        "mrbayes_fairywrens.run1.t",
        "beast1_pythonidae.trees",
    )
    rows = []
    for path in [input_file("boot350"), *(REAL / name for name in names if REAL.is_dir())]:
        trees, plain = gp.read_trees(path), input_file("boot350").with_name("plain.nwk")
        # RogueNaRok takes only unrooted Newick with plain names.
        plain.write_text(
            "\n".join(
                gp.consensus(tree)
                .to_newick()
                .replace(" ", "_")
                .replace("'", "")
                .replace(")100", ")")
                for tree in trees
            )
            + "\n"
        )
        gp.find_rogues(trees[:20], method="thorough")
        seconds, result = timed(partial(gp.find_rogues, trees, method="thorough", device="cpu"))
        theirs = roguenarok(plain, "-s", "2")[1]
        verdict = targets.check(path.name, round(result.final, 6) >= theirs and seconds < 30)
        rows.append(
            [
                path.name,
                f"{gp.find_rogues(trees).final:.6f}",
                f"{theirs:.6f}",
                f"{result.final:.6f}",
                seconds,
                verdict,
            ]
        )
    print_table(
        ["Final RBIC", "sta", "RogueNaRok -s 2", "thorough", "Seconds", "No lower, under 30 s"],
        rows,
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
