"""The quick parser of plain trees, beside the general one."""

import io
import math
import random
import warnings

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.io.newick import _parse
from gpuphylo.trees.treeset import forest_of
from tests.oracles import naive

LENGTHS = ["0.5", "0.12345678", "9.5", "1.5e-02", "12.25", "-0.1", "3", "0.1234567890123456789"]
LENGTHS += ["9.99999999999999", "0.000000000000001", "9007199254740993", "1.", ".5"]


def plain_tree(rng):
    sizes = rng.choice([[1, 2], [7, 8, 9], [15, 16, 17, 33], [62, 63, 64, 65]])
    names = [f"t{k}".ljust(rng.choice(sizes), "é" if k == 3 else "x") for k in range(40)]
    has_lengths = rng.random() < 0.6

    def written(node):
        inner = f"({','.join(map(written, node.children))})" if node.children else ""
        label = rng.choice(["", "", "95", "0.5/99"]) if node.children else node.name
        length = f":{rng.choice(LENGTHS)}" if has_lengths and rng.random() < 0.9 else ""
        return inner + label + length

    if rng.random() < 0.2:  # ladders have long runs of brackets
        left = "(" * 19 + names[0] + "".join(f",{name})" for name in names[1:20])
        return "".join(f"({name}," for name in names[20:]) + left + ")" * 20
    return written(naive.random_tree(rng, names[: rng.randint(2, 40)], polytomy=0.2))


def outcome(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            forest = forest_of(gp.read_trees(io.BytesIO(text.encode()), threads=1))
        except gp.InputError as error:
            return str(error)
    table = forest.node_table
    labels = table.texts("label", np.arange(len(table.nodes)))
    said = [str(warning.message) for warning in caught]
    return forest.taxa, table.nodes.tolist(), table.lengths.tobytes(), labels, said


@pytest.mark.parametrize("seed", range(4))
def test_both_parsers_give_the_same_trees_and_the_same_faults(monkeypatch, seed):
    rng = random.Random(seed)
    parse_trees = _parse.parse_trees

    def general_parser_alone(text, starts, stops, is_tnt, needs_bracket, halt, *rest):
        never = 2**60
        halt = never if halt < 0 else halt
        return parse_trees(text, starts, stops, is_tnt, needs_bracket, halt, *rest)

    faults = 0
    for _ in range(150):
        text = "".join(f"{plain_tree(rng)};\n" for _ in range(2))
        if rng.random() < 0.6:
            at = rng.randrange(len(text))
            piece = rng.choice(["", *"(),:; '#{\n", "[c]", "t1x", "::", "),(", "e"])
            text = text[:at] + piece + text[at + rng.choice([0, 1, 1, 9999]) :]
        found = outcome(text)
        with monkeypatch.context() as patch:
            patch.setattr(_parse, "parse_trees", general_parser_alone)
            assert outcome(text) == found, text
        faults += isinstance(found, str)
    assert 10 < faults < 100


def test_lengths_are_the_nearest_doubles():
    rng = random.Random(0)
    typed = [f"{rng.uniform(0, 10):.{digits}f}" for digits in range(19) for _ in range(60)]
    typed += [f"{10 ** rng.uniform(-30, 30):.{k}e}" for k in range(17) for _ in range(30)]
    typed += LENGTHS
    leaves = ",".join(f"t{k}:{length}" for k, length in enumerate(typed))
    *lengths, root = forest_of(gp.parse_trees(f"({leaves});")).node_table.lengths
    assert lengths == list(map(float, typed))
    assert math.isnan(root)


@pytest.mark.parametrize("tree", ["(A,B,(C,A))", "(A,A)", "(a_b,C,'a b')", "(A, B, A)"])
def test_a_repeated_taxon_is_found_in_any_spelling(tree):
    with pytest.raises(gp.InputError, match=r"tree 3.* is repeated"):
        gp.parse_trees(f"(A,B,C);(a_b,A,B);{tree};")
