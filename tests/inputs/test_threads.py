"""Reading and profiling give the same bytes, and the same first error, on any number of threads."""

import gzip
import os

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.inputs.options import Options
from gpuphylo.inputs.profiles import read_profile
from gpuphylo.inputs.source import TreeSource
from gpuphylo.io import chunks
from gpuphylo.io.formats import recognise
from gpuphylo.io.sources import open_text
from gpuphylo.runtime.memory import memory_budget, threads_that_fit
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.runtime.pool import lasting_threads, shared_pool
from gpuphylo.runtime.tasks import Task
from gpuphylo.splits.bulk import Bulk
from gpuphylo.splits.profiling import split_fingerprints
from gpuphylo.splits.table import SplitTable, numbered_in_order
from gpuphylo.trees.treeset import forest_of
from tests.helpers import profile_of


@pytest.fixture
def small_steps(monkeypatch):
    monkeypatch.setattr("gpuphylo.io.chunks.CHUNK_BYTES", 3000)
    monkeypatch.setattr("gpuphylo.io.chunks._PIECE_BYTES", 100)
    monkeypatch.setattr("gpuphylo.inputs.stream._NODES_PER_BATCH", 1)


def scanned_profile(path, threads):
    scan = gp.scan_trees(path, threads=threads)
    return read_profile(
        TreeSource.of(scan, options=Options(thread_limit=threads)), length_sums=True
    )


@pytest.mark.parametrize("nni", [2, 500])
def test_a_profile_keeps_its_bytes(small_steps, tmp_path, nni):
    trees = gp.simulate(taxa=20, trees=400, nni=nni, lengths=True)
    trees.write(tmp_path / "t.nwk")
    expected = profile_of(trees)
    profiles = [scanned_profile(tmp_path / "t.nwk", threads) for threads in (1, 2, 7)]
    for profile in profiles:
        assert all(map(np.array_equal, profile.content, expected.content))
        assert np.array_equal(profile.counts, expected.counts)
        assert np.array_equal(profile.length_sums.sums, profiles[0].length_sums.sums)
    assert np.allclose(profiles[0].length_sums.sums, expected.sum_lengths(np.ones(400)).sums)


@pytest.mark.parametrize("expected_nodes", [0, 5000, 10**6, 10**15])
def test_a_wrong_guess_at_the_nodes_changes_no_profile(
    small_steps, monkeypatch, tmp_path, expected_nodes
):
    monkeypatch.setattr("gpuphylo.inputs.stream.TreeStream.expected_nodes", expected_nodes)
    trees = gp.collapse(gp.simulate(taxa=20, trees=400, nni=9, lengths=True), length=0.05)
    trees.write(tmp_path / "t.nwk")
    profile = scanned_profile(tmp_path / "t.nwk", 3)
    expected = profile_of(trees)
    assert all(map(np.array_equal, profile.content, expected.content))
    assert np.array_equal(profile.node_table.nodes, expected.node_table.nodes)


@pytest.fixture
def bulks(monkeypatch):
    """Small ones. The list gets an entry for each that is finished."""
    monkeypatch.setattr("gpuphylo.splits.table._WORTH_BULK", 500)
    monkeypatch.setattr("gpuphylo.splits.table._LEAST_BULK", 5000)
    monkeypatch.setattr("gpuphylo.splits.bulk._ROWS_PER_SHARD", 100)
    finished = []
    finish = Bulk.finish
    monkeypatch.setattr(Bulk, "finish", lambda *given: finished.append(1) or finish(*given))
    return finished


def naive_numbers(fingerprints):
    numbers = {}
    return [numbers.setdefault(tuple(one), len(numbers)) for one in fingerprints.tolist()]


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_unrelated_trees_splits_are_numbered_as_they_first_appear(monkeypatch, bulks, threads):
    monkeypatch.setattr("gpuphylo.splits.table._ENTRIES_PER_BATCH", 1000)
    trees = gp.simulate(taxa=100, trees=1500, nni=3000)
    trees = trees[np.random.default_rng(0).integers(1500, size=2500)]
    profile = profile_of(trees, threads=threads)
    fingerprints = split_fingerprints(forest_of(trees), False, 1).values
    assert len(bulks) > 1
    assert profile.incidence.values.tolist() == naive_numbers(fingerprints)
    assert np.array_equal(profile.split_table.fingerprints[profile.incidence.values], fingerprints)
    assert np.array_equal(profile.split_table.find(fingerprints), profile.incidence.values)


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("seed", range(6))
def test_numbers_hold_while_splits_turn_from_new_to_known_and_back(bulks, seed, threads):
    rng = np.random.default_rng(seed)
    choices = rng.integers(2**64, size=(400_000, 2), dtype=np.uint64)
    choices[::2, seed % 2] = choices[1::2, seed % 2]  # one equal word makes no repeat
    batches = [
        choices[rng.integers(spread, size=rng.choice([0, 1, 300, 2000, 9000]))]
        for spread in np.repeat([400_000, 50, 400_000, 3000], [8, 40, 15, 10])
    ]
    table = SplitTable()

    def look_up(batch):
        misses = table.look_up(batch)
        return misses, misses.numbers

    numbers = list(numbered_in_order(table, look_up, iter(batches), lambda: 1, threads))
    numbers = np.concatenate(numbers)
    assert bulks
    assert numbers.tolist() == naive_numbers(np.concatenate(batches))
    assert np.array_equal(table.find(np.concatenate(batches)), numbers)


@pytest.mark.parametrize("threads", [1, 5])
def test_a_table_keeps_its_splits_as_it_grows_from_small_to_large(threads):
    fingerprints = np.random.default_rng(0).integers(2**64, size=(1_200_000, 2), dtype=np.uint64)
    table = SplitTable()
    misses = table.look_up(fingerprints)
    table.add_misses(misses, 1, threads)
    assert np.array_equal(misses.numbers, np.arange(len(fingerprints)))
    assert np.array_equal(table.find(fingerprints), misses.numbers)


def test_a_slow_thread_gets_no_provisional_number(monkeypatch, bulks):
    rng = np.random.default_rng(0)
    fingerprints = rng.integers(2**63, size=(20_000, 2), dtype=np.uint64)
    fingerprints = fingerprints[rng.integers(20_000, size=40_000)]
    table = SplitTable()
    table.add(fingerprints[:1000], 1)
    misses = table.look_up(fingerprints)
    finish = Bulk.finish
    meanwhile = []

    def after_a_look_up(*arguments):
        meanwhile.append(table.find(fingerprints))
        return finish(*arguments)

    monkeypatch.setattr(Bulk, "finish", after_a_look_up)
    table.add_in_bulk([misses], len(fingerprints), 3)
    (numbers,) = meanwhile
    assert ((numbers < 0) | (numbers == misses.numbers)).all()
    assert misses.numbers.tolist() == naive_numbers(fingerprints)


@pytest.mark.parametrize("tree", ["(A,'B;b',(C,D));", "(A,B[x;y;z],(C,D));", "(A,B,(C,D));\r"])
def test_a_semicolon_that_ends_no_tree_cuts_none(small_steps, tmp_path, tree):
    text = "(A,B,(C,D));\n" * 900 + f"{tree}\n" * 2000
    (tmp_path / "t.nwk").write_bytes(text.encode())
    (tmp_path / "t.gz").write_bytes(gzip.compress(text.encode()))
    trees = gp.read_trees(tmp_path / "t.nwk", threads=4)
    assert len(trees) == 2900
    assert trees.to_newick() == gp.read_trees(tmp_path / "t.gz", threads=1).to_newick()


@pytest.mark.parametrize("threads", [1, 6])
@pytest.mark.parametrize(
    ("fault", "message"),
    [("(A,B,(C,D);", "tree 1501, line 1501, column 11"), ("(A,B,(C,E));", "tree 1501")],
)
def test_the_first_error_is_reported(small_steps, tmp_path, threads, fault, message):
    lines = ["(A,B,(C,D));"] * 3000
    lines[1500] = lines[1900] = fault
    (tmp_path / "t.nwk").write_text("\n".join(lines))
    with pytest.raises(gp.InputError, match=message):
        gp.consensus(gp.scan_trees(tmp_path / "t.nwk", threads=threads), threads=threads)


@pytest.fixture
def last_chunk_first(small_steps, monkeypatch):
    def backwards(function, items, threads):
        return reversed([function(item) for item in reversed(list(items))])

    monkeypatch.setattr("gpuphylo.io.reader.ordered_map", backwards)


def test_the_first_spelling_wins_if_a_thread_parses_a_later_chunk_first(last_chunk_first, tmp_path):
    with_underscore = "(A_a,B,(C,D));\n" * 1000
    with_blank = "('A a',B,(C,D));\n" * 1000
    (tmp_path / "t.nwk").write_text(with_underscore + with_blank + with_underscore)
    assert gp.read_trees(tmp_path / "t.nwk").taxa[0] == "A_a"


def test_the_first_decimal_comma_is_named_if_a_later_chunk_is_parsed_first(
    last_chunk_first, tmp_path
):
    (tmp_path / "t.nwk").write_text("(A:0,5,B:1,(C:1,D:1):1);\n" * 1000)
    with pytest.raises(gp.InputError, match=r"tree 1, .*decimal comma"):
        gp.read_trees(tmp_path / "t.nwk")


GOOD_TREE = "((A:0.1,B:0.2):0.1,(C:0.3,D:0.1):0.2,E:0.5);"


@pytest.mark.parametrize("threads", [1, 2, 6])
@pytest.mark.parametrize("earlier", [100, 899])
@pytest.mark.parametrize("leaf", ["5:0.5", "5", "E"])
@pytest.mark.parametrize("length", ["0,5", "1,5e-3"])
def test_no_other_tree_hides_a_decimal_comma(small_steps, tmp_path, threads, earlier, leaf, length):
    lines = [GOOD_TREE] * 2000
    lines[earlier] = GOOD_TREE.replace("E:0.5", leaf)
    lines[900] = GOOD_TREE.replace("A:0.1", f"A:{length}")
    (tmp_path / "t.nwk").write_text("\n".join(lines))
    with pytest.raises(gp.InputError, match=r"tree 901, .*decimal comma"):
        gp.read_trees(tmp_path / "t.nwk", threads=threads)


@pytest.mark.parametrize("threads", [1, 2, 6])
def test_a_repeated_taxon_is_named_as_its_tree_spells_it(small_steps, tmp_path, threads):
    lines = [GOOD_TREE] * 2000
    lines[100] = GOOD_TREE.replace("E", "X_y")
    lines[900] = "((A,B),('X y',D),'X y');"
    (tmp_path / "t.nwk").write_text("\n".join(lines))
    with pytest.raises(gp.InputError, match=r"tree 901, .*'X y' is repeated"):
        gp.read_trees(tmp_path / "t.nwk", threads=threads)


@pytest.mark.skipif(not hasattr(os, "preadv"), reason="only the main thread reads files here")
@pytest.mark.parametrize(("memory", "fewest", "most"), [(100_000, 1, 4), (1 << 40, 60, 70)])
def test_many_threads_read_no_further_ahead_than_the_memory_allows(
    small_steps, monkeypatch, tmp_path, memory, fewest, most
):
    trees = gp.simulate(taxa=30, trees=2000)
    trees.write(tmp_path / "t.nwk")
    monkeypatch.setattr("gpuphylo.io.memory_watch.available_memory", lambda: memory)
    monkeypatch.setattr(Task, "is_done", lambda _: False)  # as if the threads were slow
    parts = []
    likely_chunks = chunks._likely_chunks
    monkeypatch.setattr(
        chunks, "_likely_chunks", lambda *args: (parts.append(p) or p for p in likely_chunks(*args))
    )
    scan = gp.scan_trees(tmp_path / "t.nwk", threads=16)
    with lasting_threads():
        tables = TreeSource.of(scan, options=Options()).stream.tables()
        first = next(tables)
        assert fewest <= len(parts) <= most
        assert sum(len(batch.metadata) for batch in (first, *tables)) == 2000
        assert shared_pool(16).ahead == 31


def test_a_look_at_the_start_of_a_file_reads_one_chunk(small_steps, monkeypatch, tmp_path):
    gp.simulate(taxa=30, trees=2000).write(tmp_path / "t.nwk")
    parts = []
    likely_chunks = chunks._likely_chunks
    monkeypatch.setattr(
        chunks, "_likely_chunks", lambda *args: (parts.append(p) or p for p in likely_chunks(*args))
    )
    with open_text(tmp_path / "t.nwk", "t.nwk") as stream:
        block = next(recognise(stream, chunks.ReadOptions(threads=16)).blocks)
    assert len(block.starts)
    assert len(parts) <= 1


@pytest.mark.parametrize(
    ("budget", "given", "used"),
    [("100M", 1, 1), ("100M", 64, 2), ("520M", 64, 10), ("8G", 64, 64), (None, 64, 64)],
)
def test_a_small_budget_allows_few_threads(budget, given, used):
    with memory_budget(budget):
        assert thread_count(given) == used


@pytest.mark.parametrize(("gigabytes", "threads"), [(0, 1), (4, 3), (100, 16)])
def test_a_step_gets_as_many_threads_as_fit(monkeypatch, gigabytes, threads):
    monkeypatch.setattr("gpuphylo.runtime.memory.available_memory", lambda: gigabytes << 30)
    assert threads_that_fit(16, 1 << 30, besides=1 << 30) == threads


def test_rogues_are_not_refused_for_the_memory_of_threads_that_can_be_spared(monkeypatch):
    trees = gp.simulate(taxa=30, trees=60, rogues=2)
    expected = gp.find_rogues(trees, dropset=2, threads=1).steps
    monkeypatch.setattr("gpuphylo.runtime.memory._NEGLIGIBLE", 0)
    monkeypatch.setattr("gpuphylo.runtime.memory.available_memory", lambda: 1 << 20)
    assert gp.find_rogues(trees, dropset=2, threads=1000).steps == expected


def test_a_large_chunk_of_small_trees_is_not_taken_for_a_huge_tree(monkeypatch, tmp_path):
    gp.simulate(taxa=30, trees=100).write(tmp_path / "t.nwk")
    monkeypatch.setattr("gpuphylo.io.memory_watch._BYTES_PER_TAXON", 1 << 50)
    monkeypatch.setattr("gpuphylo.io.memory_watch._HUGE_TREE_BYTES", 2000)
    assert len(gp.read_trees(tmp_path / "t.nwk")) == 100
    monkeypatch.setattr("gpuphylo.io.memory_watch._HUGE_TREE_BYTES", 100)
    with pytest.raises(gp.InputError, match="reading a tree of 30 taxa"):
        gp.read_trees(tmp_path / "t.nwk")


@pytest.mark.parametrize("threads", [1, 2, 3, 16])
def test_threads_that_share_one_group_of_trees_give_the_same_rf(monkeypatch, threads):
    monkeypatch.setattr("gpuphylo.splits.layout._SPLITS_PER_CALL", 500)
    trees = gp.simulate(taxa=40, trees=700, islands=3)
    has_split = gp.bipartitions(trees).incidence.toarray().astype(float)
    expected = has_split @ (1 - has_split).T
    assert (gp.distances(trees, threads=threads) == expected + expected.T).all()


@pytest.mark.parametrize("method", ["hipstr", "ccd1"])
def test_divisions_of_clades_do_not_depend_on_batches(monkeypatch, method):
    trees = gp.root(gp.simulate(taxa=25, trees=300, nni=12, lengths=True), midpoint=True)
    expected = gp.consensus(trees, method=method, threads=1).to_newick()
    monkeypatch.setattr("gpuphylo.splits.table._ENTRIES_PER_BATCH", 200)
    for threads in (1, 5):
        assert gp.consensus(trees, method=method, threads=threads).to_newick() == expected


@pytest.mark.parametrize("dropset", [1, 2])
def test_threads_that_share_the_search_for_pairs_drop_the_same_rogues(monkeypatch, dropset):
    trees = gp.simulate(taxa=40, trees=100, nni=6, rogues=4)
    expected = gp.find_rogues(trees, dropset=dropset, threads=1).steps
    monkeypatch.setattr("gpuphylo.analysis.rogues.moves._COMPARISONS_PER_PART", 100)
    monkeypatch.setattr("gpuphylo.analysis.rogues.moves._PAIRS_PER_PART", 3)
    assert len(expected) > 2
    assert gp.find_rogues(trees, dropset=dropset, threads=5).steps == expected
