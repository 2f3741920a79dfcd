"""What work costs on a card. These size its launches and choose its routes, and change no result.

All are estimates from data sheets and from counted instructions, for a card between an RTX 4090 and
an H100. None is measured. `python -m bench.gpu` sets them beside the times on a card.
"""

from gpuphylo.runtime.backend import RfKernel

LARGEST_TILE = 1 << 27
"""In cells. That is milliseconds of work, so that Python's time for each tile does not show."""
THREADS_TO_FILL = 1 << 18
LAUNCH_NANOSECONDS = 4e8
"""The most that one launch should take. A display driver may end it after two seconds."""

# Nanoseconds for one unit of work, while the whole card is busy.
CELL = 0.01
"""Writing one distance, and reading it again."""
POPCOUNT_WORD = 1.3e-3
POSTING = 0.05
"""One scattered atomic addition."""
INTEGER_PRODUCT = 2e-4
FLOAT_PRODUCT = 1e-3
NODE_PAIR = 0.012
"""Of two trees, for quartets and triplets."""
CHARACTER_JOIN = 5e-5
"""Of RF on shared taxa: one split of a row tree, at one join of a column tree."""
COUNTED_JOIN = 2e-3
"""Of the same: one join of either tree, while the splits are counted."""
TERM_PAIR = 0.01
TERM_SUM = 2e-3
"""Adding one score to one tree's sum."""
VECTOR_ENTRY = 0.02
SPLIT_COST = 0.02
"""Of CID: the cost of pairing two splits."""
SEARCH_ENTRY = 4e-3
"""Of CID: one column in one step of a search. Memory bandwidth limits it."""

# Nanoseconds for one step of a single thread, which no other thread can shorten.
WALK_STEP = 150
SEARCH_STEP = 1500

RF_KERNELS: tuple[RfKernel, ...] = (
    RfKernel("popcount", CELL, POPCOUNT_WORD / 64, 0.0, POSTING, 64),
)
