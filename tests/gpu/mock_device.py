"""Two mock cards under the real CuPy.

CuPy's modules reach the CUDA runtime and driver through tables of C function pointers, which are
pointed here before CuPy is imported. NVRTC still compiles every kernel; its source then runs in
the emulator. These are private hooks, so tests/gpu/requirements.txt pins CuPy.
"""

import collections
import ctypes
import functools
import itertools
import os
import re
import subprocess
import sys
import sysconfig
import threading

import numpy as np

from tests.gpu.emulator import build
from tests.gpu.hazards import Hazards, watched_pool, written_parameters

STATE = None
_OUT_OF_MEMORY = 2
_HOST_TO_DEVICE = 1
_DEVICE_TO_HOST = 2
_ATTRIBUTES = {1: 1024, 10: 32, 16: 108, 75: 8, 76: 0, 13: 1000}  # threads, warp, SMs, sm_80, kHz


class Cards:
    """The runtime and driver functions, under their names in CuPy."""

    def __init__(self, error_type):
        self.capacity = 1 << 30
        self.launches = []
        self.copies = []
        self.failed_allocations = 0
        self.uploads = []
        self.pinned_sizes = []
        self.touched = set()
        self.only_counts = False
        """Whether to record kernels and copies without doing them, which makes huge jobs quick."""
        self.on_launch = None
        """Gets each launch's name, blocks, threads and arguments, with arrays as addresses."""
        self.sources = {}
        self.hazards = Hazards()
        self._error_type = error_type
        self._thread = threading.local()
        self._memory = {}
        self._pinned = {}
        self._objects = {}
        self._pending = collections.defaultdict(list)
        self._handles = itertools.count(16)

    def _handle(self, value=None):
        handle = next(self._handles)
        self._objects[handle] = value
        return handle

    def used(self):
        return sum(
            memory.size for memory, card in list(self._memory.values()) if card == self.getDevice()
        )

    def getDevice(self):
        return getattr(self._thread, "card", 0)

    def setDevice(self, card):
        self._thread.card = card
        self.touched.add(card)  # since CUDA 12, this starts a context on the card

    def _ensure_context(self):
        self.setDevice(self.getDevice())
        return 0

    def ctxGetCurrent(self):
        return int(hasattr(self._thread, "card"))

    def getDeviceCount(self):
        return 2

    def driverGetVersion(self):
        return 13000

    def deviceGetAttribute(self, attribute, card):
        return _ATTRIBUTES[attribute]

    def getDeviceProperties(self, card):
        return {"name": b"mock device", "warpSize": 32}

    def memGetInfo(self):
        self._ensure_context()
        return max(self.capacity - self.used(), 0), self.capacity

    def malloc(self, size):
        self._ensure_context()
        if self.used() + size > self.capacity:
            self.failed_allocations += 1
            raise self._error_type(_OUT_OF_MEMORY)
        memory = np.empty(size, np.uint8) if self.only_counts else build.guarded_bytes(size)
        self._memory[memory.ctypes.data] = memory, self.getDevice()
        return memory.ctypes.data

    def free(self, address):
        self._memory.pop(address, None)

    def hostAlloc(self, size, flags):
        self._ensure_context()
        self.pinned_sizes.append(size)
        memory = build.guarded_bytes(size)
        self._pinned[memory.ctypes.data] = memory
        return memory.ctypes.data

    def freeHost(self, address):
        self._pinned.pop(address, None)

    def memcpy(self, target, source, size, kind):
        self.memcpyAsync(target, source, size, kind, 0)
        self.streamSynchronize(0)

    def memcpyAsync(self, target, source, size, kind, stream):
        self._ensure_context()
        self.hazards.launched("a copy", stream, [(target, True), (source, False)])
        if kind == _HOST_TO_DEVICE:
            self.uploads.append(size)
        if self.only_counts:
            if kind == _HOST_TO_DEVICE and size < 1 << 20:  # offsets, for `on_launch`
                ctypes.memmove(target, source, size)
            if kind == _DEVICE_TO_HOST:
                self.copies.append({"bytes": size})
                ctypes.memset(target, 0, size)
            return
        data = ctypes.string_at(source, size)
        if kind == _DEVICE_TO_HOST:
            # It arrives only when its stream is waited for, so a forgotten wait reads poison.
            is_pinned = any(
                0 <= target - at < memory.size for at, memory in list(self._pinned.items())
            )
            self.copies.append({"bytes": size, "stream": stream, "pinned": is_pinned})
            ctypes.memset(target, build.POISON, size)
            self._pending[stream].append((target, data))
        else:
            ctypes.memmove(target, data, size)

    def memcpyPeerAsync(self, target, target_card, source, source_card, size, stream):
        ctypes.memmove(target, source, size)

    def deviceCanAccessPeer(self, card, peer):
        return 0

    def streamSynchronize(self, stream):
        self.hazards.waited_for(stream)
        for target, data in self._pending.pop(stream, ()):
            ctypes.memmove(target, data, len(data))

    def memset(self, address, value, size, stream=0):
        self.hazards.launched("a fill", stream, [(address, True)])
        if not self.only_counts:
            ctypes.memset(address, value, size)

    memsetAsync = memset

    def streamCreate(self, *_):
        self._ensure_context()
        return self._handle(self.getDevice())

    streamCreateWithFlags = streamCreateWithPriority = streamCreate
    eventCreate = eventCreateWithFlags = streamCreate

    def _nothing(self, *_):
        return 0

    deviceSynchronize = streamDestroy = streamIsCapturing = streamQuery = _nothing
    eventRecord = eventDestroy = eventSynchronize = eventQuery = streamWaitEvent = _nothing
    moduleUnload = pointerGetMemoryType = _nothing

    def moduleLoadData(self, binary):
        return self._handle(self.sources[binary])

    def moduleGetFunction(self, module, symbol):
        source, options, mangled = self._objects[module]
        name = {value: key for key, value in (mangled or {}).items()}.get(symbol, symbol)
        flags = tuple(option for option in options if option.startswith(("-I", "-D")))
        writes = written_parameters(source, name.partition("<")[0])
        return self._handle((name, _kernel(source, name, flags), self.getDevice(), writes))

    def launchKernel(self, function, gx, gy, gz, bx, by, bz, shared_bytes, stream, arguments, _):
        name, kernel, card, writes = self._objects[function]
        assert max(gy, gz) <= 65535 and bx * by * bz <= 1024 and shared_bytes <= 48 << 10
        assert card == self.getDevice() == self._objects.get(stream, card), (
            "the wrong card is current"
        )
        own = [(at, m.size) for at, (m, owner) in list(self._memory.items()) if owner == card]
        name = name.partition("<")[0].partition("__")[0]
        addresses = []
        values = []
        for place, code in enumerate(kernel.signature):
            slot = ctypes.c_size_t.from_address(arguments + 8 * place).value
            if code[0] not in "*V":
                values.append(np.frombuffer(ctypes.string_at(slot, int(code[1])), code).item())
            else:  # the arrays of CuPy's own kernels start with their pointer
                values.append(address := ctypes.c_size_t.from_address(slot).value)
                addresses.append((address, writes[place]))
                is_own = not address or any(0 <= address - at <= size for at, size in own)
                assert is_own or code[0] == "V", f"{name} reads foreign memory"
        self.hazards.launched(name, stream, addresses)
        self.launches.append({"name": name, "card": card, "stream": stream})
        if self.on_launch:
            self.on_launch(name, gx * gy * gz, gx * gy * gz * bx * by * bz, values)
        if not self.only_counts:
            kernel.run((gx, gy, gz), (bx, by, bz), ctypes.c_void_p(arguments))


@functools.cache
def _kernel(source, name, flags):
    return build.Kernel(source, name, flags=flags)


def _trampoline(index, signature):
    """A C function of that Cython signature which calls entry `index` of a Python list."""
    result, parameters = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    kinds = [kind for kind in parameters.split(", ") if kind != "void" and "__pyx" not in kind]
    declared = ", ".join(f"{kind} a{k}" for k, kind in enumerate(kinds))
    formats = "".join("O" if "*" in kind else "L" for kind in kinds)
    values = "".join(
        f", a{k}" if "*" in kind else f", (long long)a{k}" for k, kind in enumerate(kinds)
    )
    call = f'PyObject_CallFunction(PyList_GetItem(targets, {index}), "({formats})"{values})'
    body = call if "*" in result else f"integer({call}, {-1 if result == 'int' else 0})"
    return f'extern "C" {result} mock_{index}({declared}) {{ return {body}; }}\n'


_PRELUDE = """
#include <Python.h>
static PyObject* targets;
extern "C" void set_targets(PyObject* list) { Py_INCREF(list); targets = list; }
static long long integer(PyObject* result, int on_error) {
  if (!result) return on_error;
  const long long value = result == Py_None ? 0 : PyLong_AsLongLong(result);
  Py_DECREF(result);
  return value;
}
"""


def install():
    global STATE
    assert "cupy" not in sys.modules, "the mock must come before CuPy"
    os.environ.update(CUPY_ACCELERATORS="", CUPY_CACHE_IN_MEMORY="1")
    from cupy_backends.cuda.api import driver, runtime

    STATE = Cards(runtime.CUDARuntimeError)
    api = ctypes.pythonapi
    api.PyCapsule_GetName.restype = ctypes.c_char_p
    capsules = []
    targets = []
    for module, name in itertools.product((runtime, driver), vars(Cards)):
        if (hasattr(module, name) or name in module.__pyx_capi__) and not name.startswith("__"):
            setattr(module, name, getattr(STATE, name))
            if name in module.__pyx_capi__:
                capsules.append(ctypes.py_object(module.__pyx_capi__[name]))
                targets.append(getattr(STATE, name))
    code = "".join(
        _trampoline(k, api.PyCapsule_GetName(c).decode()) for k, c in enumerate(capsules)
    )
    library = ctypes.PyDLL(
        build.shared_library(_PRELUDE + code, "-I" + sysconfig.get_path("include"))
    )
    library.set_targets(ctypes.py_object(targets))
    for index, capsule in enumerate(capsules):
        api.PyCapsule_SetPointer(capsule, library[f"mock_{index}"])

    from cupy.cuda import compiler

    real_compile = compiler._compile_using_nvrtc_no_warning

    def compile_and_record(source, options=(), *arguments, **keywords):
        binary, mangled = real_compile(source, options, *arguments, **keywords)
        STATE.sources[binary] = source, options, mangled
        return binary, mangled

    compiler._compile_using_nvrtc_no_warning = compile_and_record
    use_pool(True)


def use_pool(is_on):
    import cupy

    cupy.cuda.set_allocator(watched_pool(STATE.hazards) if is_on else None)


def install_unless_real():
    probe = "import cupy; assert cupy.cuda.runtime.getDeviceCount()"
    if subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode:
        install()
