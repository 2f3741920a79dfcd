"""Finding a GPU that works."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from typing import Any

from gpuphylo.engine.backend import Backend
from gpuphylo.errors import DeviceError
from gpuphylo.runtime.messages import counted, printable

INSTALL_HINT = (
    'With an NVIDIA card and driver, install CuPy: pip install "cupy-cuda13x[ctk]" (the extra '
    'cuda13), or "cupy-cuda12x[ctk]" (cuda12) if nvidia-smi shows CUDA 12.'
)
_QUICK_TEST = ("pack_bits", "and_popcount")


class _Unusable(Exception):
    pass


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
        raise _Unusable(
            printable(" ".join(f"{type(error).__name__}: {error}".split())[:400])
        ) from None


@functools.cache
def _tested(card: int) -> Backend:
    from gpuphylo.cuda.backend import GpuBackend
    from gpuphylo.cuda.twins import compare_with_twins

    backend = GpuBackend(card)
    for name, agrees in compare_with_twins(backend, _QUICK_TEST).items():
        if not agrees:
            raise _Unusable(f"in the self-test, {name} on {backend.name} disagrees with the CPU")
    return backend


def _cupy() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cupy
    return cupy


def open_gpus(cards: list[int]) -> tuple[Backend, ...]:
    """Back ends for these cards, or for the current one, each after a self-test."""
    try:
        with _any_failure_as_reason():
            runtime = _cupy().cuda.runtime
            count = runtime.getDeviceCount()
            if all(card < count for card in cards):
                return tuple(_tested(card) for card in cards or [runtime.getDevice()])
    except _Unusable as reason:
        raise DeviceError(f"no usable GPU: {reason}. {INSTALL_HINT}") from None
    raise DeviceError(
        f"there is no gpu:{max(cards)}: CUDA sees {counted(count, 'card')}, from gpu:0"
    )


def describe_gpus() -> tuple[dict[str, Any], bool]:
    """What `doctor` says of the cards, and whether every kernel that ran matched its twin."""
    cards: dict[str, Any] = {}
    try:
        with _any_failure_as_reason():
            cupy = _cupy()
            from gpuphylo.cuda.backend import GpuBackend
            from gpuphylo.cuda.twins import compare_with_twins

            for card in range(cupy.cuda.runtime.getDeviceCount()):
                backend = GpuBackend(card)
                tests = compare_with_twins(backend)
                cards[backend.name] = {
                    "name": cupy.cuda.runtime.getDeviceProperties(card)["name"].decode(),
                    "compute_capability": cupy.cuda.Device(card).compute_capability,
                    "free_bytes": backend.free_memory(),
                    "self_test": {name: "passed" if ok else "FAILED" for name, ok in tests.items()},
                }
    except _Unusable as reason:
        return {"available": False, "reason": str(reason), "remedy": INSTALL_HINT}, True
    healthy = all(set(card["self_test"].values()) == {"passed"} for card in cards.values())
    failure = None if healthy else "a kernel disagrees with the CPU"
    return {
        "available": healthy,
        "reason": failure,
        "cupy": cupy.__version__,
        "cards": cards,
    }, healthy
