import itertools
import json
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.analysis.rogues import bipartition_merging, leaf_stability
from tests.analysis.rogue_cases import MODES, search, wandering
from tests.helpers import THREE, load, unload
from tests.oracles import naive
from tests.oracles import naive_summaries as slow


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("mode", MODES, ids=str)
def test_each_sta_step_equals_brute_force(mode, rooted):
    drops = 0
    for seed in range(25):
        taxa = naive.taxon_names(7 + seed % 9)
        result, _, score = search(wandering(seed, len(taxa), 3 + seed % 6), mode, rooted)
        dropped = []
        while len(taxa) - len(dropped) > 4:
            best = max((t for t in taxa if t not in dropped), key=lambda t: score([*dropped, t])[0])
            if score([*dropped, best])[0] <= score(dropped)[0]:
                break
            dropped.append(best)
        assert list(result.dropped) == dropped
        drops += len(dropped)
    assert drops


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize(
    "options",
    [
        {"dropset": 3},
        {"method": "thorough"},
        {"method": "lsi"},
        {"method": "tii", "iterative": True},
    ],
    ids=str,
)
def test_every_claimed_step_equals_a_recount(options, mode, rooted):
    for seed, taxa in ((0, 9), (1, 13), (2, 66 if "dropset" in options else 11)):
        result, trees, score = search(wandering(seed, taxa), mode, rooted, **options)
        dropped = []
        most = taxa - 3 + rooted
        for step in result.steps:
            dropped += step.taxa
            total, splits = score(dropped)
            assert (step.rbic, step.splits) == (total / (trees * most), splits)
            assert step.ric == (taxa - len(dropped) + splits) / (taxa + most)
        if options.get("method") == "thorough":
            assert result.final >= search(wandering(seed, taxa), mode, rooted)[0].final


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("count", [513, 1500, 33_000])
def test_steps_equal_a_recount_where_sets_of_trees_have_many_blocks(count, is_weighted):
    trees = gp.simulate(taxa=14, trees=count, nni=2, rogues=3)
    if is_weighted:
        lines = enumerate(trees.to_newick().split())
        trees = gp.parse_trees("\n".join(f"[&W {1 + k % 3}]{line}" for k, line in lines))
    result = gp.find_rogues(trees, threads=3)
    assert len(result.dropped) >= 3
    dropped = []
    for step in result.steps[1:]:
        dropped += step.taxa
        frequencies = gp.bipartitions(gp.prune(trees, drop=dropped), device="cpu").frequencies
        kept = frequencies[frequencies > 0.5]
        assert step.rbic == pytest.approx(kept.sum() / (len(trees.taxa) - 3), rel=1e-12)


@pytest.mark.parametrize("method", ["sta", "thorough", "bma", "lsi"])
def test_limits_hold(method):
    trees = gp.simulate(taxa=40, trees=4, nni=0, rogues=4)
    free = gp.find_rogues(trees, method=method)
    assert len(free.dropped) > 1
    assert len(gp.find_rogues(trees, method=method, max_drop=1).dropped) <= 1
    assert (
        free.dropped[0]
        not in gp.find_rogues(trees, method=method, protect=[free.dropped[0]]).dropped
    )
    assert method == "bma" or not gp.find_rogues(trees, method=method, penalty=50).dropped


def naive_bma(forest, least):
    keep = set(naive.leaves(forest[0]))
    while True:
        tree_bits = {}
        pairs = Counter()
        for k, tree in enumerate(forest):
            for split in naive.splits(tree, keep=keep):
                tree_bits.setdefault(split, set()).add(k)
        for a, b in itertools.combinations([s for s in tree_bits if len(tree_bits[s]) <= least], 2):
            if len(tree_bits[a] | tree_bits[b]) > least:
                pairs.update(
                    s
                    for s in (a ^ b, frozenset(keep - (a ^ b)))
                    if 2 * len(s) <= len(keep) and len(keep - s) >= 4
                )
        best = min(pairs, key=lambda s: (len(s) - pairs[s], len(s), sorted(s)), default=None)
        if best is None or pairs[best] <= len(best):
            return
        keep -= best
        yield tuple(sorted(best))


@pytest.mark.parametrize("consensus", ["majority", "strict"])
def test_bma_equals_sets(device, monkeypatch, consensus):
    monkeypatch.setattr("gpuphylo.engine.scheduler._tile_size", lambda *_: (9, 14))
    monkeypatch.setattr(bipartition_merging, "_DROPSETS_AT_ONCE", 14)
    found = 0
    for seed in range(8):
        forest = wandering(seed, 22, 2 + seed % 3)
        result = gp.find_rogues(load(forest), method="bma", consensus=consensus, device=device)
        expected = list(
            naive_bma(forest, len(forest) - 1 if consensus == "strict" else len(forest) // 2)
        )
        assert [step.taxa for step in result.steps[1:]] == expected
        found += len(expected)
    assert found


def cherry_trees(k, rogues):
    """The dissertation's r-cherry trees: rogues visit every second leaf of a balanced tree."""

    def balanced(names):
        half = len(names) // 2
        return (
            names[0] if len(names) == 1 else f"({balanced(names[:half])},{balanced(names[half:])})"
        )

    texts = []
    for tree in range(3 * 2**k // rogues):
        names = [f"t{leaf}" for leaf in range(3 * 2 ** (k + 1))]
        for rogue in range(rogues):
            at = 2 * (tree * rogues + rogue)
            names[at] = f"({names[at]},R{rogue})"
        texts.append(
            "("
            + ",".join(balanced(part) for part in np.array_split(np.array(names, object), 3))
            + ");"
        )
    return texts


@pytest.mark.parametrize(("k", "rogues"), [(0, 1), (1, 1), (3, 1), (2, 4), (2, 2)])
def test_bma_solves_the_cherry_families(k, rogues):
    trees = gp.parse_trees(cherry_trees(k, rogues))
    result = gp.find_rogues(trees, method="bma", consensus="strict")
    assert sorted(result.dropped) == [f"R{rogue}" for rogue in range(rogues)]
    assert (result.before.splits, result.after.resolution) == (0, 1)


def test_bma_solves_the_caterpillar():
    trees = gp.parse_trees("((((((R,a),b),c),d),e),f,(g,h)); ((((((R,h),g),f),e),d),c,(b,a));")
    for options in ({"consensus": "strict"}, {}, {"objective": "resolution"}):
        result = gp.find_rogues(trees, method="bma", **options)
        assert (result.dropped, result.steps[-1].splits) == (("R",), 5)


@pytest.mark.parametrize(
    ("options", "start", "end"),
    [
        ({}, 0.570381, 0.617252),
        ({"protect": "Species172,Species099"}, 0.570381, 0.617578),
        ({"dropset": 2}, 0.570381, 0.617721),
        ({"penalty": 0.1}, 0.570381, 0.610136),
        ({"threshold": 0.75}, 0.410422, 0.505),
        ({"consensus": "strict"}, 0.136054, 0.142857),
        ({"consensus": "greedy"}, 0.669129, 0.676197),
        ({"objective": "splits"}, 0.693878, 0.741497),
    ],
)
def test_roguenarok_modes(set150, options, start, end):
    result = gp.find_rogues(set150, **options)
    assert (round(result.initial, 6), result.final) == (start, pytest.approx(end, abs=0.004))


def test_published_results(public, set150):
    def outcome(**options):
        result = gp.find_rogues(set150, **options)
        return len(result.dropped), round(result.final, 6), result.after.splits

    assert outcome()[:2] == (28, 0.613619)
    assert outcome(tree=gp.read_trees(public / "real/raxml_150.best.tre"))[:2] == (7, 0.669075)
    assert outcome(method="bma") == (1, 0.578565, 104)
    assert outcome(method="tii")[:2] == (14, pytest.approx(0.581, abs=5e-4))
    assert outcome(method="thorough")[1] >= 0.622


@pytest.mark.parametrize("rooted", [False, True])
def test_stability_equals_sets(rooted):
    forest = wandering(3, 9, 35)
    result = gp.stability(load(forest), z=1.5, rooted=rooted)
    np.testing.assert_allclose(
        np.c_[result.ls_dif, result.ls_ent, result.ls_max],
        slow.leaf_stability(forest, rooted),
        atol=1e-12,
    )
    np.testing.assert_allclose(result.tii, slow.instability(forest, 1.5, rooted))


def test_stability_equals_roguenarok(public, set150):
    frame = gp.stability(set150[:100]).to_frame().set_index("taxon")
    for name, columns, skip in (("lsi", ["ls_dif", "ls_ent", "ls_max"], 1), ("tii", ["tii"], 0)):
        rows = [
            line.split()
            for line in (public / f"expected/150.first100.{name}.tsv")
            .read_text()
            .splitlines()[skip:]
        ]
        assert len(rows) == 150
        np.testing.assert_allclose(
            frame.loc[[row[0] for row in rows], columns],
            np.array([row[1:] for row in rows], float),
            atol=1e-6,
            rtol=0,
        )


@pytest.mark.parametrize("rooted", [False, True])
def test_sampled_stability_is_within_its_error(monkeypatch, rooted):
    trees = gp.simulate(taxa=75, trees=40, nni=30, rogues=3)
    exact = gp.stability(trees, index="lsi", rooted=rooted)
    monkeypatch.setattr(leaf_stability, "MOST_TAXA_EXACT", 50)
    sampled = gp.stability(trees, index="lsi", rooted=rooted, threads=1)
    assert exact.ls_error is None
    assert 0.3 < np.std((sampled.ls_ent - exact.ls_ent) / sampled.ls_error) < 1.5
    assert np.array_equal(
        sampled.ls_dif, gp.stability(trees, index="lsi", rooted=rooted, threads=3).ls_dif
    )


def test_prune_equals_sets():
    rng = random.Random(5)
    forest = naive.forest(rng, 14, 30, polytomy=0.2, unary=0.1, lengths=True)
    keep = rng.sample(naive.taxon_names(14), 6)
    for rooted in (False, True):
        for ours, tree in zip(
            unload(gp.prune(load(forest), keep=keep, rooted=rooted)), forest, strict=True
        ):
            assert naive.split_lengths(ours, rooted) == pytest.approx(
                naive.split_lengths(tree, rooted, keep)
            )


def test_commands(cli):
    gp.simulate(taxa=20, nni=0, rogues=1, lengths=True).write("t.nwk")
    gp.read_trees("t.nwk")[0].write("best.nwk")
    fields = json.loads(
        cli("rogues", "t.nwk", "--tree", "best.nwk", "--pruned", "p.nwk", "--json").out
    )
    before = slow.frequencies(unload(gp.read_trees("t.nwk")))
    best = unload(gp.read_trees("best.nwk"))[0]
    stable = naive.leaves(best) - {"rogue1"}
    assert fields["dropped"] == ["rogue1"]
    assert fields["risen"] == sum(
        max(before[s] for s in naive.splits(best) if s & stable in (split, stable - split)) <= 75
        for split in naive.splits(best, keep=stable)
    )
    Path("names.txt").write_bytes("rogue1\r\n\r\n".encode("utf-16"))
    assert cli("prune", "t.nwk", "--drop", "@names.txt").out == Path("p.nwk").read_text()
    assert cli("rogues", "t.nwk").out.splitlines()[2].startswith("1\trogue1\t")
    assert cli("stability", "t.nwk").out.startswith("taxon\tls_dif\tls_ent\tls_max\ttii\nrogue1\t")
    assert (
        "'Rogue1' is close to 'rogue1'" in cli("rogues", "t.nwk", "--protect", "Rogue1", code=2).err
    )
    Path("three.nwk").write_text(THREE)
    assert "four are needed" in cli("prune", "three.nwk", "--drop", "A,B,C", code=2).err


def test_compare(device):
    same = gp.simulate(taxa=20, trees=400, nni=12)
    alike = gp.compare(same[:200], same[200:], resamples=150, device=device)
    assert alike.size == 100
    assert min(alike.p_first, alike.p_second) > 0.05
    first, second = (gp.simulate(taxa=20, trees=40, nni=0, seed=seed) for seed in (1, 2))
    apart = gp.compare(first, second, resamples=20, device=device)
    assert (apart.rf, apart.p_first, apart.p_second, apart.z) == (
        gp.distances(first[0], second[0])[0, 0],
        0,
        0,
        0,
    )
    with pytest.raises(gp.InputError, match="two samples of 21 need 42 trees"):
        gp.compare(first, second, size=21)


def test_compare_resamples_equal_sets():
    from gpuphylo.runtime.randomness import permutations

    forests = wandering(1, 10, 14), wandering(1, 10, 25)[14:]
    result = gp.compare(*map(load, forests), size=4, resamples=9, seed=3)

    def majority(which, draw, sample):
        order = permutations(len(forests[which]), 10, 3, which, 0)[draw]
        chosen = [
            tree for tree, place in zip(forests[which], order, strict=True) if place // 4 == sample
        ]
        return set(slow.above(slow.frequencies(chosen), 4, 0.5))

    across = [len(majority(0, draw, 0) ^ majority(1, draw, 0)) for draw in range(10)]
    within = [len(majority(1, draw, 0) ^ majority(1, draw, 1)) for draw in range(1, 10)]
    assert (result.rf, result.p_second) == (across[0], np.mean(np.array(within) >= across[0]))
    assert result.z == pytest.approx((across[0] - np.mean(across[1:])) / np.std(across[1:], ddof=1))


def test_instability_from_a_sample_of_taxa_is_near_the_exact_one(cli, monkeypatch):
    trees = gp.simulate(taxa=300, trees=8, nni=30, rogues=2)
    exact = gp.stability(trees, index="tii").tii
    sampled = gp.stability(trees, index="tii", sample=150, seed=1).tii
    assert np.corrcoef(exact, sampled)[0, 1] > 0.95
    assert sampled.mean() == pytest.approx(exact.mean(), rel=0.25)
    assert np.array_equal(gp.stability(trees, index="tii", sample=300).tii, exact)
    trees.write("t.nwk")
    monkeypatch.setattr("gpuphylo.runtime.progress._SECONDS_WORTH_A_NOTE", 0)
    assert "--sample 1000 estimates" in cli("stability", "t.nwk", "--index", "tii").err
