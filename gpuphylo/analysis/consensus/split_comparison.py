"""What transfer support and internode certainty both start from."""

from gpuphylo.engine.bits import BitRows
from gpuphylo.engine.devices import Engine
from gpuphylo.runtime.arrays import Array, words_for
from gpuphylo.splits.clades import Clades
from gpuphylo.splits.frequencies import Frequencies
from gpuphylo.splits.profile import SplitProfile
from gpuphylo.splits.reference import ReferenceSplits


class SplitComparison:
    """The splits of a reference tree beside those of a tree set."""

    def __init__(
        self,
        reference: ReferenceSplits,
        profile: SplitProfile,
        frequencies: Frequencies,
        engine: Engine,
    ) -> None:
        self.reference = reference
        self.profile = profile
        self.frequencies = frequencies
        self.engine = engine
        self.clades = Clades(profile, None, engine.threads)

    def bit_rows(self, of: ReferenceSplits | Clades, splits: Array) -> BitRows:
        words = words_for(len(self.profile.taxa))
        return BitRows(len(splits), words, lambda rows: of.bits(splits[rows]))
