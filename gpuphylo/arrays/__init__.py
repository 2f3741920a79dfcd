"""The public arrays: bipartition matrices, and the kernels that users call on them."""
