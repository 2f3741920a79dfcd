"""The choices that options have, for functions and commands alike, and checks of their values."""

import contextlib
import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any, Literal, TypeAlias

from gpuphylo.errors import InputError
from gpuphylo.runtime.messages import printable

MetricName: TypeAlias = Literal["rf", "wrf", "kf", "cid", "quartet", "triplet", "path", "kc"]
Weights: TypeAlias = Literal["length", "support"]
Scale: TypeAlias = Literal["count", "half", "rate"]
Missing: TypeAlias = Literal["error", "common", "pairwise"] | None
Absent: TypeAlias = Literal["drop", "keep"]
ConsensusMethod: TypeAlias = Literal[
    "majority", "strict", "greedy", "mcc", "hipstr", "mrhipstr", "ccd0", "ccd1"
]
CriterionName: TypeAlias = Literal["wc", "fc", "wc-greedy", "wc-top"]
Heights: TypeAlias = Literal["mean", "median", "ca"]
Labels: TypeAlias = Literal["percent", "fraction", "count", "none"]
MatrixFormat: TypeAlias = Literal["npy", "tsv", "csv", "phy", "zarr", "raxml"]
PlausibilityScore: TypeAlias = Literal["one-sided", "symmetric"]
RogueConsensus: TypeAlias = Literal["majority", "strict", "greedy"]
RogueMethod: TypeAlias = Literal["sta", "bma", "lsi", "tii", "thorough"]
RogueObjective: TypeAlias = Literal["support", "splits", "resolution"]
Ties: TypeAlias = Literal["first", "random"]
SampleKindName: TypeAlias = Literal["auto", "bootstrap", "mcmc"]


def shown(value: object) -> str:
    return printable(repr(value)[:80])


def choice(option: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{option} must be one of {', '.join(allowed)}, not {shown(value)}")
    return value


def choices(option: str, value: str | Sequence[str], allowed: Collection[str]) -> list[str]:
    """One or more of `allowed`, given as a list or with commas between."""
    words = [word.strip() for word in value.split(",")] if isinstance(value, str) else value
    given = words if isinstance(words, list | tuple) and words else [value]
    return list(dict.fromkeys(choice(option, word, allowed) for word in given))


def checked_epsilon(epsilon: Any) -> float:
    with contextlib.suppress(InputError):
        if real_number("epsilon", epsilon, 0, 1) > 0:
            return float(epsilon)
    raise InputError(f"epsilon (--approx) must be above 0 and at most 1, not {shown(epsilon)}")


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
