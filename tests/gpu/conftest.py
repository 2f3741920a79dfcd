import gc

import pytest

from gpuphylo.cuda import probe
from tests.gpu import mock_device


@pytest.fixture
def cards():
    """The mock's records, fresh."""
    import cupy

    from gpuphylo.cuda.probe import open_gpus

    state = mock_device.STATE
    if state is None:
        pytest.skip("looks inside the mock device, and these tests run on a real one")
    open_gpus([0, 1])
    gc.collect()
    cupy.get_default_memory_pool().free_all_blocks()
    capacity = state.capacity
    state.failed_allocations = 0
    for records in (state.launches, state.copies, state.uploads, state.pinned_sizes, state.touched):
        records.clear()
    yield state
    state.capacity = capacity
    state.only_counts = False
    cupy.cuda.runtime.setDevice(0)
    gc.collect()
    cupy.get_default_memory_pool().free_all_blocks()


@pytest.fixture
def small_card(cards):
    """With no memory pool to hide overruns, or to round sizes up."""
    mock_device.use_pool(False)
    yield cards
    mock_device.use_pool(True)


@pytest.fixture(autouse=True)
def at_most_two_idle_streams():
    """An earlier test may have left more on a card, and later work would take them in turn."""
    for card in probe._open.values():
        while card._streams.qsize() > 2:
            card._streams.get()
