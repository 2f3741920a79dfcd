"""Plausibility straight from files: references are scored as they are read, and never kept."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuphylo.analysis import intake
from gpuphylo.analysis.plausibility.scores import Plausibility, Run, Scorer, runs_of
from gpuphylo.io.reader import Reader, Sampling, named
from gpuphylo.trees.origins import Origins
from gpuphylo.trees.treeset import as_single


def plausibility_of_files(
    large_file: str,
    files: Sequence[str],
    sampling: Sampling,
    score: str,
    taxa_report: bool,
    rooted: bool,
    reader: Reader,
) -> Plausibility:
    """`sampling` must not need the number of trees."""
    large = as_single(reader.read(named([large_file]), Sampling(), True), "the large tree")
    scorer, names = Scorer(large, score, taxa_report, rooted), reader.registry.names
    # One reader numbers the taxa of both, and has met those of the large tree first.
    known = np.append(np.int32(-1), scorer.ancestry.place_of[scorer.ancestry.find(names)])
    unknown, weighted, all_rooted = set[int](), list[Origins](), [bool(large._rooted.all())]

    def runs() -> Iterator[Run]:
        for source, file in named(files):
            for columns, origins in reader.sampled_runs(source, file, sampling):
                strangers = len(names) + 1 - len(known)
                if strangers:
                    unknown.update(
                        np.unique(columns.nodes[columns.nodes >= len(large.taxa)]).tolist()
                    )
                if not weighted and origins.weights() is not None:
                    weighted.append(origins)
                all_rooted[0] &= bool(origins.rooted(columns.root_degrees()).all())
                yield from runs_of(
                    columns,
                    np.pad(known, (0, strangers), constant_values=-1) if strangers else known,
                )

    scorer.add(runs(), reader.threads)
    reader.registry.check_loose_names()
    intake.note_rooting(all_rooted[0], rooted)
    for origins in weighted:
        intake.warn_of_weights(origins, "plausibility")
    return scorer.result([names[taxon] for taxon in unknown], named(files)[0][1])
