"""Tips that are named by sample, genes in files of their own, and several individuals."""

import itertools
import random
import re

import numpy as np
import pandas
import pytest

import gpuphylo as gp
from tests.helpers import load
from tests.oracles import naive
from tests.oracles.naive import shows

SAMPLES = "((s1,s2),s3,(s4,s5));\n"
SPECIES = "((A,B),C,(D,'E e'));\n"
ROWS = [("s1", "A"), ("s2", "B"), ("s3", "C"), ("s4", "D"), ("s5", "E e")]


def table(separator, head="", end="\n"):
    return head + "".join(f'{old}{separator}"{new}"{end}' for old, new in ROWS)


@pytest.mark.parametrize(
    "text",
    [
        *(table(separator) for separator in "\t,; "),
        table(",", "\ufeffSample,Species\r\n", "\r\n"),
        table(";", "Samples of 2020\n;\nsample;species\n", ";;\n\n"),
        table("\t") * 2,
        table(",", "sample,species,site\n", ",Peru\n"),
    ],
)
def test_a_table_renames_however_it_was_saved(cli, tmp_path, text):
    (tmp_path / "g.tre").write_text(SAMPLES)
    (tmp_path / "names.csv").write_bytes(text.encode())
    assert cli("convert", "g.tre", "--rename", "names.csv").out == SPECIES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(",") + "s1,Z\n", "line 6: 's1' goes to 'Z', but on line 1 to 'A'"),
        (table(",") + "s6,Y,Z\n", "line 6: it has 3 cells"),
        ("s1,A\ns2,A\n", "g.tre, tree 1.*would all be named 'A'.*--species"),
        ("", "two are needed"),
    ],
)
def test_a_bad_table_is_refused(cli, tmp_path, text, message):
    (tmp_path / "g.tre").write_text(SAMPLES)
    (tmp_path / "names.csv").write_text(text)
    assert re.search(message, cli("convert", "g.tre", "--rename", "names.csv", code=2).err)


def test_renaming_reaches_every_file_of_a_command(cli, tmp_path):
    (tmp_path / "a.tre").write_text("((A_1,B_1),C_1,(D_1,E));")
    (tmp_path / "b.tre").write_text("((A_2,C_7),B_2,(D_9,E));")
    found = cli("distance", "a.tre", "--against", "b.tre", "--rename-pattern", "(.)_")
    assert found.out.split()[-1] == "2"
    assert "1 name stays as before: 'E'" in found.err
    assert "in brackets" in cli("info", "a.tre", "--rename-pattern", "._", code=2).err


def test_python_renames_by_a_mapping_or_a_function(tmp_path):
    (tmp_path / "g.tre").write_text(SAMPLES)
    assert gp.read_trees(tmp_path / "g.tre", rename=dict(ROWS)).to_newick() == SPECIES
    assert gp.parse_trees(SAMPLES, rename=str.upper).taxa == ("S1", "S2", "S3", "S4", "S5")
    with pytest.raises(gp.InputError, match="gives 's1' the name 2"):
        gp.parse_trees(SAMPLES, rename=len)


@pytest.fixture
def gene_files(tmp_path):
    """Enough to be parsed together, with some among them that must be read by themselves."""
    rng = random.Random(4)
    trees = [naive.newick(tree) for tree in naive.forest(rng, 7, 25, lengths=True)]
    texts = [*trees[:9], f"#NEXUS\nbegin trees; tree x = {trees[9]} end;", *trees[10:23]]
    texts.append("\n".join(trees[23:]))
    for k, text in enumerate(texts):
        (tmp_path / f"g{k:02}.tre").write_text(text)
    return [f"g{k:02}.tre" for k in range(len(texts))], trees


def test_many_files_give_what_one_file_gives(cli, gene_files):
    files, trees = gene_files
    found = gp.read_trees(*files, name_by_file=True)
    assert found.to_newick() == gp.parse_trees(trees).to_newick()
    assert list(found.names) == [*(file[:3] for file in files[:-1]), "g23:1", "g23:2"]
    assert list(found.files) == [*files, files[-1]]


def test_a_fault_among_many_files_names_its_own(cli, tmp_path, gene_files):
    (tmp_path / "g15.tre").write_text("((A,B),A,(C,D));")
    message = cli("info", *gene_files[0], code=2).err
    assert re.search("g15.tre, tree 1.*'A' is repeated.*paralogs", message)


@pytest.mark.parametrize(
    "command", ["stats", "nearest -k 1", "treespace", "distance --summary", "plausibility g00.tre"]
)
def test_tables_of_trees_say_which_file_each_is_from(cli, tmp_path, gene_files, command):
    cli(*command.split(), *gene_files[0], "-o", "table.tsv")
    found = pandas.read_table(tmp_path / "table.tsv")
    files = np.array([*gene_files[0], "g23.tre"])
    assert found.file.tolist() == files.tolist()
    if "neighbour" in found:
        assert found.neighbour_file.tolist() == files[found.neighbour - 1].tolist()


def test_convert_strips_what_is_asked(cli, tmp_path):
    (tmp_path / "g.tre").write_text("((A:1,B[&x=1]:2)90:3,C:1,D:1);")
    assert cli("convert", "g.tre", "--strip", "labels,annotations").out == (
        "((A:1.0,B:2.0):3.0,C:1.0,D:1.0);\n"
    )
    cli("convert", "g.tre", "--strip", "lengths", "-o", "g.nex")
    assert "((1,2[&x=1])90.0,3,4);" in (tmp_path / "g.nex").read_text()
    assert "colours" in cli("convert", "g.tre", "--strip", "colours", code=2).err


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
def test_individuals_equal_astral(public, genes, stem, score):
    own = public / "expected" / ("pops" if score else "genes_1kp")
    tree = gp.read_trees(f"{own}.species.nwk")
    result = gp.concordance(tree, gp.read_trees(public / genes), species=f"{own}.map")
    astral = naive.parse((public / f"expected/{stem}.astral.t2.nwk").read_text())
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
def test_four_groups_give_twissts_weights(cli, public, tmp_path):
    (tmp_path / "four.tre").write_text("((A,B),C,D);")
    genes = public / "expected/pops.nwk"
    cli("concordance", "four.tre", genes, "--species-pattern", "(.)_", "--shares", "shares.tsv")
    found = pandas.read_table(tmp_path / "shares.tsv")
    theirs = pandas.read_table(public / "expected/pops.twisst4.tsv", comment="#").to_numpy()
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
