import dataclasses
import functools
import itertools
import random

import numpy as np
import pytest

import gpuphylo as gp
from bench.published.rogue_optimum import OutOfReachError, best_rbic
from gpuphylo.analysis.rogues import annealing, thorough
from gpuphylo.analysis.rogues.search_problem import SearchProblem
from gpuphylo.analysis.rogues.search_state import SearchState, swap
from gpuphylo.analysis.rogues.solution import NO_DROPS, Solution
from tests.analysis.rogue_cases import MODES, search, wandering
from tests.helpers import load
from tests.oracles import naive
from tests.oracles import naive_summaries as slow

TOGGLING_MODES = [mode for mode in MODES if "greedy" not in mode.values()]


def subsets(names, most):
    return [s for size in range(most + 1) for s in itertools.combinations(names, size)]


def masks(forest):
    bit = {name: 1 << k for k, name in enumerate(sorted(naive.leaves(forest[0])))}
    return [[sum(bit[name] for name in side) for side in naive.splits(t)] for t in forest]


@pytest.fixture
def problem_of(monkeypatch):
    """The problem that a search of these trees would get, and the oracle for its scores."""

    def build(forest, mode, rooted=False):
        seen = []

        def keep(pruning, reach, limits, bar):
            seen.append(SearchProblem(pruning, limits))
            return NO_DROPS

        monkeypatch.setattr(thorough, "_best_solution", keep)
        score = search(forest, mode, rooted, method="thorough")[2]
        names = sorted(naive.leaves(forest[0]))
        return seen[0], lambda taxa: score([names[t] for t in taxa])[0] - score([])[0]

    return build


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("mode", TOGGLING_MODES, ids=str)
def test_a_search_state_keeps_its_score_exact(problem_of, mode, rooted):
    scores = set()
    for seed, taxa, trees in ((0, 8, 5), (1, 12, 70), (2, 64 - rooted, 4), (3, 67, 6)):
        problem, gain = problem_of(wandering(seed, taxa, trees), mode, rooted)
        rng = np.random.default_rng(seed)
        state = SearchState(problem, seed, NO_DROPS)
        for _ in range(12):
            thresholds = rng.choice([-np.inf, np.inf, 0, -trees / 2], taxa)
            state.sweep(rng.permutation(taxa), thresholds)
            state.trim()
            scores.add(state.gain)
            assert state.gain == gain(state.solution().taxa)
    assert len(scores) > 5


@pytest.mark.parametrize("mode", TOGGLING_MODES, ids=str)
def test_a_step_foresees_its_gain(problem_of, mode):
    problem, gain = problem_of(wandering(5, 14, 7), mode)
    rng = random.Random(0)
    for _ in range(60):
        taxon, *others = rng.sample(range(1, 14), rng.randint(1, 8))
        worth = gain([taxon, *others]) - gain(others)
        start = Solution.of(0, rng.choice([others, [taxon, *others]]), problem.limits)
        for bar in (worth - 0.5, worth):
            state = SearchState(problem, 0, start)
            state.sweep(np.array([taxon]), np.array([bar], float))
            assert state.dropped[taxon] == (bar < worth)


def test_a_swap_trades_a_taxon_for_a_better_one(problem_of):
    forest = wandering(2, 14, 7)
    problem, gain = problem_of(forest, {})
    problem.limits = dataclasses.replace(problem.limits, most=1)
    answers = [Solution.of(gain([taxon]), [taxon], problem.limits) for taxon in range(14)]
    assert min(answers).net < max(answers).net
    assert {swap(problem, answer).net for answer in answers} == {max(answers).net}


def test_fusing_takes_the_better_half_of_each(problem_of):
    text = [
        "((((a,R),b),(c,d)),(e,f),(((u,S),v),(w,x)));",
        "(((a,b),(c,(d,R))),(e,f),((u,v),(w,(x,S))));",
    ]
    forest = [naive.parse(line) for line in text]
    problem, gain = problem_of(forest, {})
    number = sorted(naive.leaves(forest[0])).index
    first, second, both = (
        Solution.of(gain(taxa), taxa, problem.limits)
        for taxa in ([number(name) for name in names] for names in ("Ruv", "Sab", "RS"))
    )
    assert both.beats(max(first, second))
    assert annealing.fuse(problem, first, second) == both


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("mode", MODES, ids=str)
def test_the_answer_is_the_optimum_within_its_limits(mode, rooted):
    names = naive.taxon_names(9)
    for seed in range(2):
        forest = wandering(seed, 9, 6)
        _, trees, score = search(forest, mode, rooted)
        score = functools.cache(score)
        for limits in ({}, {"max_drop": 2}, {"penalty": 0.25}, {"protect": names[seed::4]}):
            result = search(forest, mode, rooted, method="thorough", **limits)[0]
            free = [name for name in names if name not in limits.get("protect", ())]
            allowed = subsets(free, limits.get("max_drop", 5))
            price = trees * limits.get("penalty", 0)
            merits = {frozenset(s): (score(s)[0] - price * len(s), -len(s)) for s in allowed}
            net, fewest = merits[frozenset(result.dropped)]
            best = max(merits.values())
            assert net == best[0]
            assert fewest == best[1] or "greedy" in mode.values()


@pytest.mark.parametrize("threshold", [0.5, 0.75, 1])
def test_the_proof_of_an_optimum_equals_brute_force(threshold):
    for seed in range(4):
        forest = wandering(seed, 9, 5) if seed % 2 else naive.forest(random.Random(seed), 9, 5)
        allowed = subsets(sorted(naive.leaves(forest[0])), 5)
        best = max(slow.rogue_score(forest, s, threshold=threshold)[0] for s in allowed)
        assert best_rbic(masks(forest), 9, min(int(5 * threshold), 4)) == best / (5 * 6)
    with pytest.raises(OutOfReachError):
        best_rbic(masks(wandering(0)), 12, steps=3)


def test_the_answer_is_the_proven_optimum_of_larger_sets():
    above_pairs = 0
    for seed in range(3):
        forest = wandering(seed, 16, 4, rogues=6)
        trees = load(forest)
        best = best_rbic(masks(forest), 16, 3)
        assert gp.find_rogues(trees, consensus="strict", method="thorough").final == best
        above_pairs += best > gp.find_rogues(trees, consensus="strict", dropset=2).final
    assert above_pairs


@pytest.mark.parametrize(
    "text",
    [
        "((A,B,C,R),S,D,E,F); ((A,B,C,S),R,D,E,F); ((A,B,C),R,S,D,E,F);",
        "((A,R),(B,S),(C,D)); ((A,B),(C,S),(D,R));",
    ],
    ids=["three-way merge", "two rogues"],
)
def test_thorough_solves_what_single_taxa_cannot(text):
    trees = gp.parse_trees(text)
    assert not gp.find_rogues(trees, consensus="strict").dropped
    result = gp.find_rogues(trees, consensus="strict", method="thorough")
    assert (len(result.dropped), result.after.splits) == (2, 1)


def ladder(names):
    return functools.reduce("({},{})".format, names)


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("consensus", ["majority", "strict"])
def test_a_wandering_clade_goes_as_one(consensus, rooted):
    stable = [f"s{k}" for k in range(30)]
    clade = [f"r{k}" for k in range(10)]
    trees = gp.parse_trees(
        ladder([*stable[:place], ladder(clade), *stable[place:]]) + ";" for place in (1, 29)
    )
    options = {"consensus": consensus, "rooted": rooted}
    assert not gp.find_rogues(trees, dropset=3, **options).dropped
    result = gp.find_rogues(trees, method="thorough", **options)
    assert (sorted(result.dropped), result.steps[-1].splits) == (clade, 27 + rooted)
    kept = gp.find_rogues(trees, method="thorough", protect="r3", **options)
    assert kept.final == kept.initial


def test_the_answer_depends_on_nothing_but_the_set():
    trees = load(wandering(0, 50, 7, rogues=22))
    find = functools.partial(gp.find_rogues, consensus="strict", method="thorough")
    first = find(trees, threads=1)
    assert first.final > find(trees, method="sta", dropset=3).final
    assert find(trees, threads=3, seed=7).steps == find(trees[::-1]).steps == first.steps


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize(
    "text", ["(A,B,C,D);", "(A,B,C,D,E,F);", "((A,B),(C,D));((A,C),(B,D));", "((A,B),C,(D,E));"]
)
def test_sets_with_nothing_to_gain(text, rooted):
    assert not gp.find_rogues(gp.parse_trees(text), method="thorough", rooted=rooted).dropped


def test_the_strict_consensus_of_a_real_set_gains_five_splits(set150):
    """RogueNaRok gains one."""
    steps = gp.find_rogues(set150, consensus="strict", method="thorough").steps
    assert steps[-1].splits >= steps[0].splits + 5


def test_anneals_are_given_up_on_trees_with_no_consensus(monkeypatch):
    rng = random.Random(0)
    names = naive.taxon_names(60)
    unrelated = load([naive.random_tree(rng, names) for _ in range(80)])
    anneal = annealing._anneal
    found = []
    monkeypatch.setattr(annealing, "_MOST_EMPTIED", 0)
    monkeypatch.setattr(annealing, "_anneal", lambda *a: found.append(anneal(*a)) or found[-1])
    assert not gp.find_rogues(unrelated, method="thorough").dropped
    assert sum(solution is NO_DROPS for solution in found) > len(found) // 2
