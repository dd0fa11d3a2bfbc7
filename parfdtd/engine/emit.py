"""Arithmetic notation for writing LLVM instructions from inside a Numba intrinsic."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from parfdtd.engine import host

I32, I64 = ir.IntType(32), ir.IntType(64)


def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def splat(builder: Any, scalar: Any, count: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined), scalar, I32(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(I32, count), [0] * count))


def _raw(value: "Value | int") -> Any:
    return I64(value) if isinstance(value, int) else value.ir


class Value:
    """A 64-bit integer, or a vector of floats."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.ir = builder, value

    def _apply(self, instruction: str, other: "Value | int") -> "Value":
        name = instruction if self.ir.type == I64 else "f" + instruction
        return Value(self.builder, getattr(self.builder, name)(self.ir, _raw(other)))

    def __add__(self, other: "Value | int") -> "Value":
        return self._apply("add", other)

    def __sub__(self, other: "Value | int") -> "Value":
        return self._apply("sub", other)

    def __mul__(self, other: "Value | int") -> "Value":
        return self._apply("mul", other)

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.ir))

    def fma(self, factor: "Value", term: Any) -> "Value":
        """self * factor + term. The only fused operation, so a formula rounds alike wherever it is written."""
        kind = self.ir.type
        name = f"llvm.fmuladd.v{kind.count}{kind.element.intrinsic_name}"
        return Value(self.builder, call(self.builder, name, kind, self.ir, factor.ir, term.ir))

    @contextmanager
    def loop_from(self, start: "Value | int") -> Iterator["Value"]:
        """Repeats the instructions written inside it, for each integer from `start` up to this one."""
        with cgutils.for_range(self.builder, self.ir, _raw(start)) as loop:
            yield Value(self.builder, loop.index)


class Array:
    """A place in a flat array."""

    def __init__(self, builder: Any, pointer: Any, element: Any, bits: int) -> None:
        self.builder, self.pointer, self.element, self.bits = builder, pointer, element, bits
        self.lanes = 8 * host.vector_bytes() // bits

    def __add__(self, offset: Value | int) -> "Array":
        pointer = self.builder.gep(self.pointer, [_raw(offset)], inbounds=True)
        return Array(self.builder, pointer, self.element, self.bits)

    def _vector(self, index: Value | int) -> Any:
        return self.builder.bitcast((self + index).pointer, ir.VectorType(self.element, self.lanes).as_pointer())

    def peek(self, index: Value | int) -> Value:
        """One entry of an array of 32-bit integers."""
        return Value(self.builder, self.builder.sext(self.builder.load((self + index).pointer), I64))

    def broadcast(self, index: Value | int) -> Value:
        return Value(self.builder, splat(self.builder, self.builder.load((self + index).pointer), self.lanes))

    def load(self, index: Value | int) -> Value:
        return Value(self.builder, self.builder.load(self._vector(index), align=self.bits // 8))

    def store(self, index: Value | int, value: Value) -> None:
        self.builder.store(value.ir, self._vector(index), align=self.bits // 8)


def unpack(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A Numba argument as an Array, a Value, or a list of them for a tuple."""
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, value).data
        return Array(builder, data, context.get_data_type(kind.dtype), kind.dtype.bitwidth)
    if isinstance(kind, types.BaseTuple):
        return [unpack(context, builder, part, builder.extract_value(value, n)) for n, part in enumerate(kind)]
    return Value(builder, value)
