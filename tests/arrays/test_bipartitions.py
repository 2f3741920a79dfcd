"""The public split arrays, against Python sets."""

import pickle
import random
from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import gpuphylo as gp
from gpuphylo.runtime.memory import memory_budget, resident_memory
from tests.helpers import DATA, THREE, host, load, on, sample
from tests.oracles import naive

pytestmark = pytest.mark.filterwarnings("ignore:.*looks unrooted")


def sets_of(bits, items):
    numbers = [int.from_bytes(row.tobytes(), "little") for row in host(bits)]
    assert all(number < 1 << len(items) for number in numbers)
    return [
        frozenset(item for k, item in enumerate(items) if number >> k & 1) for number in numbers
    ]


def first_appearances(forest, rooted):
    return list(
        dict.fromkeys(
            side
            for tree, splits in ((tree, naive.splits(tree, rooted)) for tree in forest)
            for side, _ in naive.branches(tree, rooted)
            if side in splits
        )
    )


def check_arrays(b, forest, sides):
    splits = [naive.splits(tree, b.rooted) for tree in forest]
    has = np.array([[side in own for side in sides] for own in splits]).reshape(len(forest), -1)
    assert len(b) == len(sides)
    assert b.bits.shape == (len(sides), -(-len(b.taxa) // 64))
    assert b.tree_bits.shape == (len(forest), -(-len(sides) // 64))
    assert b.bits.dtype == b.tree_bits.dtype == np.uint64
    assert sets_of(b.bits, b.taxa) == sides == list(map(frozenset, b.sides()))
    assert sets_of(b.tree_bits, range(len(sides))) == [set(np.flatnonzero(row)) for row in has]
    dense = host(b.to_dense())
    assert dense.dtype == bool
    assert dense.tolist() == [[taxon in side for taxon in b.taxa] for side in sides]
    assert b.counts.tolist() == has.sum(axis=0).tolist()
    assert b.frequencies.tolist() == has.mean(axis=0).tolist()
    assert b.sizes.tolist() == list(map(len, sides))
    assert np.array_equal(b.incidence.toarray(), has)
    lengths = [naive.split_lengths(tree, b.rooted) for tree in forest]
    expected = np.array([[own[side] for side in sides] for own in lengths]).reshape(has.shape)
    np.testing.assert_allclose(b.lengths.toarray(), expected, 1e-12)
    frame = b.to_frame()
    assert [frozenset(text.split(",")) for text in frame["split"]] == sides
    assert frame["count"].tolist() == has.sum(axis=0).tolist()
    np.testing.assert_allclose(frame["length"], expected.sum(axis=0) / has.sum(axis=0), 1e-10)


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("taxa", [4, 63, 64, 65])
def test_arrays_equal_sets(device, taxa, rooted):
    forest, trees = sample(taxa, taxa, 9, moves=6, polytomy=0.2, unary=0.1, lengths=True)
    b = gp.bipartitions(trees, rooted=rooted, device=device)
    sides = first_appearances(forest, rooted)
    assert (b.taxa, b.rooted, b.device, b.ids) == (trees.taxa, rooted, device, trees.ids)
    check_arrays(b, forest, sides)
    assert host(gp.popcount(b.tree_bits, op="xor")).tolist() == naive.rf_matrix(
        forest, None, rooted
    )

    chosen = random.Random(taxa).choices(range(len(sides)), k=70)
    check_arrays(b[on(device, np.array(chosen))], forest, [sides[k] for k in chosen])
    check_arrays(b[chosen][::-2][1:], forest, [sides[k] for k in chosen][::-2][1:])
    shared = [side for side, count in zip(sides, b.counts.tolist(), strict=True) if count > 1]
    check_arrays(b[b.counts > 1], forest, shared)
    check_arrays(b[-1], forest, sides[-1:])
    check_arrays(b[b.counts > 99], forest, [])


def test_star_trees_have_no_splits(device):
    b = gp.bipartitions(gp.parse_trees("(A,B,C,D);(A,B,C,D);"), device=device)
    assert (len(b), b.tree_bits.shape, b.incidence.shape, len(b[[]])) == (0, (2, 0), (2, 0), 0)
    assert gp.popcount(b.tree_bits, op="xor").tolist() == [[0, 0], [0, 0]]
    assert gp.compatibility(b).shape == gp.compatibility(b, packed=True).shape == (0, 0)
    assert (b.to_tree().to_newick(), b.frequency("A,B")) == ("(A,B,C,D);", 0)
    assert b.to_image().startswith(b"\x89PNG")


def test_a_wrong_index_is_an_index_error():
    b = gp.bipartitions(gp.parse_trees(THREE))
    for index in (5, [0, 9], [True], (0, 1), [[0]], 0.5, "A", None):
        with pytest.raises(IndexError):
            b[index]
    assert [len(one) for one in b] == [1] * 5


def test_arrays_are_read_only_and_analyses_do_not_depend_on_them():
    trees = gp.parse_trees(THREE)
    b = gp.bipartitions(trees)
    for array in (b.bits, b.tree_bits, b.counts, b.frequencies, b.sizes):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    b.incidence.indices[:] = b.lengths.indptr[:] = 0
    assert np.array_equal(gp.distances(b), gp.distances(trees))


def test_lengths_keep_zeros_and_mark_missing_ones():
    b = gp.bipartitions(gp.parse_trees("((A,B):0,C,(D,E):2);((A,B),C,(D,E):4);"))
    assert b.lengths.nnz == 4
    np.testing.assert_array_equal(b.lengths.toarray(), [[0, 2], [np.nan, 4]])
    assert np.isnan(gp.bipartitions(gp.parse_trees(THREE)).lengths.data).all()


@pytest.mark.parametrize("rooted", [False, True])
def test_clade_queries_equal_sets(rooted):
    rng = random.Random(5)
    forest, trees = sample(5, 7, 40, polytomy=0.2)
    b = gp.bipartitions(trees, rooted=rooted)
    everyone = frozenset(trees.taxa)
    branches = [{side for side, _ in naive.branches(tree, rooted)} | {everyone} for tree in forest]
    asked = [frozenset(rng.sample(trees.taxa, rng.randint(1, 7))) for _ in range(60)]
    asked += map(frozenset, b.sides())
    answers = b[:1].query(*asked)
    for taxa, count in zip(asked, answers.counts, strict=True):
        forms = {taxa} if rooted else {taxa, everyone - taxa}
        has = [not forms.isdisjoint(own) for own in branches]
        assert (b.trees_with(taxa).tolist(), count) == (has, sum(has))
        assert b.frequency(",".join(taxa)) == sum(has) / 40
    assert 0 in answers.counts


def test_bad_clade_queries():
    b = gp.bipartitions(gp.parse_trees("((Homo,Pan),Gorilla,(Pongo,Hylobates_lar));"))
    assert b.frequency(["Hylobates lar", "Pongo", "Pongo"]) == 1
    for taxa, cause in (
        (["Homo", "pan"], "'pan' is close to 'Pan'"),
        ([], "no taxon"),
        (3, "names"),
    ):
        with pytest.raises(gp.InputError, match=cause):
            b.frequency(taxa)


def test_frequencies_follow_weights_and_counts_do_not():
    one = gp.parse_trees("[&W 3](A,B,(C,D)); [&W 1](A,C,(B,D));")
    b = gp.bipartitions(one + gp.parse_trees("[&W 2](A,C,(B,D));" * 2))
    assert (b.counts.tolist(), b.frequencies.tolist()) == ([1, 3], [3 / 8, 5 / 8])
    assert b.frequency("A,B") == 3 / 8
    assert b.to_frame().iloc[:, -2:].to_numpy().tolist() == [[0.75, 0], [0.25, 1]]


@pytest.mark.parametrize("rooted", [False, True])
def test_to_tree(device, rooted):
    _, trees = sample(2, 30, 21, moves=5, lengths=True)
    b = gp.bipartitions(trees, rooted=rooted, device=device)
    tree = b[b.frequencies > 0.5].to_tree()
    assert tree.to_newick() == gp.consensus(trees, rooted=rooted).to_newick()
    assert tree.rooted == rooted
    with pytest.raises(gp.InputError, match="'C', 'D' conflicts with that of 'B', 'D'"):
        gp.bipartitions(gp.parse_trees("(A,B,(C,D));(A,C,(B,D));")).to_tree()


ANALYSES = {
    "consensus": lambda trees, **options: gp.consensus(trees, method="greedy", **options),
    "support": lambda trees, **options: gp.support(BEST, trees, method="fbp,tbe,ic", **options),
    "bootstop": lambda trees, **options: gp.bootstop(trees, every=10, **options),
    **{
        name: getattr(gp, name)
        for name in ("distance_summary", "nearest", "diversity", "treespace")
    },
    **{name: getattr(gp, name) for name in ("stability", "topologies", "bipartitions")},
    "wrf": lambda trees, **options: gp.nearest(trees, metric="wrf", **options),
    "rogues": gp.find_rogues,
    "convergence": gp.convergence,
    "compare": lambda trees, **options: gp.compare(trees, trees, resamples=9, **options),
    "plausibility": lambda trees, **options: gp.plausibility(BEST, trees, **options),
}
BEST = load(naive.forest(random.Random(3), 12, 1))[0]


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("name", ANALYSES)
def test_analyses_take_bipartitions_in_place_of_trees(monkeypatch, name, rooted):
    trees = sample(3, 12, 15, lengths=True)[1] + sample(4, 12, 15, lengths=True)[1]
    b = gp.bipartitions(trees, rooted=rooted)
    expected = ANALYSES[name](trees, rooted=rooted)
    if name not in ("compare", "rogues", "treespace"):  # those join, prune or divide the trees
        monkeypatch.setattr("gpuphylo.splits.profiling.numbered_in_order", None)
    assert ANALYSES[name](b).to_frame().equals(expected.to_frame())


def test_what_analyses_refuse():
    trees = gp.parse_trees(THREE)
    b = gp.bipartitions(trees)
    clades = gp.bipartitions(trees, rooted=True)
    assert gp.consensus(b[::-1]).to_newick() == gp.consensus(trees).to_newick()
    for call, cause in (
        (lambda: gp.consensus(b[:2]), "is a selection"),
        (lambda: gp.consensus(b, rooted=True), "make them with"),
        (lambda: gp.distances(b, clades), "make them with"),
        (lambda: gp.sketch(b).embed(clades), "holds rooted clades"),
        (lambda: gp.distances(b[:2], missing="pairwise"), "pair by pair"),
        (lambda: gp.distances(b[:2], gp.prune(trees, drop="A"), missing="common"), "Prune the"),
        (lambda: gp.bipartitions(trees + gp.prune(trees, drop="A")), "--missing common"),
        (lambda: b.to("tpu"), "device must be"),
    ):
        with pytest.raises(gp.InputError, match=cause):
            call()


@pytest.mark.parametrize("rooted", [False, True])
def test_distances_and_sketches_of_a_selection_count_only_its_splits(device, tmp_path, rooted):
    forest, trees = sample(6, 20, 30, polytomy=0.1, unary=0.1, lengths=True)
    b = gp.bipartitions(trees[:20], rooted=rooted, device=device)
    part = b[1::3]
    chosen = set(map(frozenset, part.sides()))
    splits = [naive.splits(tree, rooted) & chosen for tree in forest]
    rf = np.array([[len(one ^ other) for other in splits] for one in splits])
    assert type(gp.distances(part)) is type(gp.sketch(part).vectors) is type(b.bits)
    assert np.array_equal(host(gp.distances(part)), rf[:20, :20])
    assert np.array_equal(host(gp.distances(part, trees[20:])), rf[:20, 20:])
    assert np.array_equal(gp.distances(part, out=tmp_path / "rf.npy"), rf[:20, :20])
    assert np.array_equal(host(gp.distances(b[1::6], b[4::6])), rf[:20, :20])
    lengths = part.lengths.toarray()
    weighted = abs(lengths[:, None] - lengths).sum(axis=2)
    np.testing.assert_allclose(host(gp.distances(part, metric="wrf")), weighted, atol=1e-10)

    # The projection is linear, so the vectors of a selection and of the rest add up.
    rest = b[np.arange(len(b)) % 3 != 1]
    vectors = [host(gp.sketch(one, dimensions=99, seed=4).vectors) for one in (b, part, rest)]
    assert np.array_equal(vectors[0], vectors[1] + vectors[2])
    assert np.array_equal(
        vectors[0], gp.sketch(trees[:20], dimensions=99, seed=4, rooted=rooted).vectors
    )
    sketch = gp.sketch(part, epsilon=0.1)
    np.testing.assert_allclose(sketch.distances(sketch.embed(trees)), rf[:20], rtol=0.21)


def test_a_matrix_that_cannot_fit_is_refused_with_its_size():
    b = gp.bipartitions(gp.simulate(taxa=4000, trees=2))
    many = b[np.zeros(4_000_000, int)]
    with memory_budget(resident_memory() + (1 << 30)):
        for name in ("bits", "to_dense"):
            with pytest.raises(gp.InputError, match=r"4,000,000 x 63 would take 1\.9 GiB"):
                getattr(many, name)()


def test_stored_bipartitions_open():
    trees = gp.read_trees(DATA / "stored/trees.nwk")
    fresh = gp.bipartitions(trees, rooted=True)[::-3]
    for stored in ((DATA / "stored/bipartitions.v1.pickle").read_bytes(), pickle.dumps(fresh)):
        opened = pickle.loads(stored)
        assert opened.to_frame().equals(fresh.to_frame())
        assert np.array_equal(opened.tree_bits, fresh.tree_bits)


@pytest.mark.parametrize("name", ["expected/pops.nwk", "real/raxml_150.bs"])
def test_counts_equal_dendropy(find, name):
    import dendropy

    path = find(name)
    text = "".join(path.read_text().splitlines(keepends=True)[:60])
    theirs = dendropy.TreeList.get(data=text, schema="newick", preserve_underscores=True)
    b = gp.bipartitions(gp.parse_trees(text))
    names = theirs.taxon_namespace.labels()
    counts = Counter()
    for tree in theirs:
        for split in tree.encode_bipartitions():
            side = {name for k, name in enumerate(names) if split.split_bitmask >> k & 1}
            if 2 <= len(side) <= len(names) - 2:
                counts[frozenset(set(names) - side if b.taxa[0] in side else side)] += 1
    assert dict(zip(sets_of(b.bits, b.taxa), b.counts.tolist(), strict=True)) == counts


@pytest.mark.parametrize("rooted", [False, True])
def test_embed_gives_other_trees_the_same_columns(device, rooted):
    forest, trees = sample(7, 10, 30, moves=3, lengths=True)
    trained = gp.bipartitions(trees[:12], rooted=rooted, device=device)[::-2]
    embedded = trained.embed(trees[12:])
    assert list(embedded.sides()) == list(trained.sides())
    assert np.array_equal(host(embedded.bits), host(trained.bits))
    everyone = frozenset(trees.taxa)
    sides = [frozenset(side) for side in trained.sides()]
    expected = [
        [side in splits or (not rooted and everyone - side in splits) for side in sides]
        for splits in (naive.splits(tree, rooted) for tree in forest[12:])
    ]
    assert not np.any(expected, axis=0).all()
    for found in (embedded, pickle.loads(pickle.dumps(embedded)), embedded.embed(trees[12:])):
        assert found.incidence.toarray().tolist() == expected
        assert host(found.counts).tolist() == np.sum(expected, axis=0).tolist()
        assert found.to_frame()["split"].equals(trained.to_frame()["split"])
    distances = host(gp.distances(embedded, condensed=True))
    assert distances.tolist() == pdist(expected, "cityblock").tolist()
    assert gp.paired(embedded[:1].to_tree(), trained[:1].to_tree(), rooted=rooted).mean == 0
    with pytest.raises(gp.InputError, match="its taxa differ"):
        trained.embed(gp.parse_trees(THREE))
