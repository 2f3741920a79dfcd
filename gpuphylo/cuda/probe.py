"""Finding a GPU that works."""

import contextlib
import ctypes
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from gpuphylo.errors import DeviceError
from gpuphylo.runtime.backend import Backend
from gpuphylo.runtime.messages import counted, printable

OLDEST_CUPY = (14, 2)
"""Older ones may compile every kernel again in each process, and are untested."""
_FIRST_CARD_OF_CUDA_13 = (7, 5)
_CAPABILITY_ATTRIBUTES = (75, 76)


class Driver(NamedTuple):
    cuda: int
    """The newest major version of CUDA that it runs."""
    capability: tuple[int, ...]
    """The compute capability of the oldest card."""

    @property
    def best_cuda(self) -> int:
        """CUDA 13 cannot compile for a V100 or a P100, although their driver reports 13."""
        return 13 if self.cuda >= 13 and self.capability >= _FIRST_CARD_OF_CUDA_13 else 12


def find_driver() -> Driver | None:
    """Ask NVIDIA's driver directly, since CuPy may be what is missing. No card is opened."""
    try:
        library = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None

    def ask(function: str, *arguments: int) -> int:
        answer = ctypes.c_int()
        getattr(library, function)(ctypes.byref(answer), *arguments)
        return answer.value

    if library.cuInit(0) or not (count := ask("cuDeviceGetCount")):
        return None
    capabilities = [
        tuple(ask("cuDeviceGetAttribute", which, card) for which in _CAPABILITY_ATTRIBUTES)
        for card in (ask("cuDeviceGet", number) for number in range(count))
    ]
    return Driver(ask("cuDriverGetVersion") // 1000, min(capabilities))


def install_advice(installed_cuda: int | None) -> str | None:
    """What to install, or None if that is not the trouble.

    `installed_cuda` is the major version of CuPy's compiler, or None without a CuPy that will do.
    """
    if (driver := find_driver()) is None:
        then = (
            " With one, this message names the CuPy to install." if installed_cuda is None else ""
        )
        return (
            f"No NVIDIA card with a working driver was found; `nvidia-smi` should list one.{then}"
        )
    best = driver.best_cuda
    if installed_cuda is not None and installed_cuda <= best:
        return None
    command = f'pip install "cupy-cuda{best}x[ctk]>={".".join(map(str, OLDEST_CUPY))}"'
    if installed_cuda is None:
        return f"For this card and driver, run {command} (the extra cuda{best})."
    cause = "this driver" if driver.cuda < installed_cuda else "a card of this age"
    return f"CUDA {installed_cuda} does not support {cause}. Uninstall CuPy, and run {command}."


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


def open_cards() -> list[Backend]:
    return list(_open.values())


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
