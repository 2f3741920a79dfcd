"""A compiled look at the comments before each tree."""

from cpu_fallback.jit import Array, helper, kernel
from gpuphylo.io.newick._tokens import CLOSE_COMMENT, OPEN_COMMENT, spaces_end
from gpuphylo.trees.metadata import ROOTED, UNROOTED, UNSTATED

ROOTING, MAY_HAVE_NUMBER, HAS_OTHER_COMMENT = range(3)
"""The rows of what `scan_heads` finds. The number is a weight or a clock rate."""

_AMPERSAND, _R, _U, _W, _C = b"&ruwc"
_LOWER_CASE = 0x20


@helper
def _rooting_at(text: Array, at: int, stop: int) -> int:
    """What the comment that opens here says, if it is `[&R]` or `[&U]`."""
    letter = text[at + 2] | _LOWER_CASE
    end = spaces_end(text, at + 3, stop)
    if text[at + 1] != _AMPERSAND or end >= stop or text[end] != CLOSE_COMMENT:
        return UNSTATED
    if letter == _R:
        return ROOTED
    return UNROOTED if letter == _U else UNSTATED


@kernel
def scan_heads(text: Array, starts: Array, stops: Array, out: Array) -> None:
    """`out` starts as zeros, and has a column for each tree. The first mark of rooting holds."""
    for tree in range(len(stops)):
        stop = stops[tree]
        for at in range(starts[tree], stop):
            if text[at] != OPEN_COMMENT:
                continue
            rooting = _rooting_at(text, at, stop)
            if rooting != UNSTATED:
                out[ROOTING, tree] = out[ROOTING, tree] or rooting
                continue
            out[HAS_OTHER_COMMENT, tree] = True
            initial = text[spaces_end(text, at + 2, stop)] | _LOWER_CASE
            if text[at + 1] == _AMPERSAND and (initial == _W or initial == _C):
                out[MAY_HAVE_NUMBER, tree] = True
