"""Finding a GPU that works."""

import contextlib
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from gpuphylo.cuda.advice import OLDEST_CUPY, install_advice
from gpuphylo.errors import DeviceError
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.messages import counted, printable

_QUICK_TEST = ("pack_bits", "and_popcount")
_open: dict[int, Backend] = {}
_opening = threading.Lock()


class _Unusable(Exception):
    pass


def _one_line(text: str) -> str:
    return printable(" ".join(text.split())[:400])


@contextlib.contextmanager
def _any_failure_as_reason() -> Iterator[None]:
    """A broken CUDA set-up fails in too many ways to list, and each one's text is the reason."""
    try:
        yield
    except _Unusable:
        raise
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise _Unusable("CuPy is not installed") from None
        raise _Unusable(_one_line(f"{type(error).__name__}: {error}")) from None


def _tested(card: int) -> Backend:
    from gpuphylo.cuda.backend import GpuBackend
    from gpuphylo.cuda.twins import compare_with_twins

    with _opening:
        if card not in _open:
            backend = GpuBackend(card)
            for name, agrees in compare_with_twins(backend, _QUICK_TEST).items():
                if not agrees:
                    raise _Unusable(
                        f"in the self-test, {name} on {backend.name} disagrees with the CPU"
                    )
            _open[card] = backend
    return _open[card]


def has_open_gpu() -> bool:
    return bool(_open)


def _is_recent(cupy: Any) -> bool:
    return tuple(map(int, re.findall(r"\d+", cupy.__version__)[:2])) >= OLDEST_CUPY


def _cupy() -> Any:
    import cupy

    if not _is_recent(cupy):
        needed = ".".join(map(str, OLDEST_CUPY))
        raise _Unusable(f"CuPy {cupy.__version__} is installed, and {needed} or later is needed")
    return cupy


def _remedy() -> str | None:
    cupy = sys.modules.get("cupy")
    installed_cuda = None
    with contextlib.suppress(Exception):  # CuPy may have come without its compiler
        if cupy and _is_recent(cupy):
            installed_cuda = cupy.cuda.nvrtc.getVersion()[0]
    return install_advice(installed_cuda)


def open_gpus(cards: list[int]) -> tuple[Backend, ...]:
    """Back ends for these cards, or for the current one, each after a self-test."""
    try:
        with _any_failure_as_reason():
            runtime = _cupy().cuda.runtime
            count = runtime.getDeviceCount()
            if all(card < count for card in cards):
                return tuple(_tested(card) for card in cards or [runtime.getDevice()])
    except _Unusable as reason:
        raise DeviceError(f"no usable GPU: {reason}. {_remedy() or ''}".rstrip()) from None
    raise DeviceError(
        f"there is no gpu:{max(cards)}: CUDA sees {counted(count, 'card')}, from gpu:0"
    )


def _describe_card(cupy: Any, card: int) -> dict[str, Any]:
    from gpuphylo.cuda.backend import GpuBackend
    from gpuphylo.cuda.twins import compare_with_twins

    backend = GpuBackend(card)
    tests = compare_with_twins(backend)
    return {
        "name": cupy.cuda.runtime.getDeviceProperties(card)["name"].decode(),
        "compute_capability": cupy.cuda.Device(card).compute_capability,
        "free_bytes": backend.free_memory(),
        "self_test": {name: "passed" if ok else "FAILED" for name, ok in tests.items()},
    }


def describe_gpus() -> tuple[dict[str, Any], bool]:
    """What `doctor` says of the cards, and whether every kernel that ran matched its twin."""
    findings: dict[str, Any]
    # On import, CuPy warns if several of its packages are installed over each other.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            with _any_failure_as_reason():
                cupy = _cupy()
                count = cupy.cuda.runtime.getDeviceCount()
                cards = {f"gpu:{card}": _describe_card(cupy, card) for card in range(count)}
        except _Unusable as reason:
            findings = {"available": False, "reason": str(reason)}
            healthy = True
            findings["remedy"] = _remedy()
        else:
            healthy = all(set(card["self_test"].values()) == {"passed"} for card in cards.values())
            findings = {
                "available": healthy,
                "reason": None if healthy else "a kernel disagrees with the CPU",
                "cupy": cupy.__version__,
                "cards": cards,
            }
    said = " ".join(_one_line(re.sub("-{5,}", "", str(one.message))) for one in caught)
    return findings | {"warning": said or None}, healthy
