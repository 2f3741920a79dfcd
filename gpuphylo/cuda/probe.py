"""Finding a GPU that works."""

from gpuphylo.engine.backend import Backend
from gpuphylo.errors import DeviceError

INSTALL_HINT = ""


def open_gpus(cards: list[int]) -> tuple[Backend, ...]:
    raise DeviceError("this version has no GPU back end; use --device cpu")


def describe_gpus() -> tuple[dict[str, object], bool]:
    return {"available": False, "reason": "this version has no GPU back end"}, True
