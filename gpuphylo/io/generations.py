"""The generations of MCMC samples, and the runs that they show. Trees and logs both use this.

Generations that go back to the start begin a new run. Those that go back partway show a chain that
was resumed from a checkpoint, and the later samples replace the earlier ones.
"""

import bisect
import itertools
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from gpuphylo.runtime.messages import counted, note

_SAMPLE_NAME = re.compile(r"(?:state_|gen\.|rep\.)(\d{1,18})(?:\.\{\d+\})?", re.I | re.A)
_ITERATION = re.compile(r"(\d{1,18})", re.A)

_MOST_SAMPLES_SINCE_A_CHECKPOINT = 100

ABANDONED = 0
"""In place of a sample's number: the chain was resumed from before this sample."""


def generations_of(names: Sequence[str | None], are_log_rows: bool) -> list[int | None]:
    """From trees' names, as BEAST, MrBayes and RevBayes give them."""
    pattern = _ITERATION if are_log_rows else _SAMPLE_NAME
    matches = [pattern.fullmatch(name or "") for name in names]
    return [int(found[1]) if found else None for found in matches]


def is_start(generation: float) -> bool:
    """Older MrBayes and PhyloBayes count from 1."""
    return 0 <= generation <= 1


@dataclass
class _Run:
    number: int
    label: str
    rows: list[int] = field(default_factory=list)
    generations: list[float] = field(default_factory=list)

    def has_even_steps(self) -> bool:
        """The first step is left out, since a chain may start at generation 1."""
        steps = {b - a for a, b in itertools.pairwise(self.generations[1:])}
        return len(self.generations) > 2 and len(steps) == 1 and self._first_step_fits(*steps)

    def _first_step_fits(self, step: float) -> bool:
        return abs(self.generations[1] - self.generations[0] - step) <= 1


class Runs:
    """Takes the samples of one file in order, and gives each its run and its number in that run."""

    def __init__(self) -> None:
        self.run_of: list[int] = []
        self.sample_of: list[int] = []
        """From 1, or `ABANDONED`. A later sample may still change it to that."""
        self._runs: list[_Run] = []
        self._open: dict[str | None, _Run] = {}
        self._is_in_order = True
        """False once the file has proved to be a shuffled sample, of which every row counts."""

    @property
    def labels(self) -> list[str]:
        return [run.label for run in self._runs]

    @property
    def sizes(self) -> list[int]:
        return [len(run.rows) for run in self._runs]

    @property
    def abandoned(self) -> int:
        return len(self.run_of) - sum(self.sizes)

    def add(self, generation: float | None, replicate: str | None = None) -> None:
        """`replicate` is the row's `Replicate_ID`, in a log that has that column."""
        run = self._open.get(replicate) or self._start_run(replicate)
        if generation is None:
            self._is_in_order = False
        elif self._is_in_order and run.generations and generation <= run.generations[-1]:
            run = self._after_going_back(run, generation, replicate)
        run.rows.append(len(self.run_of))
        run.generations.append(generation or 0)
        self.run_of.append(run.number)
        self.sample_of.append(len(run.rows))

    def add_all(self, generations: Sequence[int | None]) -> None:
        """Samples that have no `Replicate_ID`. Most just continue the run, and go in at once."""
        run = self._open.get(None)
        known = [generation for generation in generations if generation is not None]
        rises = run and all(map(operator.lt, [run.generations[-1], *known], known))
        if not (run and rises and len(known) == len(generations)):
            for generation in generations:
                self.add(generation)
            return
        first_row = len(self.run_of)
        first_sample = len(run.rows) + 1
        run.rows += range(first_row, first_row + len(known))
        run.generations += known
        self.run_of += [run.number] * len(known)
        self.sample_of += range(first_sample, first_sample + len(known))

    def _start_run(self, replicate: str | None) -> _Run:
        number = len(self._runs)
        label = str(number + 1)
        if replicate is not None:
            label = f"{replicate} ({label})" if replicate in self._open else replicate
        run = _Run(number, label)
        self._runs.append(run)
        self._open[replicate] = run
        return run

    def _after_going_back(self, run: _Run, generation: float, replicate: str | None) -> _Run:
        kept = bisect.bisect_left(run.generations, generation)
        is_repeat = run.generations[kept] == generation and kept < len(run.rows) - 1
        if not (is_repeat or run.has_even_steps()):
            self._is_in_order = False
            return run
        # Runs that lost their burn-in before they were joined start late, and not all alike.
        is_far_back = len(run.rows) - kept > _MOST_SAMPLES_SINCE_A_CHECKPOINT
        is_joined = 2 * kept < len(run.rows) and (is_far_back or not is_start(run.generations[0]))
        if not kept or is_start(generation) or is_joined:
            return self._start_run(replicate)
        for row in run.rows[kept:]:
            self.sample_of[row] = ABANDONED
        del run.rows[kept:]
        del run.generations[kept:]
        return run

    def announce(self, file: str, sample: str) -> None:
        """`sample` is "tree" or "row"."""
        if self.abandoned:
            note(
                f"{file}: the chain was resumed from a checkpoint, and later {sample}s replace "
                f"{counted(self.abandoned, f'earlier {sample}')}."
            )
        if len(self._runs) > 1:
            note(f"{file}: it holds {len(self._runs):,} runs, each with its own burn-in.")
