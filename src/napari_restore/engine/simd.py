"""Explicit 64-byte vectors for numba kernels: 8 float64 or 16 float32 values.

LLVM splits them to fit the processor. They serve where its auto-vectoriser gives up, as when an
accumulator must stay in a register across an inner loop. Indices count elements from the start of
a C-contiguous array and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

_BITS = 512
_FLAGS = ("contract", "nsz", "arcp")


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


WIDE_REGISTERS = _has_wide_registers()
"""Whether the registers hold 32 of these vectors. Otherwise count on 8."""


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = _BITS // dtype.bitwidth
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    vector = context.get_value_type(Vector(array.dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)
    return builder.shuffle_vector(first, empty, zeros)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read the vector that starts at a flat index."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return Vector(array.dtype)(array, index), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector at a flat index."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)

    return types.void(array, index, vector), build


@intrinsic
def broadcast(typing: Any, array: Any, index: Any) -> Any:
    """Read the element at a flat index into every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        element = context.get_value_type(array.dtype)
        value = builder.load(builder.bitcast(address, element.as_pointer()))
        return _as_vector(context, builder, value, array.dtype, signature.return_type)

    return Vector(array.dtype)(array, index), build


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Put a float32 or float64 into every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], value, signature.return_type)

    return Vector(value)(value), build


@intrinsic
def where_above(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, ``then if left > right else otherwise``. All but `left` may be scalars."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (
            _as_vector(context, builder, value, kind, left)
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return builder.select(builder.fcmp_ordered(">", a, b), c, d)

    return left(left, right, then, otherwise), build


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """Add up the lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_value_type(vector.dtype)
        name = f"llvm.vector.reduce.fadd.v{vector.lanes}f{vector.dtype.bitwidth}"
        shape = ir.FunctionType(element, [element, arguments[0].type])
        reduce = cgutils.get_or_insert_function(builder.module, shape, name)
        return builder.call(reduce, [element(0), arguments[0]], fastmath=("reassoc", "nsz"))

    return vector.dtype(vector), build


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def compute(typing: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            a = _as_vector(context, builder, arguments[0], left, vector)
            b = _as_vector(context, builder, arguments[1], right, vector)
            return getattr(builder, instruction)(a, b, flags=_FLAGS)

        return vector(left, right), build

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: compute(left, right)

    for each in operators:
        overload(each)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
