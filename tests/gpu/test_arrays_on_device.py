"""The public arrays stay on their card."""

import numpy as np
import pytest

import gpuphylo as gp
from tests.helpers import Foreign, sample


@pytest.fixture(scope="module")
def trees():
    return sample(1, 70, 30, moves=9)[1]


def chain(b):
    part = b[b.frequencies > 0.05]
    shared = gp.popcount(part.tree_bits)
    return part.bits, gp.compatibility(part), gp.sketch(part, epsilon=0.5).vectors, shared


def test_a_chain_of_calls_copies_no_matrix_to_the_host(cards, trees):
    import cupy

    b = gp.bipartitions(trees, device="gpu")
    results = chain(b)
    assert [copy["bytes"] for copy in cards.copies] == [len(b)]  # the mask
    assert {"pack_leaves", "pack_bits"} <= {launch["name"] for launch in cards.launches}
    for result, expected in zip(results, chain(b.to("cpu")), strict=True):
        assert isinstance(result, cupy.ndarray)
        assert np.array_equal(result.get(), expected)


def test_work_follows_its_input_to_a_second_card(cards, trees):
    b = gp.bipartitions(trees).to("gpu:1")
    results = [b.bits, gp.compatibility(b), gp.popcount(b.bits), gp.distances(b), b.to_dense()]
    assert {array.device.id for array in [*results, gp.sketch(b).vectors]} == {1}
    assert (b.device, {launch["card"] for launch in cards.launches}) == ("gpu:1", {1})


def test_work_on_the_host_starts_no_kernel(cards, trees):
    assert all(isinstance(result, np.ndarray) for result in chain(gp.bipartitions(trees)))
    assert not cards.launches


def test_naming_the_cpu_brings_results_to_the_host(trees):
    b = gp.bipartitions(trees, device="gpu")
    assert isinstance(gp.distances(b, device="cpu"), np.ndarray)
    assert isinstance(gp.sketch(b, device="cpu").vectors, np.ndarray)


def test_mixing_devices_says_how_to_move(trees):
    b = gp.bipartitions(trees)
    there = b.to("gpu")
    for call in (gp.compatibility, gp.distances):
        with pytest.raises(gp.InputError, match=r'other is on gpu:0.*\.to\("gpu"\)'):
            call(b, there)
    with pytest.raises(gp.InputError, match=r"x is on cpu and y is on gpu:0.*cupy\.asarray"):
        gp.popcount(b.bits, there.bits)


def test_another_librarys_array_on_the_card_comes_in_through_dlpack(trees):
    b = gp.bipartitions(trees, device="gpu")
    assert np.array_equal(gp.popcount(Foreign(b.bits)).get(), gp.popcount(b.bits.get()))


def test_a_result_too_large_for_the_card_is_refused_with_its_size(cards):
    import cupy

    with pytest.raises(gp.DeviceError, match=r"100,000 x 100,000, which takes 37\.3 GiB"):
        gp.popcount(cupy.zeros((100_000, 1), np.uint64))
