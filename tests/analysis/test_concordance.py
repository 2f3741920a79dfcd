import itertools
import json
import random
import re
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import DATA, load
from tests.oracles import naive
from tests.oracles.naive import shows


def random_genes(rng, taxa):
    def gene():
        names = rng.sample([*taxa, "stranger"], rng.randrange(3, len(taxa) + 2))
        return naive.random_tree(rng, names, polytomy=0.2, unary=0.1)

    return [gene() for _ in range(25)]


@pytest.mark.filterwarnings("ignore:.*'stranger'")
@pytest.mark.parametrize("seed", range(14))
def test_counts_equal_sets(seed):
    rng = random.Random(seed)
    taxa = naive.taxon_names(5 + seed // 2)
    species = naive.random_tree(rng, taxa, polytomy=0.25 * (seed % 2), unary=0.1)
    genes = [species, *random_genes(rng, taxa)]
    everyone = frozenset(taxa)
    result = gp.concordance(load([species]), load(genes))
    own = naive.splits(species)
    held = [everyone & set(naive.leaves(gene)) for gene in genes]
    splits = [naive.splits(gene, keep=kept) for gene, kept in zip(genes, held, strict=True)]
    assert len(result.branches) == len(own)
    sides = {side for s in [*own, *(frozenset([t]) for t in taxa)] for side in (s, everyone - s)}
    table = result.genes_frame()
    for row in result.branches:
        clade = frozenset(row.taxa)
        is_binary = all(
            any(s < half and half - s in sides for s in sides) for half in (clade, everyone - clade)
        )
        assert (row.gn is not None) == is_binary
        if not is_binary:
            continue
        first, second = (
            frozenset(text.split(",")) for text in (row.alternative1, row.alternative2)
        )
        groups = [clade & second, clade & first, first & second, everyone - first - second]
        assert all(group in sides for group in groups)
        verdicts = []
        shares = np.zeros(3)
        for kept, found in zip(held, splits, strict=True):
            if not all(group & kept for group in groups):
                verdicts.append("uninformative")
                continue
            has = [
                pairing & kept in found or kept - pairing in found
                for pairing in (clade, first, second)
            ]
            verdicts.append(
                ("concordant", "alternative1", "alternative2", "other")[[*has, True].index(True)]
            )
            quartets = itertools.product(*(group & kept for group in groups))
            shares += np.mean(
                [
                    [shows(found, *q) for q in ((a, b, c, d), (b, c, a, d), (a, c, b, d))]
                    for a, b, c, d in quartets
                ],
                axis=0,
            )
        assert table[f"branch_{row.branch}"].tolist() == verdicts
        counts = [
            verdicts.count(word) for word in ("concordant", "alternative1", "alternative2", "other")
        ]
        assert [row.gcf_n, row.gdf1_n, row.gdf2_n, row.gdfp_n, row.gn] == [*counts, sum(counts)]
        assert [row.q1, row.q2, row.q3, row.en] == pytest.approx(
            [*shares / shares.sum(), shares.sum()]
        )
    resolved = [
        shows(own, *quartet)
        for kept, found in zip(held, splits, strict=True)
        for a, b, c, d in itertools.combinations(kept, 4)
        for quartet in ((a, b, c, d), (a, c, b, d), (a, d, b, c))
        if shows(found, *quartet)
    ]
    assert result.quartet_score == pytest.approx(np.mean(resolved))


@pytest.mark.parametrize(
    ("name", "score"),
    [("", 339_023_690 / 378_936_182), (".collapsed10", 326_972_173 / 354_167_087)],
)
def test_the_1kp_genes_equal_iqtree_and_astral(public, name, score):
    genes = gp.read_trees(public / "real/genes_1kp.tre")
    stem = public / f"expected/genes_1kp{name}"
    species = gp.read_trees(public / "expected/genes_1kp.reference.nwk")
    result = gp.concordance(
        species, gp.collapse(genes, support=10) if name else genes, outgroup="Uronema_sp"
    )
    assert result.quartet_score == pytest.approx(score, rel=1e-12)
    ids, quartets, tests = (
        naive.parse(Path(f"{stem}.{end}").read_text())
        for end in ("iqtree.cf.branch", "astral.t2.nwk", "astral.t10.nwk")
    )
    lengths = naive.split_lengths(quartets)
    everyone = frozenset(species.taxa)
    ids, quartets, tests = map(naive.split_labels, (ids, quartets, tests))
    stats = {
        row[0]: row
        for row in map(str.split, Path(f"{stem}.iqtree.cf.stat").read_text().splitlines())
    }
    assert len(result.branches) == 100
    for row in result.branches:
        split = frozenset(row.taxa) if frozenset(row.taxa) in ids else everyone - set(row.taxa)
        _, gcf, gcf_n, _, gdf1, _, gdf2, _, gdfp, gn, *_ = map(float, stats[ids[split]])
        assert (row.gcf_n, {row.gdf1_n, row.gdf2_n}, row.gdfp_n, row.gn) == (
            gcf_n,
            {gdf1, gdf2},
            gdfp,
            gn,
        )
        assert row.gcf == pytest.approx(gcf, abs=0.0101)
        theirs = {
            key: float(value) for key, value in re.findall(r"(\w+)=([^;\]]+)", quartets[split])
        }
        ours = [row.q1, *sorted([row.q2, row.q3]), row.en, row.pp, row.length]
        expected = [
            theirs["q1"],
            *sorted([theirs["q2"], theirs["q3"]]),
            theirs["EN"],
            theirs["pp1"],
            lengths[split],
        ]
        assert ours == pytest.approx(expected, abs=1e-6)
        assert row.polytomy_p == pytest.approx(float(tests[split]), abs=1e-5)


def test_the_command_its_side_outputs_and_its_messages(cli):
    Path("s.nwk").write_text("((A,B),C,(D,(E,F,G)));")
    Path("g.nwk").write_text("((A,B),C,(D,E));((A,C),B,(D,X));")
    outcome = cli(
        "concordance",
        "s.nwk",
        "g.nwk",
        "--genes",
        "g.tsv",
        "--annotated",
        "a.nex",
        "--plot",
        "p.svg",
    )
    rows = [line.split("\t") for line in outcome.out.splitlines()]
    assert rows[1][:8] == ["1", "A,B", "50.0", "1", "0", "1", "0", "2"]
    assert rows[2] == ["2", "E,F,G", *[""] * 16]
    assert "pruned from the genes: 'X'" in outcome.err
    assert Path("g.tsv").read_text().splitlines()[2].split("\t")[7:] == [
        "alternative2",
        "uninformative",
        "g.nwk",
        "0",
    ]
    assert np.nanmax(gp.read_trees("a.nex")[0].annotations["gcf"]) == 100
    assert json.loads(cli("concordance", "s.nwk", "g.nwk", "--json").out)["branches"][1][
        "taxa"
    ] == ["E", "F", "G"]
    for words in (("consensus",), ("support", "s.nwk")):
        assert "gpuphylo concordance" in cli(*words, "g.nwk", code=2).err
    Path("g.nwk").write_text("((A,B),A,(D,E));")
    assert (
        "multi-copy gene trees are not supported"
        in cli("concordance", "s.nwk", "g.nwk", code=2).err
    )


@pytest.mark.parametrize("genes", ["(A,B,C,D,E);" * 2, "(A,B,C,D);(A,B,C,E);"])
def test_no_sentence_has_nan(cli, genes):
    Path("genes.nwk").write_text(genes)
    Path("star.nwk").write_text("(A,B,C,D,E);")
    assert "nan" not in cli("concordance", "star.nwk", "genes.nwk").err
    assert "nan" not in cli("support", "star.nwk", "star.nwk").err


def test_concordance_warns_of_what_treeio_cannot_read(cli):
    words = (
        "concordance",
        DATA / "summaries/species.nwk",
        DATA / "summaries/loci.nwk",
        "--annotated",
    )
    assert "treeio" in cli(*words, "out.nex").err
    assert "treeio" not in cli(*words, "out.nwk").err
