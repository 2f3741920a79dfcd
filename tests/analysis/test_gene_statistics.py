"""`stats`, long branches and monophyly, against plain versions and against other programs."""

import itertools
import json
import math
import random
import statistics

import numpy as np
import pandas
import pytest

import gpuphylo as gp
from tests.helpers import clock_trees, dendropy, genes_with_a_long_branch, load, unload
from tests.oracles import naive


def with_lengths(rng, names, **style):
    tree = naive.random_tree(rng, names, **style)
    for node in naive.walk(tree)[:-1]:
        node.length = rng.expovariate(1) ** 3
    return tree


def paths(tree):
    lengths = naive.split_lengths(tree)
    return {
        (a, b): sum(length for side, length in lengths.items() if (a in side) != (b in side))
        for a, b in itertools.product(naive.leaves(tree), repeat=2)
    }


def naive_statistics(tree, rooted):
    taxa = naive.leaves(tree)
    between = paths(tree)
    lengths = naive.split_lengths(tree, rooted)
    splits = naive.splits(tree, rooted)
    (a, b), diameter = max(between.items(), key=lambda item: item[1])
    if rooted:
        depths = [sum(x for side, x in lengths.items() if taxon in side) for taxon in taxa]
    else:
        depths = [max(between[a, taxon], between[b, taxon]) - diameter / 2 for taxon in taxa]
    means = [sum(between[one, other] for other in taxa) for one in taxa]
    return {
        "taxa": len(taxa),
        "resolution": len(splits) / (len(taxa) - (2 if rooted else 3)),
        "length": sum(lengths.values()),
        "treeness": sum(lengths[side] for side in splits) / sum(lengths.values()),
        "height": max(depths),
        "diameter": diameter,
        "root_to_tip_variance": statistics.variance(depths),
        "long_branch_sd": 100 * statistics.stdev(means) / statistics.mean(means),
    }


@pytest.mark.filterwarnings("ignore:.*root")
@pytest.mark.parametrize("rooted", [False, True])
def test_statistics_equal_plain_sums(rooted):
    rng = random.Random(1)
    names = naive.taxon_names(14)
    trees = [
        with_lengths(rng, rng.sample(names, rng.randrange(4, 15)), polytomy=0.15, unary=0.1)
        for _ in range(60)
    ]
    trees = [tree for tree in trees if len(tree.children) > 1]
    found = gp.stats(load(trees), rooted=rooted).columns
    for k, tree in enumerate(trees):
        wanted = naive_statistics(tree, rooted)
        assert {name: found[name][k] for name in wanted} == pytest.approx(wanted)
        assert found["occupancy"][k] == wanted["taxa"] / 14
        clades = naive.splits(tree, True) | {naive.leaves(tree)}
        assert found["cherries"][k] == sum(len(clade) == 2 for clade in clades)
        if rooted:
            assert found["sackin"][k] == sum(map(len, clades))
            assert math.isnan(found["colless"][k]) == (len(clades) < wanted["taxa"] - 1)
        else:
            assert np.isnan([found[name][k] for name in ("colless", "sackin", "gamma")]).all()


def test_the_1kp_genes_equal_phykit_and_dendropy(public):
    found = gp.stats(gp.read_trees(public / "real/genes_1kp.tre")[:100]).to_frame()
    theirs = pandas.read_table(public / "expected/genes_1kp.first100.stats.tsv")
    # PhyKIT divides a taxon's sum of distances by n, where n - 1 is right.
    theirs["long_branch_sd"] = theirs.lb_sd * theirs.taxa / (theirs.taxa - 1)
    theirs["root_to_tip_variance"] = theirs.midpoint_variance
    names = "taxa length treeness mean_support long_branch_sd root_to_tip_variance diameter"
    assert np.allclose(found[names.split()], theirs[names.split()], rtol=1e-7)


def test_time_trees_equal_dendropy_and_ape(public):
    theirs = pandas.read_table(public / "expected/pythonidae.every20.shape.tsv")
    trees = gp.read_trees(public / "real/beast1_pythonidae.trees")[theirs.tree.to_numpy() - 1]
    names = ["length", "height", "treeness", "colless", "sackin", "gamma", "cherries"]
    assert np.allclose(gp.stats(trees, rooted=True).to_frame()[names], theirs[names], rtol=1e-7)


def test_the_shapes_of_seeded_time_trees_equal_dendropy():
    trees = clock_trees(2, 25, 6)
    found = gp.stats(trees, rooted=True).columns
    measure = dendropy.calculate.treemeasure
    for k, tree in enumerate(trees):
        theirs = dendropy.Tree.get(data=tree.to_newick(), schema="newick", rooting="force-rooted")
        wanted = {
            "length": theirs.length(),
            "height": theirs.max_distance_from_root(),
            "treeness": measure.treeness(theirs),
            "colless": measure.colless_tree_imbalance(theirs, normalize=None),
            "sackin": measure.sackin_index(theirs, normalize=None),
            "gamma": measure.pybus_harvey_gamma(theirs),
        }
        assert {name: found[name][k] for name in wanted} == pytest.approx(wanted)


GENES = "((A:1,B:1)90:1,C:1,(D:1,E:1)50:1);\n((A:1,B:1)20:1,C:1,D:1);\n((A,B),C,(D,E));\n"


@pytest.mark.parametrize(
    ("bounds", "kept"),
    [
        (["--min", "taxa=5"], [0, 2]),
        (["--min", "Mean_Support = 70"], [0]),
        (["--max", "length=5"], [1]),
        (["--min", "taxa=4", "--min", "taxa=5", "--max", "length=99"], [0]),
    ],
)
def test_bounds_are_inclusive_and_fail_where_a_value_is_undefined(cli, tmp_path, bounds, kept):
    (tmp_path / "g.tre").write_text(GENES)
    found = json.loads(cli("stats", "g.tre", *bounds, "--kept", "k.tre", "--json").out)
    assert (found["trees"], found["kept"]) == (3, len(kept))
    assert (tmp_path / "k.tre").read_text() == gp.parse_trees(GENES)[kept].to_newick()


@pytest.mark.parametrize(
    ("bound", "message"),
    [
        ("taxon=4", "no column 'taxon'"),
        ("taxa", "as in taxa=20"),
        ("gamma=0", "needs --rooted"),
        ("taxa=nan", "--min taxa"),
        ("taxa=6", "Loosen the bounds"),
    ],
)
def test_a_bad_bound_leaves_earlier_output_alone(cli, tmp_path, bound, message):
    (tmp_path / "g.tre").write_text(GENES)
    (tmp_path / "k.tre").write_text("earlier")
    assert message in cli("stats", "g.tre", "--min", bound, "--kept", "k.tre", code=2).err
    assert (tmp_path / "k.tre").read_text() == "earlier"


def test_a_file_that_changes_before_the_second_pass_is_refused(tmp_path):
    (tmp_path / "g.tre").write_text(GENES)
    found = gp.stats(gp.scan_trees(tmp_path / "g.tre"), min={"taxa": 5})
    (tmp_path / "g.tre").write_text("\n".join(GENES.split()[1:]))
    with pytest.raises(gp.InputError, match=r"g\.tre has changed"):
        found.kept_trees.read()


def naive_signatures(tree):
    taxa = naive.leaves(tree)
    between = paths(tree)
    found = {}

    def diameter(gone):
        return max(between[pair] for pair in itertools.combinations(taxa - set(gone), 2))

    before = diameter(())
    for count in range(1, min(len(taxa) // 5, int(2 * len(taxa) ** 0.5)) + 1):
        best = min(itertools.combinations(taxa, count), key=diameter)
        for taxon in best:
            found[taxon] = max(found.get(taxon, 0), math.log(before / diameter(best)))
        before = diameter(best)
    return found


def test_signatures_equal_a_search_of_all_sets_and_only_flagged_leaves_go():
    rng = random.Random(2)
    names = naive.taxon_names(16)
    trees = [with_lengths(rng, rng.sample(names, 15), polytomy=0.1) for _ in range(30)]
    # With alpha = 1, every signature above the floor of 5 % counts as unusual.
    found = gp.long_branches(load(trees), alpha=1)
    wanted = {
        (k, taxon): signature
        for k, tree in enumerate(trees)
        for taxon, signature in naive_signatures(tree).items()
        if signature > math.log(1.05)
    }
    leaves = zip(found.trees.tolist(), found.taxa, strict=True)
    assert dict(zip(leaves, found.signatures, strict=True)) == pytest.approx(wanted)
    for k, (before, after) in enumerate(zip(trees, unload(found.pruned), strict=True)):
        kept = {taxon for taxon in naive.leaves(before) if (k, taxon) not in wanted}
        assert naive.split_lengths(after) == pytest.approx(naive.split_lengths(before, keep=kept))


def test_the_removals_from_the_1kp_genes_are_treeshrinks(cli, public, tmp_path):
    cli("prune", public / "real/genes_1kp.tre", "--long-branches", "--removed", "r.tsv", "-o", "x")
    lines = (public / "expected/genes_1kp.treeshrink.removed.txt").read_text().split("\n")
    theirs = {(k, taxon) for k, line in enumerate(lines, 1) for taxon in line.split()}
    table = pandas.read_table(tmp_path / "r.tsv")
    assert list(table) == ["tree", "taxon", "signature", "file"]
    near_tie = (118, "Mesotaenium_endlicherianum")
    assert set(zip(table.tree, table.taxon, strict=True)) == theirs | {near_tie}
    before, after = (gp.stats(gp.read_trees(path)).columns for path in (table.file[0], "x"))
    assert before["taxa"].sum() - after["taxa"].sum() == 619


def test_a_planted_long_branch_leads_the_removals(cli):
    _, genes = genes_with_a_long_branch()
    genes.write("genes.nwk")
    cli("prune", "genes.nwk", "--long-branches", "--removed", "r.tsv", "-o", "out.nwk")
    table = pandas.read_table("r.tsv")
    assert list(table) == ["tree", "taxon", "signature", "file"]
    worst = table.loc[table.signature.idxmax()]
    assert (worst.tree, worst.taxon) == (8, "t05")
    gone = {
        (number, taxon)
        for number, (before, after) in enumerate(
            zip(genes, gp.read_trees("out.nwk"), strict=True), 1
        )
        for taxon in set(before.taxa) - set(after.taxa)
    }
    assert gone == set(zip(table.tree, table.taxon, strict=True))


def test_few_trees_are_judged_one_by_one_and_trees_need_lengths():
    usual, odd = (f"((A:1,B:1.2):1,(C:1,D:1.1):1,E:{length});" for length in (2, 300))
    for others in (0, 14):
        trees = gp.parse_trees(usual * others + odd)
        assert gp.long_branches(trees).taxa == ("E",)
        assert gp.prune(trees, long_branches=True, protect="E").to_newick() == trees.to_newick()
    with pytest.raises(gp.InputError, match=r"--protect: .* no taxon 'F'"):
        gp.long_branches(trees, protect="F")
    with pytest.raises(gp.InputError, match=r"tree 2.*no length"):
        gp.prune(gp.parse_trees(usual + "((A,B),C,(D,E));"), long_branches=True)


@pytest.mark.filterwarnings("ignore:.*root")
@pytest.mark.parametrize("rooted", [False, True])
def test_monophyly_equals_sets(rooted):
    rng = random.Random(3)
    names = naive.taxon_names(8)
    trees = [
        naive.random_tree(rng, rng.sample(names, rng.randrange(3, 9)), polytomy=0.1, unary=0.1)
        for _ in range(150)
    ]
    groups = [frozenset(rng.sample(names, size)) for size in (2, 3, 4, 6)]
    table = gp.monophyly(load(trees), *groups, rooted=rooted).to_frame()
    for group, row in zip(groups, table.itertuples(), strict=True):
        verdicts = []
        for tree in trees:
            inside = naive.leaves(tree) & group
            outside = naive.leaves(tree) - group
            if len(inside) >= 2 and len(outside) >= (1 if rooted else 2):
                splits = naive.splits(tree, rooted)
                verdicts.append(inside in splits or (not rooted and outside in splits))
        assert (row.decisive, row.count) == (len(verdicts), sum(verdicts))
        assert row.frequency == pytest.approx(np.mean(verdicts))


def test_splits_judges_a_clade_across_incomplete_genes(cli, tmp_path):
    (tmp_path / "g.tre").write_text("((A,B),X,Y); ((A,X),C,Y); (A,X,(Y,Z));")
    header, row = cli("splits", "g.tre", "--clade", "A,B,C", "--missing", "pairwise").out.split(
        "\n"
    )[:2]
    found = dict(zip(header.split("\t"), row.split("\t"), strict=True))
    assert (found["count"], found["frequency"], found["decisive"]) == ("1", "0.5", "2")


def test_a_second_pass_refuses_a_file_that_has_changed(tmp_path):
    path = tmp_path / "t.nwk"
    text = "((A:1,B:1)90:1,C:1,(D:1,E:1)80:1);\n"
    path.write_text(text)
    scans = gp.stats(gp.scan_trees(path)).kept_trees, gp.long_branches(gp.scan_trees(path)).pruned
    path.write_text(text * 2)
    assert [len(scan.read()) for scan in scans] == [1, 1]
    path.write_text(text.replace("90", "10"))
    for scan in scans:
        with pytest.raises(gp.InputError, match=r"t\.nwk has changed"):
            scan.read()
