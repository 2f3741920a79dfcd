"""The vector instruction set that numba compiles for."""

import platform
from typing import NamedTuple

import llvmlite.binding
from numba import config


class VectorLevel(NamedTuple):
    name: str
    bytes: int
    has_popcount: bool
    """Whether one instruction counts the bits of a whole vector."""


def _features() -> set[str]:
    listed = config.CPU_FEATURES
    if listed is None:
        try:
            listed = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:
            listed = ""
    return {feature[1:] for feature in listed.split(",") if feature.startswith("+")}


def _level() -> VectorLevel:
    features = _features()
    machine = platform.machine().lower()
    if config.ENABLE_AVX and "avx512bw" in features:
        return VectorLevel("AVX-512", 64, "avx512vpopcntdq" in features)
    if config.ENABLE_AVX and "avx2" in features:
        return VectorLevel("AVX2", 32, False)
    if machine in ("x86_64", "amd64"):
        return VectorLevel("SSE4.2" if "sse4.2" in features else "SSE2", 16, False)
    if machine in ("aarch64", "arm64"):
        return VectorLevel("NEON", 16, True)
    return VectorLevel("128-bit", 16, False)


LEVEL = _level()
VECTOR_BYTES = LEVEL.bytes
