"""`popcount` and `compatibility`, against Python's integers and sets."""

import operator

import numpy as np
import pytest

import gpuphylo as gp
from cpu_fallback import tabulated
from gpuphylo.arrays import kernels
from gpuphylo.runtime.arrays import pack_flags
from gpuphylo.runtime.memory import memory_budget, resident_memory
from tests.helpers import THREE, Foreign, engine_for, host, on, sample
from tests.oracles import naive

pytestmark = pytest.mark.filterwarnings("ignore:.*looks unrooted")
OPERATIONS = {"and": operator.and_, "xor": operator.xor, "or": operator.or_}


def random_rows(seed, rows, width, dtype=np.uint64):
    data = np.random.default_rng(seed).bytes(rows * width * np.dtype(dtype).itemsize)
    return np.frombuffer(data, dtype).reshape(rows, width).copy()


def counted(x, y, op):
    a, b = ([int.from_bytes(row.tobytes(), "little") for row in rows] for rows in (x, y))
    return [[OPERATIONS[op](one, other).bit_count() for other in b] for one in a]


@pytest.fixture(params=[None, (7, 3)], ids=["whole", "small tiles"])
def tiles(request, monkeypatch):
    def choose_engine(device, threads, progress):
        return engine_for(device, 2, request.param and (8 * request.param[0], request.param[1] * 9))

    monkeypatch.setattr(kernels, "choose_engine", choose_engine)


@pytest.mark.parametrize("op", OPERATIONS)
@pytest.mark.parametrize("width", [0, 1, 3, 33])
def test_popcount_equals_python(device, tiles, op, width):
    x, y = random_rows(1, 67, width), random_rows(2, 131, width)
    x[0] = ~np.uint64(0)
    y[0] = ~np.uint64(0)
    result = gp.popcount(on(device, x), on(device, y), op)
    assert (result.dtype, type(result)) == (np.int32, type(on(device, x)))
    assert result.tolist() == counted(x, y, op)
    assert gp.popcount(on(device, x), op=op).tolist() == counted(x, x, op)


@pytest.mark.parametrize("shape", [(3, 5, 1), (1100, 300, 4), (300, 256, 32), (9, 130, 1100)])
def test_counting_kernels_agree_on_many_rows_and_on_full_ones(shape):
    rows, columns, width = shape
    x, y = random_rows(1, rows, width), random_rows(2, columns, width)
    x[:2] = ~np.uint64(0)
    y[-2:] = ~np.uint64(0)  # these overflow any counter that is too narrow
    expected = [np.bitwise_count(row & y).sum(axis=1) for row in x]
    by_table = np.ones(shape[:2], "i4")
    tabulated.count_shared(x, y, by_table)
    assert np.array_equal(by_table, expected)
    assert np.array_equal(gp.popcount(x, y), expected)


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "u8"])
def test_popcount_of_any_layout(device, dtype):
    base = random_rows(3, 20, 11, dtype)
    for view in (
        lambda x: x,
        lambda x: x[::2, 1::3],
        lambda x: x[::-1, ::-1],
        lambda x: x.T,
        lambda x: x.copy(order="F"),
        lambda x: x[:0],
    ):
        rows = view(base)
        assert gp.popcount(view(on(device, base)), op="xor").tolist() == counted(rows, rows, "xor")


def test_popcount_of_odd_host_arrays():
    x = random_rows(4, 9, 2)
    unaligned = np.frombuffer(b"." + x.tobytes(), np.uint64, offset=1).reshape(x.shape)
    for rows in (Foreign(x), unaligned, x.astype(">u8")):
        assert gp.popcount(rows).tolist() == counted(x, x, "and")


def test_what_popcount_refuses():
    x = random_rows(5, 3, 2)
    b = gp.bipartitions(gp.parse_trees(THREE))
    elsewhere = Foreign(x)
    elsewhere.__dlpack_device__ = lambda: (8, 0)
    for arguments, cause in (
        ((x.astype(float),), "not float64"),
        ((x > 0,), "Pack flags first"),
        ((x, x.view(np.int64)), "y must hold .* view it as an unsigned"),
        ((x, x[:, :1]), "x has 2 of uint64 and y has 1 of uint64"),
        ((x, x.astype(np.uint8)), "equal in width and type"),
        ((x[0],), r"give x\[None\]"),
        ((x.tolist(),), "must be an array"),
        ((np.ma.array(x),), "masked"),
        ((b,), r"give its \.bits"),
        ((elsewhere,), "neither a CPU nor a CUDA GPU"),
        ((x, x, "nand"), "op must be"),
    ):
        with pytest.raises(gp.InputError, match=cause):
            gp.popcount(*arguments)
    budget = memory_budget(resident_memory() + (1 << 30))
    with budget, pytest.raises(gp.InputError, match=r"100,000 would take 37\.3 GiB"):
        gp.popcount(np.zeros((100_000, 1), np.uint64))


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("taxa", [63, 64, 65])
def test_compatibility_equals_sets(device, tiles, taxa, rooted):
    trees = sample(taxa, taxa, 5, moves=4, polytomy=0.1)[1]
    b, other = (gp.bipartitions(t, rooted=rooted, device=device) for t in (trees[:2], trees[2:]))
    for rows, columns in ((b, None), (b[::-2], other), (b[:0], b), (b, b[:0])):
        sides = [
            list(map(set, one.sides())) for one in (rows, rows if columns is None else columns)
        ]
        expected = np.array([[naive.compatible(x, y) for y in sides[1]] for x in sides[0]], bool)
        expected = expected.reshape(list(map(len, sides)))
        result = gp.compatibility(rows, columns)
        assert (result.dtype, type(result)) == (bool, type(b.bits))
        assert np.array_equal(host(result), expected)
        assert np.array_equal(
            host(gp.compatibility(rows, columns, packed=True)), pack_flags(expected)
        )


def test_compatibility_matches_taxa_by_name_when_a_spelling_changes_their_order(device):
    text = "((a_z,aB),c,(d,e));((a_z,c),d,(aB,e));"
    b, other = (
        gp.bipartitions(gp.parse_trees(one), device=device)
        for one in (text, text.replace("a_z", "'a z'"))
    )
    assert (b.taxa[:2], other.taxa[:2]) == (("aB", "a_z"), ("a z", "aB"))
    assert gp.compatibility(b, other).tolist() == gp.compatibility(b).tolist()


def test_what_compatibility_refuses():
    trees = gp.parse_trees(THREE)
    b = gp.bipartitions(trees)
    for other, cause in (
        (gp.bipartitions(gp.prune(trees, drop="B")), "lacks 'B'"),
        (gp.bipartitions(trees, rooted=True), "rooted clades"),
        (trees, "must be Bipartitions"),
    ):
        with pytest.raises(gp.InputError, match=cause):
            gp.compatibility(b, other)
    budget = memory_budget(resident_memory() + (1 << 30))
    with budget, pytest.raises(gp.InputError, match=r"9\.3 GiB.*packed=True"):
        gp.compatibility(b[np.zeros(100_000, int)])


def test_an_interruption_between_tiles_stops_the_work(monkeypatch):
    from gpuphylo.engine import bits
    from gpuphylo.runtime.progress import Progress

    launches = []
    launch = bits.SharedBitsJob.launch

    def interrupt(bar, amount):
        raise KeyboardInterrupt

    monkeypatch.setattr(kernels, "choose_engine", lambda *_: engine_for("cpu", 2, (8, 8)))
    monkeypatch.setattr(bits.SharedBitsJob, "launch", lambda *a: launches.append(launch(*a)))
    monkeypatch.setattr(Progress, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        gp.popcount(random_rows(6, 800, 1))
    assert 0 < len(launches) < 50  # of over 5,000
