"""Compiles a kernel with NVRTC, and rewrites the PTX as C++ for the emulator's fibers.

The other layers give our source to g++, and so cannot see what NVIDIA's compiler makes of it. Here
each instruction becomes one statement. ptx.h says what the instructions do.
"""

import re
from pathlib import Path

from gpuphylo.cuda.launch import COMPILE_OPTIONS

HEADER = Path(__file__).with_name("ptx.h").read_text()
KNOWN = set(re.findall(r"^template <.*?> \w+ (\w+)\(", HEADER.partition("namespace ptx")[2], re.M))
_TYPE = re.compile(r"pred|[bsuf](8|16|32|64)")
_SPACES = ("global", "shared", "local", "param")
_BUILT_IN = {"tid": "threadIdx", "ntid": "blockDim", "ctaid": "blockIdx", "nctaid": "gridDim"}
_REGISTER = re.compile(r"%(?!n?(?:tid|ctaid)\.)(\w+)")


def compile_to_ptx(source, name):
    """The module's PTX for an H100, and the kernel's name in it."""
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    nvrtc.addNameExpression(program, name)
    nvrtc.compileProgram(program, (*COMPILE_OPTIONS, "-ftz=true", "-arch=compute_90"))  # as CuPy
    return bytes(nvrtc.getPTX(program)).decode(), nvrtc.getLoweredName(program, name)


class _Instruction:
    """Such as `@%p1 ld.global.v2.u32 {%r1, %r2}, [%rd3+8]`."""

    def __init__(self, text):
        self.text = text
        self.guard, opcode, operands = re.fullmatch(r"(?:@(\S+) )?(\S+) ?(.*)", text).groups()
        words = opcode.split(".")
        self.types = [word for word in words if _TYPE.fullmatch(word)]
        self.is_shared = "shared" in words
        self.words = [word for word in words if word not in self.types]
        self.operands = re.findall(r"\{.*?\}|[^\s,]+", operands)

    def without(self, *ignored):
        return "_".join(word for word in self.words if word not in ignored)


class _Translator:
    def __init__(self, ptx, entry):
        ptx = re.sub(r"//.*", "", ptx)
        kernel = re.search(rf"\.entry {entry}\((.*?)\).*?^\{{(.*?)^\}}", ptx, re.S | re.M)
        self._parameters = re.findall(r"\.param [^,]* (\w+)", kernel[1])
        self._body = kernel[2]
        self._addresses = {}
        self._shared_bytes = 0
        for alignment, name, size in re.findall(r"\.shared \.align (\d+) \.b8 (\w+)\[(\d+)\]", ptx):
            self._shared_bytes += -self._shared_bytes % int(alignment)
            self._addresses[name] = self._shared_bytes
            self._shared_bytes += int(size)
        self._local_bytes = 0
        if local := re.search(r"\.local \.align \d+ \.b8\s+(\w+)\[(\d+)\]", self._body):
            self._addresses[local[1]] = "(u64)local"
            self._local_bytes = int(local[2])

    def _value(self, operand):
        if operand in self._addresses:
            return f"Bits({self._addresses[operand]})"
        if _REGISTER.fullmatch(operand):
            return "r_" + operand[1:]
        if operand.startswith("%"):
            name, axis = operand[1:].split(".")
            return f"Bits({_BUILT_IN[name]}.{axis})"
        if operand.startswith(("0d", "0f")):  # a float, by its bits
            return f"Bits(0x{operand[2:]}ull)"
        return f"Bits({int(operand.removesuffix('U'), 0) % 2**64}ull)"

    def _address(self, operand, is_shared):
        """Shared memory has addresses of its own, of 32 bits."""
        base, _, offset = operand.strip("[]").partition("+")
        address = f"{self._value(base)}.bits + {offset or 0}"
        return f"(u64)shared + (u32)({address})" if is_shared else address

    def _transfer(self, instruction):
        """A load or a store, of one value or of a vector."""
        is_load = instruction.words[0] == "ld"
        registers, place = instruction.operands[:: 1 if is_load else -1]
        values = [self._value(one) for one in re.findall(r"[^{},\s]+", registers)]
        if "param" in instruction.words:
            address = f"(u64)arguments[{self._parameters.index(place.strip('[]'))}]"
        else:
            address = self._address(place, instruction.is_shared)
        (kind,) = instruction.types
        moves = (
            f"{value} = at[{k}];" if is_load else f"at[{k}] = {value};"
            for k, value in enumerate(values)
        )
        return f"{{ {kind}* at = aligned<{kind}>({address}, {len(values)}); {' '.join(moves)} }}"

    def _repack(self, instruction):
        """A move between a register and its parts, lowest first."""
        target, source = instruction.operands
        is_split = target.startswith("{")
        parts = re.findall(r"[^{},\s]+", target if is_split else source)
        width = int(instruction.types[0][1:]) // len(parts)
        if is_split:
            whole = self._value(source)
            return " ".join(
                f"{self._value(part)} = {whole}.bits >> {k * width};"
                for k, part in enumerate(parts)
                if part != "_"
            )
        pieces = (
            f"(u64)(u{width}){self._value(p)}.bits << {k * width}" for k, p in enumerate(parts)
        )
        return f"{self._value(target)} = {' | '.join(pieces)};"

    def _call(self, instruction, site):
        name = (
            instruction.without(*_SPACES)
            if instruction.words[0] == "atom"
            else instruction.without()
        )
        name += "_" if name in ("and", "or", "xor", "not") else ""
        if name not in KNOWN:
            raise NotImplementedError(f"unknown PTX instruction: {instruction.text}")
        target, *sources = instruction.operands
        target, _, is_in_range = target.partition("|")  # a shuffle's second result
        arguments = [
            self._address(one, instruction.is_shared) if one[0] == "[" else self._value(one)
            for one in sources
        ]
        if "sync" in instruction.words:
            arguments.append(str(site))
        call = f"ptx::{name}<{', '.join(instruction.types)}>({', '.join(arguments)})"
        rest = f" {self._value(is_in_range)} = true;" if is_in_range else ""
        return f"{self._value(target)} = {call};{rest}"

    def _statement(self, instruction, site):
        match instruction.without(*_SPACES, "nc", "v2", "v4", "uni"):
            case "ld" | "st":
                return self._transfer(instruction)
            case "mov" if "{" in instruction.text:
                return self._repack(instruction)
            case "cvta" if instruction.is_shared:
                target, source = instruction.operands
                return f"{self._value(target)} = {self._address(source, True)};"
            case "bra":
                return f"goto {instruction.operands[0]};"
            case "bar_sync":
                return f"emulator::barrier({site});"
            case "ret":
                return "return;"
        return self._call(instruction, site)

    def _statements(self):
        # Braces around a few instructions only give their registers a scope.
        body = re.sub(r"^\s*\{|\}\s*$", "", self._body, flags=re.M)
        for site, text in enumerate(re.findall(r"\$\w+:|[^\s;][^;]*", body)):
            if text.startswith("$"):
                yield text + ";"
            elif not text.startswith("."):  # those are declarations and hints
                instruction = _Instruction(" ".join(text.split()))
                statement = self._statement(instruction, site)
                if guard := instruction.guard:
                    wanted = int(not guard.startswith("!"))
                    statement = (
                        f"if ({self._value(guard.lstrip('!'))}.bits == {wanted}) {{ {statement} }}"
                    )
                yield statement

    def text(self):
        registers = sorted({f"r_{name}" for name in _REGISTER.findall(self._body)})
        lines = [
            '#include "ptx.h"',
            "static void body(void** arguments) {",
            f"alignas(16) static char shared[{self._shared_bytes + 1}];",
            f"alignas(16) char local[{self._local_bytes + 1}];",
            f"Bits {', '.join(registers)};",
            *self._statements(),
            "}",
            'extern "C" void kernel_body(void** arguments) { body(arguments); }',
        ]
        return "\n".join(lines)


def translate(ptx, entry):
    return _Translator(ptx, entry).text()
