"""Plausibility straight from files: references are scored as they are read, and never kept."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.plausibility.scores import Plausibility, Run, Scorer, places_of, runs_of
from gpuphylo.io.reader import Reader, inputs_of
from gpuphylo.io.sampling import Sampling
from gpuphylo.trees.metadata import TreeMetadata
from gpuphylo.trees.treeset import TreeSet


def plausibility_of_files(
    large: TreeSet,
    files: Sequence[str],
    sampling: Sampling,
    score: str,
    taxa_report: bool,
    rooted: bool,
    reader: Reader,
) -> Plausibility:
    large = intake.as_single(large, "the large tree", rooted)
    scorer, names = Scorer(large, score, taxa_report, rooted), reader.registry.names
    inputs, used = inputs_of(files, sampling), set[int]()
    metadata, degrees = [large._origins], [large._columns.root_degrees()]

    def runs() -> Iterator[Run]:
        place_of = np.array([-1], np.int32)
        for columns, own in reader.batches(inputs, topology_only=True):
            if new_names := names[len(place_of) - 1 :]:
                place_of = np.append(place_of, places_of(scorer.ancestry, new_names)[1:])
            if place_of[1:].min() < 0:
                leaves = columns.nodes[columns.nodes >= 0]
                used.update(np.unique(leaves[place_of[leaves + 1] < 0]).tolist())
            metadata.append(own)
            degrees.append(columns.root_degrees())
            yield from runs_of(columns, place_of)

    scorer.add(runs(), reader.threads)
    intake.check_roots(rooted, TreeMetadata.of_batches(metadata), np.concatenate(degrees))
    intake.warn_of_weights(TreeMetadata.of_batches(metadata[1:]), "plausibility")
    return scorer.result([names[taxon] for taxon in used], inputs[0].name)
