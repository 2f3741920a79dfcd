"""Choosing what `plot` draws. The drawing itself is in `gpuphylo.views`."""
