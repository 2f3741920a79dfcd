"""Compiled rules for the label of a branch that pruning makes out of several.

A label is a row of packed text, or -1 for none. It is a support value if it consists of numbers,
such as `95` or `88.5/97`, and otherwise it is a clade's name.
"""

from typing import TypeAlias

from cpu_fallback.jit import Array, helper, kernel

Text: TypeAlias = tuple[Array, Array]

_PLUS, _MINUS, _POINT, _SLASH, _ZERO, _NINE, _LOWER_E = b"+-./09e"


@helper
def _number_at(text: Array, at: int, stop: int) -> tuple[float, int]:
    """The decimal number that starts here, and its end, which is -1 if there is no number."""
    mantissa = 0.0
    unit = 0.0
    exponent = 0.0
    digits = 0
    sign = -1.0 if at < stop and text[at] == _MINUS else 1.0
    at += at < stop and (text[at] == _MINUS or text[at] == _PLUS)
    while at < stop and (_ZERO <= text[at] <= _NINE or (text[at] == _POINT and not unit)):
        if text[at] == _POINT:
            unit = 1.0
        else:
            mantissa = 10 * mantissa + (text[at] - _ZERO)
            unit = 10 * unit
            digits = digits + 1
        at += 1
    if at + 1 < stop and text[at] | 32 == _LOWER_E:
        direction = -1.0 if text[at + 1] == _MINUS else 1.0
        at += 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
        while at < stop and _ZERO <= text[at] <= _NINE:
            exponent = 10 * exponent + direction * (text[at] - _ZERO)
            at = at + 1
    return sign * mantissa / max(unit, 1.0) * 10.0**exponent, at if digits else -1


@kernel
def is_name(label_text: Text, label: int) -> bool:
    if label < 0:
        return False
    offsets, text = label_text
    at = offsets[label]
    stop = offsets[label + 1]
    while at < stop:
        if text[at] != _SLASH:  # IQ-TREE leaves a part empty where it has no value
            at = _number_at(text, at, stop)[1]
            if at < 0 or (at < stop and text[at] != _SLASH):
                return True
        at += 1
    return False


@kernel
def has_names(label_text: Text) -> bool:
    """Whether any label is more than numbers."""
    for label in range(len(label_text[0]) - 1):  # noqa: SIM110 (numba has no generators)
        if is_name(label_text, label):
            return True
    return False


@helper
def _larger_support(label_text: Text, one: int, other: int) -> int:
    """Of labels with several parts, the first part that differs decides."""
    offsets, text = label_text
    at = offsets[one]
    other_at = offsets[other]
    while at < offsets[one + 1] and other_at < offsets[other + 1]:
        value, end = _number_at(text, at, offsets[one + 1])
        other_value, other_end = _number_at(text, other_at, offsets[other + 1])
        if value != other_value:
            return one if value > other_value else other
        at = max(end, at) + 1
        other_at = max(other_end, other_at) + 1
    return one if other_at >= offsets[other + 1] else other


@kernel
def joined_label(label_text: Text, lower: int, upper: int, prefer_names: bool) -> int:
    """The label that stays when a branch joins the one above it.

    Every tree that holds either split holds the joined one, so the larger support is a true lower
    bound. Of two names, that of the smaller clade stays.
    """
    if lower < 0 or upper < 0:
        return max(lower, upper)
    lower_is_name = is_name(label_text, lower)
    upper_is_name = is_name(label_text, upper)
    if lower_is_name != upper_is_name:
        return lower if lower_is_name == prefer_names else upper
    return lower if lower_is_name else _larger_support(label_text, lower, upper)
