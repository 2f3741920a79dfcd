"""Concordance of genes that hold several individuals of a species."""

import itertools
import random
import re

import numpy as np
import pandas
import pytest

import gpuphylo as gp
from tests.helpers import DATA, load
from tests.oracles import naive
from tests.oracles.naive import shows


@pytest.mark.parametrize("seed", range(5))
def test_shares_of_individuals_equal_a_count_of_all_picks(seed):
    rng = random.Random(seed)
    species = naive.taxon_names(4 + seed)
    species_of = {f"{name}_{k}": name for name in species for k in range(rng.randrange(1, 4))}
    tree = naive.random_tree(rng, species)
    genes = [
        naive.random_tree(rng, [x for x in species_of if k == 0 or rng.random() < 0.8], 0.15)
        for k in range(12)
    ]
    result = gp.concordance(load([tree]), load(genes), species=species_of)
    for row in result.shares_frame().itertuples():
        branch = result.branches[row.branch - 1]
        gene = genes[row.tree]
        first, second = (set(x.split(",")) for x in (branch.alternative1, branch.alternative2))
        clade = set(branch.taxa)
        groups = [clade & second, clade & first, first & second, set(species) - first - second]
        held = [[x for x in naive.leaves(gene) if species_of[x] in group] for group in groups]
        splits = naive.splits(gene)
        picks = [
            [shows(splits, *q) for q in ((a, b, c, d), (b, c, a, d), (a, c, b, d))]
            for a, b, c, d in itertools.product(*held)
        ]
        assert row.quartets == len(picks)
        wanted = np.mean(picks, axis=0) if picks else [np.nan] * 3
        assert [row.q1, row.q2, row.q3] == pytest.approx(wanted, nan_ok=True)


@pytest.mark.parametrize(
    ("genes", "stem", "score"),
    [
        ("expected/pops.nwk", "pops", 31_136 / 38_454),
        ("expected/pops_gaps.nwk", "pops_gaps", 13_421 / 16_142),
        ("real/genes_1kp.tre", "genes_1kp.map", None),
    ],
)
def test_individuals_equal_astral(find, genes, stem, score):
    own = "expected/pops" if score else "expected/genes_1kp"
    tree = gp.read_trees(find(f"{own}.species.nwk"))
    result = gp.concordance(tree, gp.read_trees(find(genes)), species=str(find(f"{own}.map")))
    astral = naive.parse(find(f"expected/{stem}.astral.t2.nwk").read_text())
    labels = naive.split_labels(astral)
    everyone = naive.leaves(astral)
    assert score is None or result.quartet_score == pytest.approx(score, rel=1e-12)
    for row in result.branches:
        label = labels.get(frozenset(row.taxa)) or labels[everyone - set(row.taxa)]
        theirs = {key: float(value) for key, value in re.findall(r"(\w+)=([^;\]]+)", label)}
        assert [row.q1, *sorted([row.q2, row.q3]), row.en, row.pp] == pytest.approx(
            [theirs["q1"], *sorted([theirs["q2"], theirs["q3"]]), theirs["EN"], theirs["pp1"]]
        )
    sizes = {node.name: node.length for node in naive.walk(astral) if not node.children}
    assert result.leaf_lengths == pytest.approx({k: x for k, x in sizes.items() if x is not None})


@pytest.mark.filterwarnings("ignore:.*not in the species tree")
def test_four_groups_give_twissts_weights(cli, tmp_path):
    (tmp_path / "four.tre").write_text("((A,B),C,D);")
    genes = DATA / "expected/pops.nwk"
    cli("concordance", "four.tre", genes, "--species-pattern", "(.)_", "--shares", "shares.tsv")
    found = pandas.read_table(tmp_path / "shares.tsv")
    theirs = pandas.read_table(DATA / "expected/pops.twisst4.tsv", comment="#").to_numpy()
    weights = found[["q1", "q3", "q2"]].mul(found.quartets, axis=0)
    assert found.tree.tolist() == list(range(1, 31))
    assert np.allclose(weights, theirs)


@pytest.mark.parametrize(
    "text",
    [
        "A:a1,a2\nB:b\nC:c\nD:d\n",
        "A 2 a1 a2\nB 1 b\nC 1 c\nD 1 d\n",
        "Individual;Species\na1;A\na2;A\n\nb;B\nc;C\nd;D\n",
    ],
)
def test_maps_of_individuals(tmp_path, text):
    (tmp_path / "map").write_text(text)
    tree = gp.parse_trees("((A,B),C,D);")
    genes = gp.parse_trees("((a1,b),c,(a2,d));")
    row = gp.concordance(tree, genes, species=tmp_path / "map").branches[0]
    assert sorted([row.q1, row.q2, row.q3]) == [0, 0.5, 0.5]
    with pytest.raises(gp.InputError, match="tree 1: --species gives no species for 'a3'"):
        gp.concordance(tree, gp.parse_trees("((a3,b),c,d);"), species=tmp_path / "map")


def test_a_gene_that_leaves_a_branch_unresolved_does_not_conflict_with_it():
    rng = random.Random(5)
    taxa = naive.taxon_names(7)
    genes = [naive.random_tree(rng, rng.sample(taxa, 6), polytomy=0.6) for _ in range(80)]
    result = gp.concordance(load([naive.random_tree(rng, taxa)]), load(genes))
    verdicts = result.genes_frame()
    for row in result.branches:
        unresolved = 0
        for gene, verdict in zip(genes, verdicts[f"branch_{row.branch}"], strict=True):
            held = naive.leaves(gene)
            side = held - set(row.taxa) if min(held) in row.taxa else held & set(row.taxa)
            fits = all(naive.compatible(side, split) for split in naive.splits(gene))
            unresolved += fits and verdict == "other"
        assert row.unresolved_n == unresolved > 0
