import os
import subprocess

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.splits.table import taxon_keys
from tests.helpers import COMMAND, THREE, compute, engine_for, sample
from tests.oracles import naive

STEP = 0x9E3779B97F4A7C15
MASK = 2**64 - 1


def mix(word):
    word &= MASK
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def naive_vector(tree, dimensions, seed):
    names = sorted(naive.leaves(tree))
    keys = {
        name: int(high) << 64 | int(low)
        for name, (high, low) in zip(names, taxon_keys(names)[1:], strict=True)
    }
    total = np.zeros(dimensions, int)
    for split in naive.splits(tree):
        sides = [0, 0]
        for name, key in keys.items():
            sides[name in split] ^= key
        key = mix(min(sides) ^ mix(min(sides) >> 64 ^ mix(seed + STEP)))
        words = [mix(key + word * STEP) for word in range(dimensions // 64 + 1)]
        total += [2 * (words[d // 64] >> d % 64 & 1) - 1 for d in range(dimensions)]
    return total


@pytest.mark.parametrize(("taxa", "count", "dimensions"), [(4, 3, 1), (12, 70, 65), (300, 3, 1031)])
def test_vectors_and_distances_follow_the_definition(device, taxa, count, dimensions):
    forest, trees = sample(1, taxa, count, polytomy=0.1)
    sketch = gp.sketch(trees, dimensions=dimensions, seed=2**64 - 3, device=device)
    expected = np.array([naive_vector(tree, dimensions, 2**64 - 3) for tree in forest])
    assert np.array_equal(sketch.vectors, expected)
    squares = np.square(expected[:, None] - expected).sum(axis=2) / dimensions
    assert sketch.distances().tobytes() == squares.astype(np.float32).tobytes()
    sizes = np.array([len(naive.splits(tree)) for tree in forest])
    rates = squares / np.maximum(sizes[:, None] + sizes, 1)
    assert np.array_equal(sketch.distances(scale="rate", dtype="float64"), rates)


def test_vectors_stay_the_same_from_release_to_release():
    vectors = gp.sketch(gp.parse_trees(THREE), dimensions=6).vectors
    assert vectors.tolist() == [[-1, 1, 1, 1, 1, -1], [-1, 1, 1, 3, 1, -1], [-1, 3, 3, 1, -1, -1]]


def test_products_too_large_for_32_bits_stay_exact(device):
    sketch = gp.sketch(gp.simulate(trees=9), dimensions=700, device=device)
    sketch.vectors[:] = np.random.default_rng(0).choice([-16000, 16000], sketch.vectors.shape)
    wide = sketch.vectors.astype(np.int64)
    assert np.array_equal(
        sketch.distances(dtype="f8"), np.square(wide[:, None] - wide).sum(axis=2) / 700
    )


def test_embedding_tiles_and_approx_give_the_same_numbers(device):
    _, trees = sample(2, 20, 30)
    whole = gp.sketch(trees, epsilon=0.5, seed=3, device=device).distances()
    first = gp.sketch(trees[:20], epsilon=0.5, seed=3, device=device)
    assert np.array_equal(first.distances(first.embed(trees[20:])), whole[:20, 20:])
    assert np.array_equal(compute(engine_for(device, 3, (7, 9)), trees, approx=0.5, seed=3), whole)


def test_accuracy_on_bootstraps(bootstraps):
    exact = gp.distances(bootstraps, condensed=True, device="cpu")
    assert exact.all()
    sketches = [gp.sketch(bootstraps, epsilon=0.1, seed=seed, device="cpu") for seed in range(20)]
    ratios = [sketch.distances(condensed=True) / exact for sketch in sketches]
    assert np.mean(abs(ratios[0] - 1) <= 0.1) >= 0.999
    assert 0.9**2 <= ratios[0].min() <= ratios[0].max() <= 1.1**2
    assert np.mean(ratios) == pytest.approx(1, abs=0.002)
    assert gp.distances(bootstraps[[5, 7, 5]], approx=0.1)[0, 2] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 0}, "above 0 and at most 1, not 0"),
        ({"epsilon": 1.5}, "not 1.5"),
        ({"epsilon": float("nan")}, "not nan"),
        ({"epsilon": 1e-6}, r"27,631,021,115,929 dimensions would take [\d.]+ TiB"),
        ({"epsilon": 1e-300}, "would take"),
        ({"epsilon": 0.1, "dimensions": 5}, "not both"),
        ({"dimensions": 0}, "dimensions must be"),
        ({"missing": "pairwise"}, "cannot prune pair by pair"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gp.InputError, match=message):
        gp.sketch(gp.parse_trees(THREE), **options)


def test_sketches_of_different_spaces_do_not_mix():
    trees = gp.parse_trees(THREE)
    with pytest.raises(gp.InputError, match="embed"):
        gp.sketch(trees).distances(gp.sketch(trees, seed=1))
    with pytest.raises(gp.InputError, match="lacks 'F'"):
        gp.sketch(trees).embed(gp.parse_trees("((A,B),C,(D,E));"))


@pytest.mark.slow
def test_without_a_gpu_asking_for_one_says_why_and_what_to_install():
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(
        [*COMMAND, "distance", "-", "--device", "gpu"],
        input=THREE,
        env=hidden,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "no usable GPU: " in done.stderr
    assert "nvidia-smi" in done.stderr or "cupy-cuda" in done.stderr
    with pytest.raises(gp.DeviceError, match="keep_on_device needs a GPU"):
        gp.distances(gp.parse_trees(THREE), device="cpu", keep_on_device=True)


def test_sketches_of_different_splits_are_not_joined():
    splits = gp.bipartitions(gp.simulate(taxa=8, trees=6))
    assert len(gp.sketch(splits[:3]) + gp.sketch(splits[:3])) == 12
    with pytest.raises(gp.InputError, match="same selection"):
        gp.sketch(splits) + gp.sketch(splits[:3])


def test_a_map_and_a_report_say_that_they_rest_on_estimates(tmp_path):
    trees = gp.simulate(taxa=12, trees=20)
    assert "estimate" in gp.treespace(trees, approx=0.5).summary
    assert "estimate" not in gp.treespace(trees).summary
    gp.report(trees, tmp_path / "r.html", approx=0.5)
    assert "Distances are estimates" in (tmp_path / "r.html").read_text("utf-8")
