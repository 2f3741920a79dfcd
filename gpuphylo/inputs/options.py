"""The options that every analysis has."""

import contextlib
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from gpuphylo.engine.devices import Engine, choose_engine, cpu_engine, parse_device
from gpuphylo.runtime.memory import memory_budget
from gpuphylo.runtime.options import choice
from gpuphylo.runtime.parallel import thread_count
from gpuphylo.runtime.pool import lasting_threads


@dataclass(frozen=True)
class Options:
    """Inside its `with` block, the memory budget holds and any cluster stays connected.

    The trees may decide the rooting and the device, so go by the options of their `TreeSource`.
    """

    rooted: bool = False
    missing: str | None = None
    device: str = "cpu"
    thread_limit: int | None = None
    progress: bool | None = None
    max_memory: int | str | None = None
    _: KW_ONLY
    cpu_only: str = ""
    """The name of the work, if it has no GPU kernel."""
    holds_trees: bool = True
    """False if its memory does not grow with the trees."""
    for_distances: bool = False
    """Distances take a selection of bipartitions, and go to the card that those are on."""
    can_pair: bool = False
    """Whether the analysis has `--missing pairwise`."""
    can_root: bool = True
    """Whether a note may point to `--rooted`."""
    rooted_for: str = ""
    """What has made `rooted` true, if the user has not. Unrooted trees are then refused."""
    rooting_remedy: str = "give --rooted if the top node is the root"
    scheduler: Any = None
    _exits: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)

    def __post_init__(self) -> None:
        thread_count(self.thread_limit)
        parse_device(self.device)

    @cached_property
    def threads(self) -> int:
        return thread_count(self.thread_limit)

    @property
    def is_pairwise(self) -> bool:
        return self.can_pair and self.missing == "pairwise"

    @property
    def may_prune(self) -> bool:
        missing = "error" if self.missing is None or self.is_pairwise else self.missing
        return choice("missing", missing, ("error", "common")) == "common"

    def start_engine(self, bytes_to_read: int) -> Engine:
        """A card for distances opens in the background, while the files are read."""
        device = self.device
        if self.cpu_only:
            device = cpu_engine(device, self.threads, self.progress, self.cpu_only).device
        if self.scheduler is None:
            early = bytes_to_read if self.for_distances else 0
            engine = choose_engine(device, self.threads, self.progress, early)
            self._exits.callback(engine.release)
            return engine
        from gpuphylo.engine.cluster import connected

        cluster = self._exits.enter_context(connected(self.scheduler, device))
        return replace(choose_engine("cpu", self.threads, self.progress), cluster=cluster)

    def __enter__(self) -> Self:
        self._exits.enter_context(memory_budget(self.max_memory))
        self._exits.enter_context(lasting_threads())
        return self

    def __exit__(self, *failure: Any) -> None:
        self._exits.__exit__(*failure)
