"""The mock sees races between streams. Every GPU test fails on one; these show that it can."""

import threading

import gpuphylo as gp
from gpuphylo.engine import bits


def found_by(cards):
    found = cards.hazards.found
    cards.hazards.found = []
    return found


def test_a_read_beside_a_pending_write_is_a_race_and_after_a_wait_it_is_not(cards):
    import cupy

    one = cupy.cuda.Stream()
    other = cupy.cuda.Stream()
    array = cupy.zeros(9)
    for waits in (False, True):
        with one:
            array += 1
        if waits:
            one.synchronize()
        with other:
            array * 2
        assert bool(found_by(cards)) != waits
        cupy.cuda.Stream.null.synchronize()


def test_two_reads_are_no_race_but_freeing_what_another_stream_reads_is(cards):
    import cupy

    one = cupy.cuda.Stream()
    other = cupy.cuda.Stream()
    with one:
        array = cupy.zeros(9)
    one.synchronize()
    for stream in (one, other):
        with stream:
            array * 2
    assert not found_by(cards)
    del array
    assert found_by(cards) == ["an array was freed while cupy_multiply still uses it"]
    cupy.cuda.Stream.null.synchronize()


def count_uncached_columns(cards):
    import cupy

    cards.capacity = 24 << 30
    cards.only_counts = True
    gp.popcount(cupy.empty((20_000, 1000), "u8"), op="xor", threads=8, progress=False)
    return found_by(cards)


def test_columns_too_large_to_cache_outlive_their_kernels(cards):
    assert not count_uncached_columns(cards)
    assert len({run["stream"] for run in cards.launches if run["name"] == "or_popcount"}) <= 2


def test_columns_that_are_freed_too_soon_are_seen_every_time(cards, monkeypatch):
    def compute(prepared, tile, out):
        """Another thread makes the columns, on its own stream, and nothing keeps them."""
        made = []
        maker = threading.Thread(
            target=lambda: made.append(prepared._columns(tile.left, tile.right))
        )
        maker.start()
        maker.join()
        rows = prepared._rows(tile.top, tile.bottom)
        prepared._job.launch(prepared._backend, rows, made.pop(), out)

    monkeypatch.setattr(bits._PreparedBits, "compute", compute)
    assert "an array was freed while or_popcount still uses it" in count_uncached_columns(cards)
