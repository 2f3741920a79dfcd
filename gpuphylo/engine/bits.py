"""The bit-matrix kernels on host arrays, in tiles of bounded size, on any back end."""

from collections.abc import Callable

import numpy as np

from gpuphylo.engine.devices import Engine, device_memory
from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.parallel import ordered_map

_WORDS_A_TILE = 1 << 27  # word pairs, about 20 ms of one core


def _by_strips(
    name: str,
    a: tuple[Array, ...],
    b: tuple[Array, ...],
    settings: tuple[int, ...],
    out: Array,
    engine: Engine,
) -> Array:
    """Run a kernel on strips of the rows of `a`; `b` is uploaded once."""
    backend = engine.first
    kernel: Callable[..., None] = getattr(backend.kernels, name)
    cells = min(backend.tile_cells(), int(_WORDS_A_TILE * backend.speedup) // max(a[0].shape[1], 1))
    height = max(cells // max(len(b[0]), 1), 64)

    def strip(top: int) -> None:
        target = out[top : top + height]
        with backend.active():
            own = [backend.upload(array[top : top + height]) for array in a]
            result = target if backend.is_host else backend.empty(target.shape, out.dtype)
            kernel(
                *(x for pair in zip(own, prepared, strict=True) for x in pair), *settings, result
            )
            if result is not target:
                target[...] = backend.download(result)

    with device_memory(backend, "a strip of a bit matrix"):
        with backend.active():
            prepared = [backend.upload(array) for array in b]
        tops = range(0, len(out), height)
        list(ordered_map(strip, tops, backend.concurrent_tiles if len(tops) > 1 else 1))
    return out


def shared_bits(a: Array, b: Array, engine: Engine) -> Array:
    """The bits in common between each row of `a` and each of `b`."""
    return _by_strips("and_popcount", (a,), (b,), (), np.empty((len(a), len(b)), np.int32), engine)


def _with_sizes(bits: Array) -> tuple[Array, Array]:
    return bits, np.bitwise_count(bits).sum(axis=1, dtype=np.int32)


def compatible_pairs(a: Array, b: Array, taxa: int, engine: Engine) -> Array:
    """A bit matrix of which taxon sets fit one tree. `taxa` is -1 for clades."""
    out = np.empty((len(a), -(-len(b) // 64)), np.uint64)
    return _by_strips("compatibility", _with_sizes(a), _with_sizes(b), (taxa,), out, engine)


def conflicts_with_any(a: Array, b: Array, taxa: int, engine: Engine) -> Array:
    out = np.empty(len(a), np.int32)
    return _by_strips("conflicts_any", _with_sizes(a), _with_sizes(b), (taxa,), out, engine) > 0
