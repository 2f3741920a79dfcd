"""The greedy consensus, by two routes that give the same splits."""

import numpy as np

from gpuphylo.engine.bits import compatible_pairs, conflicts_with_any
from gpuphylo.engine.devices import Engine
from gpuphylo.runtime.arrays import Array, unpack_flags
from gpuphylo.splits.clades import Clades, GrowingTree

_BATCH = 8192
_RIVALS = 1024
# A bit vector grows with the taxa and insertion does not. On a CPU, insertion is quicker
# wherever the time matters (bench/summaries.py); the limit for a GPU is a guess.
_MOST_TAXA_BY_BITS = 4096


def by_insertion(
    clades: Clades, majority: Array, others: Array, progress: bool | None = False
) -> Array:
    """The majority splits, and then each of the `others`, in order, that fits all before it."""
    return GrowingTree(clades).add_compatible(majority).offer(others, progress).splits


def by_bit_matrix(clades: Clades, majority: Array, others: Array, engine: Engine) -> Array:
    accepted, bits = majority.tolist(), clades.bits(majority)
    for start in range(0, len(others), _BATCH):
        if len(accepted) == clades.most:
            break
        waiting = others[start : start + _BATCH]
        waiting_bits, newest = clades.bits(waiting), bits
        while len(waiting):
            # The newest splits are the weakest, and so the likeliest to have rivals.
            fits = ~conflicts_with_any(waiting_bits, newest[::-1], -1, engine)
            waiting, waiting_bits = waiting[fits], waiting_bits[fits]
            rivals = waiting_bits[:_RIVALS]
            friends = unpack_flags(compatible_pairs(rivals, rivals, -1, engine), len(rivals))
            wins = np.ones(len(rivals), bool)
            for rival in range(len(rivals)):
                if wins[rival]:
                    wins &= friends[rival]
            accepted += waiting[:_RIVALS][wins].tolist()
            newest, waiting, waiting_bits = rivals[wins], waiting[_RIVALS:], waiting_bits[_RIVALS:]
            bits = np.concatenate((bits, newest))
    return np.array(accepted, np.int64)


def greedy_splits(clades: Clades, majority: Array, others: Array, engine: Engine) -> Array:
    if engine.first.is_host or clades.taxa > _MOST_TAXA_BY_BITS:
        return by_insertion(clades, majority, others, engine.progress)
    return by_bit_matrix(clades, majority, others, engine)
