"""Whether trees are the samples of MCMC runs, or independent bootstrap replicates."""

import re
from typing import NamedTuple, get_args

import numpy as np

from gpuphylo.runtime.arrays import Array
from gpuphylo.runtime.options import SampleKindName, choice
from gpuphylo.trees.metadata import TreeMetadata

_TREES_TO_JUDGE = 10_000
_MOST_DIGITS = 18
_NUMBERED_NAME = re.compile(r"(\D*)\d+")
_SAMPLERS = {"state_": "BEAST", "gen.": "MrBayes"}


class SampleKind(NamedTuple):
    kind: str
    """`bootstrap` or `mcmc`."""
    evidence: str
    """Why; empty if the user said so."""

    @property
    def statement(self) -> str:
        taken = "MCMC samples"
        other = "bootstrap"
        if self.kind == "bootstrap":
            taken = "bootstrap replicates"
            other = "mcmc"
        if not self.evidence:
            return f"The trees are taken as {taken}, as --kind {self.kind} says."
        return (
            f"The trees are assumed to be {taken}, because {self.evidence}. "
            f"If that is wrong, give --kind {other}."
        )


def _sign_of_a_chain(metadata: TreeMetadata, trees: Array) -> str:
    """What marks these trees of one run as MCMC samples, if anything does."""
    records = metadata.records[trees[:_TREES_TO_JUDGE]]
    if metadata.files[records["file"][0]].is_mcmc_log:
        return "they come from a log of iterations, as RevBayes writes"
    names = records["name"].tolist()
    first = _NUMBERED_NAME.fullmatch(names[0] or "")
    if not first:
        return ""
    prefix = first[1]
    numbers = [name[len(prefix) :] for name in names if name and name.startswith(prefix)]
    are_numbers = all(map(str.isdecimal, numbers)) and max(map(len, numbers)) <= _MOST_DIGITS
    if len(numbers) < len(names) or not are_numbers:
        return ""
    if sampler := _SAMPLERS.get(prefix.lower()):
        return f"they are named as {sampler} names its samples"
    # Replicates are numbered one by one, while a chain is sampled every so many generations.
    # The first step is left out, since older MrBayes starts at generation 1.
    steps = np.diff(list(map(int, numbers)))[1:]
    gaps = np.diff(records["sample"])[1:]
    if len(steps) > 1 and gaps.all() and np.ptp(steps / gaps) == 0 and steps[0] / gaps[0] >= 10:
        return f"their names count generations, in steps of {steps[0] // gaps[0]:,}"
    return ""


def sample_kind(metadata: TreeMetadata, asked: str) -> SampleKind:
    if choice("kind", asked, get_args(SampleKindName)) != "auto":
        return SampleKind(asked, "")
    for trees in metadata.by_run().values():
        if evidence := _sign_of_a_chain(metadata, trees):
            return SampleKind("mcmc", evidence)
    return SampleKind("bootstrap", "nothing in their files marks them as MCMC samples")


def name_of_support(metadata: TreeMetadata) -> str:
    """What the frequency of a clade in these trees is, for a caption."""
    if metadata.intervals() is not None:
        return "share of the genome that has the clade"
    is_posterior = sample_kind(metadata, "auto").kind == "mcmc"
    return "posterior probability" if is_posterior else "support among the trees"
