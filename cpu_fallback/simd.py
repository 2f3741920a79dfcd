"""Explicit vectors for numba kernels.

The operations are portable LLVM, which lowers them to SSE2, AVX2, AVX-512 or NEON. Vectors take
`+ - * & | ^ << >>`, with a vector or a scalar on the right. Memory access needs a contiguous 1-D
array and no alignment, and obeys numba's bounds checking when that is switched on.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from cpu_fallback.jit import Array

Vec: TypeAlias = Any
"""A vector, in the annotations of kernels."""

Operation: TypeAlias = Callable[..., Any]

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype} x {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def aligned_empty(shape: tuple[int, ...], dtype: Any, allocate: Any = np.empty) -> Array:
    """It starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + 64, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw)) % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Array:
    return aligned_empty(shape, dtype, np.zeros)


def _operation(define: Callable[..., Any]) -> Operation:
    """`define` gets the argument types and returns the signature and a code generator."""
    return intrinsic(prefer_literal=True)(define)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(lanes))(lanes))


def _broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, _I32(0))
    return _shuffle(builder, single, [0] * lanes)


def _call(builder: Any, name: str, *values: Any) -> Any:
    """Call an LLVM intrinsic whose result has the type of its first argument."""
    kind = values[0].type
    element = getattr(kind, "element", kind).intrinsic_name
    suffix = f"v{kind.count}{element}" if isinstance(kind, ir.VectorType) else element
    signature = ir.FunctionType(kind, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def _address(context: Any, builder: Any, signature: Any, args: Any, target: Any, span: int) -> Any:
    """A pointer to `span` elements of the array `args[0]` from the index `args[1]`."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    if context.enable_boundscheck:
        for edge in (index, builder.add(index, _I64(span - 1))):
            cgutils.do_boundscheck(context, builder, edge, array.nitems, 0)
    return builder.bitcast(builder.gep(array.data, [index]), target.as_pointer())


@_operation
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array[index : index + lanes]` as a vector; `lanes` is a constant."""
    result = Vector(array.dtype, lanes.literal_value)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = context.get_value_type(result)
        pointer = _address(context, builder, signature, args, target, result.lanes)
        return builder.load(pointer, align=1, typ=target)

    return result(array, index, lanes), build


@_operation
def gather(_: Any, array: Any, indices: Any) -> Any:
    """`array[index]` for each lane of a vector of indices, which are not negative."""
    result = Vector(array.dtype, indices.lanes)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_value_type(array.dtype)
        values = context.get_value_type(result)(None)
        one_index = types.void(array, types.uint32)
        for lane in map(_I32, range(result.lanes)):
            index = builder.extract_element(args[1], lane)
            pointer = _address(context, builder, one_index, (args[0], index), element, 1)
            values = builder.insert_element(values, builder.load(pointer, typ=element), lane)
        return values

    return result(array, indices), build


@_operation
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        span = vector.lanes * vector.dtype.bitwidth // array.dtype.bitwidth
        pointer = _address(context, builder, signature, args, args[2].type, span)
        builder.store(args[2], pointer, align=1)
        return context.get_dummy_value()

    return types.void(array, index, vector), build


@_operation
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching `array[index]` into the cache."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _address(context, builder, signature, args, ir.IntType(8), 1)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.void(array, index), build


@_operation
def splat(_: Any, scalar: Any, lanes: Any) -> Any:
    """A vector with `scalar` in each lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(builder, args[0], lanes.literal_value)

    return Vector(types.unliteral(scalar), lanes.literal_value)(scalar, lanes), build


@_operation
def reinterpret(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type."""
    element = dtype.instance_type
    result = Vector(element, vector.lanes * vector.dtype.bitwidth // element.bitwidth)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(vector, dtype), build


@_operation
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """Each integer lane widened or narrowed to `dtype`, or a signed one made a float."""
    result = Vector(dtype.instance_type, vector.lanes)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        widen = builder.sext if vector.dtype.signed else builder.zext
        change = widen if result.dtype.bitwidth > vector.dtype.bitwidth else builder.trunc
        if isinstance(result.dtype, types.Float):
            change = builder.sitofp
        return change(args[0], context.get_value_type(result))

    return result(vector, dtype), build


@_operation
def first(_: Any, vector: Any) -> Any:
    """The first lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(args[0], _I32(0))

    return vector.dtype(vector), build


def _reduction(operation: str) -> Operation:
    def define(_: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = args[0].type
            name = f"llvm.vector.reduce.{operation}.v{kind.count}{kind.element.intrinsic_name}"
            reducer = ir.FunctionType(kind.element, [kind])
            return builder.call(cgutils.get_or_insert_function(builder.module, reducer, name), args)

        return vector.dtype(vector), build

    return _operation(define)


total = _reduction("add")
"""The sum of the integer lanes, in their own type."""
least = _reduction("smin")
"""The smallest of the signed integer lanes."""


@_operation
def total_by_halves(_: Any, vector: Any) -> Any:
    """The sum of the float lanes, in a fixed order."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        while (half := sums.type.count // 2) > 0:
            low, high = (_shuffle(builder, sums, list(range(k, k + half))) for k in (0, half))
            sums = builder.fadd(low, high)
        return builder.extract_element(sums, _I32(0))

    return vector.dtype(vector), build


def _choice(name: str) -> Operation:
    def define(_: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _call(builder, name, *args)

        return a(a, b), build

    return _operation(define)


minimum = _choice("smin")
"""The smaller of two signed integers in each lane."""
maximum = _choice("smax")


@_operation
def add_pairs(_: Any, vector: Any) -> Any:
    """Sums of neighbouring lanes. After a product of widened int16 this is one instruction."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        even, odd = (_shuffle(builder, args[0], list(range(k, vector.lanes, 2))) for k in (0, 1))
        return builder.add(even, odd)

    return Vector(vector.dtype, vector.lanes // 2)(vector), build


def _lane_test(comparison: str) -> Operation:
    def define(_: Any, vector: Any, scalar: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = context.cast(builder, args[1], scalar, vector.dtype)
            other = _broadcast(builder, value, vector.lanes)
            flags = builder.icmp_unsigned(comparison, args[0], other)
            return builder.sext(flags, args[0].type)

        return vector(vector, scalar), build

    return _operation(define)


equals = _lane_test("==")
"""All ones in the lanes that equal a scalar, else zero."""
at_most = _lane_test("<=")


@_operation
def is_below(_: Any, a: Any, b: Any) -> Any:
    """All ones in the lanes where `a` is less than `b`, both read as unsigned, else zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(builder.icmp_unsigned("<", *args), args[0].type)

    return a(a, b), build


@_operation
def lane_bits(_: Any, vector: Any) -> Any:
    """The top bit of each lane, as one unsigned integer with the first lane lowest."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.icmp_signed("<", args[0], args[0].type(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.lanes)), _I64)

    return types.uint64(vector), build


def _unary(name: str, *flags: Any) -> Operation:
    def define(_: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _call(builder, name, args[0], *flags)

        return value(value), build

    return _operation(define)


# These take scalars too.
popcount = _unary("ctpop")
absolute = _unary("fabs")
trailing_zeros = _unary("cttz", ir.IntType(1)(0))
leading_zeros = _unary("ctlz", ir.IntType(1)(0))


@_operation
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, fused where the CPU can."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "fmuladd", *args)

    return a(a, b, c), build


@_operation
def multiply_high(_: Any, a: Any, b: Any) -> Any:
    """The upper half of the product of two 64-bit unsigned scalars."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), _I64)

    return types.uint64(types.uint64, types.uint64), build


def _define_operator(function: Any, for_integers: str, for_floats: str = "") -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            left, right = args
            if isinstance(left, Vector) and (right == left or isinstance(right, types.Number)):
                return left(left, right)
            return None

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, other = signature.args
        left, right = args
        if not isinstance(other, Vector):
            scalar = context.cast(builder, right, other, vector.dtype)
            right = _broadcast(builder, scalar, vector.lanes)
        is_float = isinstance(vector.dtype, types.Float)
        return getattr(builder, for_floats if is_float else for_integers)(left, right)


for _functions, _instructions in (
    ((operator.add, operator.iadd), ("add", "fadd")),
    ((operator.sub, operator.isub), ("sub", "fsub")),
    ((operator.mul, operator.imul), ("mul", "fmul")),
    ((operator.and_, operator.iand), ("and_",)),
    ((operator.or_, operator.ior), ("or_",)),
    ((operator.xor, operator.ixor), ("xor",)),
    ((operator.lshift,), ("shl",)),
    ((operator.rshift,), ("lshr",)),
):
    for _function in _functions:
        _define_operator(_function, *_instructions)
