"""Reading an array a few steps ahead of its use.

Cloud machines often forbid a load to overtake a store whose address is still unknown. A loop that
stores where its input points then waits out a load at every step, unless the input is read early.
"""

from cpu_fallback.jit import Array, helper, int64, uint64

Ahead = tuple[int, int, int, int]


@helper
def _clamped(values: Array, index: int) -> int:
    return int64(values[uint64(min(index, len(values) - 1))])


@helper
def look_ahead(values: Array) -> Ahead:
    """The state for `advance`, at the start of an array that is not empty."""
    return _clamped(values, 0), _clamped(values, 1), _clamped(values, 2), _clamped(values, 3)


@helper
def advance(values: Array, index: int, ahead: Ahead) -> tuple[int, Ahead]:
    """`values[index]` and the next state; `index` goes up by one from call to call."""
    return ahead[0], (ahead[1], ahead[2], ahead[3], _clamped(values, index + 4))
