"""Explicit vectors for Numba kernels, and the processor's floating-point mode.

Arrays are flat and indices are not checked. A `like` argument is any vector of the wanted width, from `wide` or
`narrow`, so that one function can serve whole vectors and single cells.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from parfdtd.engine import host
from parfdtd.engine.emit import I32, I64, call, splat

_BYTES = ir.IntType(8).as_pointer()


class Vector(types.Type):
    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(f"Vector({count} x f{bits})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.bits == 32 else ir.DoubleType(), self.count)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index], inbounds=True)


@intrinsic
def wide(_: Any, array: Any) -> Any:
    """Zeros of the array's precision, as many as fill a register."""
    kind = Vector(array.dtype.bitwidth, 8 * host.vector_bytes() // array.dtype.bitwidth)
    return kind(array), lambda *_: ir.Constant(kind.llvm, None)


@intrinsic
def narrow(_: Any, array: Any) -> Any:
    """One zero of the array's precision."""
    kind = Vector(array.dtype.bitwidth, 1)
    return kind(array), lambda *_: ir.Constant(kind.llvm, None)


@intrinsic
def lanes(_: Any, like: Any) -> Any:
    return types.int64(like), lambda *_: I64(like.count)


@intrinsic
def peek(_: Any, array: Any, index: Any) -> Any:
    """array[index], without Python's handling of negative indices."""
    return array.dtype(array, types.int64), lambda c, b, _, args: b.load(_element(c, b, array, *args))


@intrinsic
def load(_: Any, like: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pointer = builder.bitcast(_element(context, builder, array, *args[1:]), like.llvm.as_pointer())
        return builder.load(pointer, align=like.bits // 8)

    return like(like, array, types.int64), emit


@intrinsic
def broadcast(_: Any, like: Any, array: Any, index: Any) -> Any:
    """array[index] in every lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return splat(builder, builder.load(_element(context, builder, array, *args[1:])), like.count)

    return like(like, array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pointer = builder.bitcast(_element(context, builder, array, *args[:2]), value.llvm.as_pointer())
        builder.store(args[2], pointer, align=value.bits // 8)
        return context.get_dummy_value()

    return types.void(array, types.int64, value), emit


@intrinsic
def first(_: Any, count: Any, chosen: Any, rest: Any) -> Any:
    """The first `count` lanes of `chosen`, and the others of `rest`."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        lane = ir.Constant(ir.VectorType(I32, chosen.count), list(range(chosen.count)))
        limit = splat(builder, builder.trunc(args[0], I32), chosen.count)
        return builder.select(builder.icmp_signed("<", lane, limit), args[1], args[2])

    return chosen(types.int64, chosen, rest), emit


def _bind(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return left(left, right), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    def select(left, right):  # type: ignore[no-untyped-def]  # Numba wants the lambda's very signature
        return (lambda left, right: apply(left, right)) if isinstance(left, Vector) and left == right else None

    overload(python_operator, jit_options={"forceinline": True, "_nrt": False})(select)


_bind(operator.add, "fadd")
_bind(operator.sub, "fsub")
_bind(operator.mul, "fmul")

# MXCSR's flush-to-zero and denormals-are-zero bits, or FPCR's FZ bit.
FLUSH_SUBNORMALS = 0x8040 if host.is_x86() else 1 << 24


@intrinsic
def float_mode(_: Any) -> Any:
    """The floating-point control register; zero on processors other than x86-64 and AArch64."""

    def emit(_: Any, builder: Any, *__: Any) -> Any:
        if host.is_x86():
            slot = cgutils.alloca_once(builder, I32)
            call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
            return builder.zext(builder.load(slot), I64)
        if host.is_arm():
            return builder.asm(ir.FunctionType(I64, []), "mrs $0, fpcr", "=r", [], side_effect=True)
        return I64(0)

    return types.int64(), emit


@intrinsic
def set_float_mode(_: Any, mode: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if host.is_x86():
            slot = cgutils.alloca_once_value(builder, builder.trunc(args[0], I32))
            call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, _BYTES))
        elif host.is_arm():
            builder.asm(ir.FunctionType(ir.VoidType(), [I64]), "msr fpcr, $0", "r,~{memory}", args, side_effect=True)
        return context.get_dummy_value()

    return types.void(types.int64), emit
