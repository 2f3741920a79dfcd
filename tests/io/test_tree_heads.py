"""What stands before a tree: the TREE command, its name, and the marks in comments."""

import io
import random

import pytest

import gpuphylo as gp
from gpuphylo.io import chunks
from gpuphylo.io.generations import Runs
from gpuphylo.trees.metadata import ROOTED, UNROOTED, UNSTATED
from gpuphylo.trees.treeset import forest_of

TREE = "((A:2,B:2):2,(C:2,D:2):2);"
ROOTINGS = {"": UNSTATED, "[&R]": ROOTED, "[&r ]": ROOTED, "[&U]": UNROOTED, "[&u\t]": UNROOTED}
WEIGHTS = {"": 1, "[&W 3]": 3, "[&w=1/4]": 0.25}
RATES = {"": 1, "[&clockrate=2]": 2, "[& ClockRate = 0.5]": 0.5}
REMARKS = ["", "[&Rate=2]", "[&Ux]", "[R]", "[&Width 5]", "[&colour=red]", "[a [nested] one]", "[]"]
NAMES = {"STATE_0": "STATE_0", "gen.10": "gen.10", "a-b": "a-b", "'x y'": "x y", "n" * 101: None}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_nexus", [False, True])
def test_each_tree_gets_its_own_name_and_marks(monkeypatch, seed, is_nexus):
    rng = random.Random(seed)
    monkeypatch.setattr(chunks, "CHUNK_BYTES", rng.choice([50, 700, 1 << 20]))
    lines = []
    expected = []
    for _ in range(80):
        rooting, weight, rate = (rng.choice(list(one)) for one in (ROOTINGS, WEIGHTS, RATES))
        name = rng.choice(list(NAMES))
        comments = [rooting, weight, rate, rng.choice(REMARKS)]
        rng.shuffle(comments)
        if is_nexus:
            keyword = rng.choice(["tree ", "TREE\t", "  Tree\n", "[first] tree ", "tree * "])
            comments.insert(rng.randrange(5), rng.choice(["=", " = ", "= ="]))
            comments.insert(0, keyword + name)
        lines.append(rng.choice(["", " "]).join(comments) + TREE)
        read_name = (NAMES[name] or name) if is_nexus else None
        expected.append((read_name, ROOTINGS[rooting], WEIGHTS[weight], 2 / RATES[rate]))
    text = "\n".join(["#NEXUS begin trees;", *lines, "end;"] if is_nexus else lines)
    trees = gp.read_trees(io.BytesIO(text.encode()), threads=rng.choice([1, 3]))
    records = forest_of(trees).metadata.records
    lengths = [tree.lengths[0] for tree in trees]
    found = zip(records["name"], records["rooting"], records["weight"], lengths, strict=True)
    assert list(found) == expected


@pytest.mark.parametrize("comment", ["[1]", "[&R][x]", "[&lnP=-3]"])
def test_a_comment_before_a_tree_keeps_its_file_from_being_replaced(tmp_path, comment):
    path = tmp_path / "t.nwk"
    path.write_text(f"{TREE}{comment}{TREE}\n")
    with pytest.raises(gp.InputError, match="would lose comments"):
        gp.read_trees(path).write(path)


def test_a_chunk_may_hold_any_number_of_trees():
    assert len(gp.read_trees(io.BytesIO(b"(A,B[;],C);" * 20_000))) == 20_000


@pytest.mark.parametrize("seed", range(40))
def test_samples_added_together_get_the_runs_of_those_added_singly(seed):
    rng = random.Random(seed)
    generations = [0]
    for _ in range(200):
        last = generations[-1] or 0
        choices = [last + 10, last, max(last - 30, 0), 0, None]
        generations += rng.choices(choices, [200, 1, 2, 1, seed % 2])
    singly = Runs()
    for generation in generations:
        singly.add(generation)
    together = Runs()
    step = rng.randint(1, 30)
    for start in range(0, len(generations), step):
        together.add_all(generations[start : start + step])
    assert (together.run_of, together.sample_of) == (singly.run_of, singly.sample_of)
    assert together.sizes == singly.sizes
