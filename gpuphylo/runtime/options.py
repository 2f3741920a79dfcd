"""Checks of options that several functions share."""

import math
import numbers
from collections.abc import Collection
from typing import Any

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import printable


def shown(value: object) -> str:
    return printable(repr(value)[:80])


def choice(option: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{option} must be one of {', '.join(allowed)}, not {shown(value)}")
    return value


def whole_number(option: str, value: Any, least: int, most: int = 2**62) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number from {least} up, not {shown(value)}")
    if int(value) > most:
        raise InputError(f"{option} must be at most {most:,}, not {shown(value)}")
    return int(value)


def real_number(option: str, value: Any, least: float, most: float = math.inf) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and math.isfinite(value) and least <= float(value) <= most):
        span = f"from {least:g} up" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{option} must be a number {span}, not {shown(value)}")
    return float(value)


def random_seed(value: Any) -> int:
    return whole_number("seed", value, 0, 2**64 - 1)
