"""What work costs on a card. These set the dense threshold and the size of tiles, and no result."""

from gpuphylo.engine.backend import RfKernel

LARGEST_TILE = 1 << 27
"""In cells. That is milliseconds of work, so that Python's time for each tile does not show."""

RF_KERNELS: tuple[RfKernel, ...] = (RfKernel("popcount", 0.01, 2e-5, 0.0, 0.05, 64),)
"""From an A100's data sheet, not measured: its memory bandwidth, its popcount rate, and a guess at
scattered atomic additions."""
