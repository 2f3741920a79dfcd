"""Finds races between streams by the order of their calls, whatever the clock says.

A kernel is pending from its launch until its stream is waited for. Work on the default stream waits
for all the others, and they for it. Memory is followed as the arrays that CuPy's pool hands out.
"""

import bisect
import collections
import re
import threading
from typing import NamedTuple

# Several streams write to one result at once, each to its own tile.
_WRITE_TO_OWN_CELLS = ("place_square", "place_condensed")


class Use(NamedTuple):
    kernel: str
    array: int
    writes: bool


def written_parameters(source, name):
    """For each parameter of a kernel, whether it lacks `const`."""
    start = re.search(rf"__global__\s+void\s+(__launch_bounds__\(.*\)\s+)?{name}\s*\(", source)
    text = source[start.end() : source.index(")", start.end())]
    while (plain := re.sub(r"<[^<>]*>", "", text)) != text:
        text = plain
    return ["const" not in parameter.split() for parameter in text.split(",")]


class Hazards:
    def __init__(self):
        self.found = []
        self._lock = threading.RLock()  # the garbage collector may free an array at any time
        self._starts = []
        self._arrays = {}
        self._pending = collections.defaultdict(set)

    def allocated(self, address, size, stream):
        with self._lock:
            bisect.insort(self._starts, address)
            self._arrays[address] = size, stream

    def freed(self, address):
        """The pool may at once hand it to the stream that allocated it, which knows of no other."""
        with self._lock:
            self._starts.remove(address)
            _, home = self._arrays.pop(address)
            for stream, uses in list(self._pending.items()):
                own = {use for use in list(uses) if use.array == address}
                if own and home and stream != home:
                    self.found.append(f"an array was freed while {min(own).kernel} still uses it")
                uses -= own

    def _array_at(self, address):
        k = bisect.bisect(self._starts, address) - 1
        start = self._starts[k] if k >= 0 else None
        return start if start and address < start + self._arrays[start][0] else None

    def launched(self, kernel, stream, addresses):
        """`addresses` pairs each pointer with whether the kernel writes there."""
        with self._lock:
            if not stream:
                return self._pending.clear()
            others = [
                u for s, uses in list(self._pending.items()) if s != stream for u in list(uses)
            ]
            for address, writes in addresses:
                if (array := self._array_at(address)) is None:
                    continue
                for use in others:
                    is_shared = kernel == use.kernel and kernel in _WRITE_TO_OWN_CELLS
                    if use.array == array and (writes or use.writes) and not is_shared:
                        self.found.append(f"{kernel} races with {use.kernel} on another stream")
                self._pending[stream].add(Use(kernel, array, writes))
            return None

    def waited_for(self, stream):
        with self._lock:
            if stream:
                self._pending.pop(stream, None)
            else:
                self._pending.clear()


class _Loan:
    """Memory of the pool, whose return is noted."""

    def __init__(self, memory, hazards):
        self._memory = memory
        self._hazards = hazards

    def __del__(self):
        self._hazards.freed(self._memory.ptr)


def watched_pool(hazards):
    """An allocator that takes its memory from CuPy's pool."""
    import cupy

    def allocate(size):
        memory = cupy.get_default_memory_pool().malloc(size)
        if not size:
            return memory
        hazards.allocated(memory.ptr, size, cupy.cuda.get_current_stream().ptr)
        loan = cupy.cuda.UnownedMemory(memory.ptr, size, _Loan(memory, hazards), memory.device_id)
        return cupy.cuda.MemoryPointer(loan, 0)

    return allocate
