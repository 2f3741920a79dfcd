"""What a user without a working card is told. No CuPy is needed."""

import types

import pytest

from gpuphylo.cuda import probe as advice


@pytest.mark.parametrize(
    ("driver", "installed", "expected"),
    [
        (advice.Driver(13, (9, 0)), None, "cupy-cuda13x"),
        (advice.Driver(13, (7, 0)), None, "cupy-cuda12x"),
        (advice.Driver(13, (7, 0)), 13, "does not support a card of this age"),
        (advice.Driver(12, (8, 0)), 13, "does not support this driver"),
        (advice.Driver(13, (7, 0)), 12, None),
        (advice.Driver(13, (8, 0)), 13, None),
        (None, 13, "No NVIDIA card"),
    ],
)
def test_the_advice_follows_the_card(monkeypatch, driver, installed, expected):
    monkeypatch.setattr(advice, "find_driver", lambda: driver)
    found = advice.install_advice(installed)
    assert found is None if expected is None else expected in found


def test_the_driver_is_asked_for_its_oldest_card(monkeypatch):
    def answering(value_of):
        return lambda answer, *arguments: setattr(answer._obj, "value", value_of(*arguments))

    library = types.SimpleNamespace(
        cuInit=lambda flags: 0,
        cuDeviceGetCount=answering(lambda: 2),
        cuDeviceGet=answering(lambda number: number),
        cuDriverGetVersion=answering(lambda: 13020),
        cuDeviceGetAttribute=answering(lambda which, card: [(8, 6), (7, 0)][card][which - 75]),
    )
    monkeypatch.setattr(advice.ctypes, "CDLL", lambda name: library)
    assert advice.find_driver() == advice.Driver(13, (7, 0))
