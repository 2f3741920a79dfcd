"""The numba back end of gpuphylo: kernels on plain arrays. Private, with no stable interface."""
