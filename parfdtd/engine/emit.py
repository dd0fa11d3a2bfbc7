"""Python notation for writing LLVM instructions from inside a Numba intrinsic.

Code in this notation is executed once, when a kernel is compiled. Python's own loops and tests shape the instructions,
while `loop_from`, `count_down`, `when`, `either` and `cases` write loops and tests that the kernel executes:

    for field in fields:                        # Python's: the loop below is written once for each field
        with length.loop_from(0, lanes) as k:   # the kernel's
            field.store(k, field.load(k) * gain)

Indices are never checked.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from parfdtd.engine import host

I32, I64 = ir.IntType(32), ir.IntType(64)
BYTES = ir.IntType(8).as_pointer()

# What Numba asks of an intrinsic: its signature, and a function that writes its instructions.
CodeGenerator = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
Intrinsic = tuple[Signature, CodeGenerator]

# The arguments of llvm.prefetch.
_FOR_READING = I32(0)
_INTO_LEVEL_2 = I32(2)
_AS_DATA = I32(1)
_EARLIER_BYTES = 1024  # a few rows' worth of most lists


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *args: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _splat(builder: ir.IRBuilder, scalar: ir.Value, count: int) -> ir.Value:
    one = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined), scalar, I32(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(I32, count), [0] * count))


def _raw(value: "Value | int") -> ir.Value:
    return I64(int(value)) if isinstance(value, int) else value.raw


@dataclass(frozen=True, eq=False)
class Value:
    """A 64-bit integer, or a vector of floats."""

    builder: ir.IRBuilder
    raw: ir.Value

    def _apply(self, instruction: str, other: "Value | int") -> "Value":
        name = instruction if self.raw.type == I64 else "f" + instruction
        return Value(self.builder, getattr(self.builder, name)(self.raw, _raw(other)))

    def __add__(self, other: "Value | int") -> "Value":
        return self._apply("add", other)

    def __sub__(self, other: "Value | int") -> "Value":
        return self._apply("sub", other)

    def __mul__(self, other: "Value | int") -> "Value":
        return self._apply("mul", other)

    def __truediv__(self, other: "Value") -> "Value":
        return Value(self.builder, self.builder.fdiv(self.raw, other.raw))

    def __and__(self, other: "Value | int") -> "Value":
        return self._apply("and_", other)

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.raw))

    def at_most(self, limit: int) -> "Value":
        return Value(self.builder, call(self.builder, "llvm.smin.i64", I64, self.raw, I64(limit)))

    def fma(self, factor: "Value", term: "Value") -> "Value":
        """self * factor + term. The only fused operation, so a formula rounds alike wherever it is written."""
        kind = self.raw.type
        name = f"llvm.fmuladd.v{kind.count}{kind.element.intrinsic_name}"
        return Value(self.builder, call(self.builder, name, kind, self.raw, factor.raw, term.raw))

    def signed(self, sign: "Value") -> "Value":
        """Times -1, 0 or 1. Zero stays +0, as it does in a plane that is left out."""
        return self.fma(sign, self.filled(0.0))

    def first(self, count: "Value", rest: "Value") -> "Value":
        """The first `count` lanes of this vector, and the others of `rest`."""
        builder = self.builder
        lanes = self.raw.type.count
        lane = ir.Constant(ir.VectorType(I32, lanes), list(range(lanes)))
        chosen = builder.icmp_signed("<", lane, _splat(builder, builder.trunc(count.raw, I32), lanes))
        return Value(builder, builder.select(chosen, self.raw, rest.raw))

    def where(self, chosen: "Value", rest: "Value") -> "Value":
        """The lanes of this vector whose bits are set in the integer `chosen`, and the others of `rest`."""
        builder = self.builder
        lanes = self.raw.type.count
        flags = builder.bitcast(builder.trunc(chosen.raw, ir.IntType(lanes)), ir.VectorType(ir.IntType(1), lanes))
        return Value(builder, builder.select(flags, self.raw, rest.raw))

    def filled(self, number: float) -> "Value":
        """A vector like this one, with a constant in every lane."""
        return Value(self.builder, ir.Constant(self.raw.type, [number] * self.raw.type.count))

    def join(self, following: "Value", start: int) -> "Value":
        """The vector that begins at lane `start` of this one, and continues into the following one."""
        builder = self.builder
        kind = self.raw.type
        chosen = ir.Constant(ir.VectorType(I32, kind.count), list(range(start, start + kind.count)))
        # As integers, for which AVX-512 has one instruction that needs no register of indices.
        whole = ir.VectorType(I32 if kind.element == ir.FloatType() else I64, kind.count)
        joined = builder.shuffle_vector(*(builder.bitcast(v.raw, whole) for v in (self, following)), chosen)
        return Value(builder, builder.bitcast(joined, kind))

    def total(self) -> "Value":
        """The sum of this vector's lanes, by halves, as a vector of one."""
        builder = self.builder
        count = self.raw.type.count // 2
        if not count:
            return self
        halves = (ir.Constant(ir.VectorType(I32, count), list(range(start, start + count))) for start in (0, count))
        lower, upper = (Value(builder, builder.shuffle_vector(self.raw, self.raw, half)) for half in halves)
        return (lower + upper).total()

    def when(self, relation: str, other: "Value | int") -> AbstractContextManager[None]:
        """The instructions written inside it are executed only if the relation, such as "<", holds."""
        return self.builder.if_then(self.builder.icmp_signed(relation, self.raw, _raw(other)))

    def cases(self, count: int) -> Iterator[int]:
        """Yields each integer below `count`, for writing the instructions that apply if this equals it."""
        builder = self.builder
        blocks = [builder.append_basic_block() for _ in range(count + 1)]
        switch = builder.switch(self.raw, blocks[0])
        for case in range(count):
            switch.add_case(case, blocks[case])
            builder.position_at_end(blocks[case])
            yield case
            builder.branch(blocks[-1])
        builder.position_at_end(blocks[-1])

    def either(self, relation: str, other: "Value | int") -> Iterator[bool]:
        """Yields True for writing the instructions that apply if the relation holds, then False for the others."""
        with self.builder.if_else(self.builder.icmp_signed(relation, self.raw, _raw(other))) as branches:
            for holds, branch in zip((True, False), branches, strict=True):
                with branch:
                    yield holds

    @contextmanager
    def loop_from(self, start: "Value | int", step: int = 1) -> Iterator["Value"]:
        """Repeats the instructions written inside it, for integers from `start` up to this one."""
        builder = self.builder
        index = Variable(Value(builder, _raw(start)))
        body, done = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", _raw(start), self.raw), body, done)
        builder.position_at_end(body)
        yield index.value
        index.value += step
        again = builder.cbranch(builder.icmp_signed("<", index.value.raw, self.raw), body, done)
        again.set_metadata("llvm.loop", _as_written(builder.module))
        builder.position_at_end(done)

    @contextmanager
    def count_down(self) -> Iterator["Value"]:
        """Repeats the instructions written inside it, for the integers below this positive one, down to 0."""
        builder = self.builder
        index = Variable(self - 1)
        body, done = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        number = opaque(index.value)
        yield number
        index.value = number - 1
        builder.cbranch(builder.icmp_signed(">=", index.value.raw, I64(0)), body, done)
        builder.position_at_end(done)


def _as_written(module: ir.Module) -> ir.MDValue:
    """Metadata that keeps LLVM from unrolling or vectorising a loop. Its first entry must be the node itself."""
    hint = module.add_metadata(["llvm.loop.disable_nonforced"])
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, hint)
    return node


@dataclass(frozen=True, eq=False)
class Pointer:
    """A place in a flat array, which is read and written `lanes` values at a time."""

    builder: ir.IRBuilder
    raw: ir.Value
    element: ir.Type
    bits: int  # in one value
    lanes: int
    signed: bool = True

    def __add__(self, offset: Value | int) -> "Pointer":
        return replace(self, raw=self.builder.gep(self.raw, [_raw(offset)]))

    def skip(self, count: int, pitch: Value) -> "Pointer":
        """`count` times `pitch` further on, written so that an instruction's own scaling can find it."""
        unit = ir.ArrayType(self.element, count).as_pointer()
        place = self.builder.gep(self.builder.bitcast(self.raw, unit), [pitch.raw])
        return replace(self, raw=self.builder.bitcast(place, self.raw.type))

    def with_lanes(self, lanes: int) -> "Pointer":
        return replace(self, lanes=lanes)

    def _scalar(self, index: Value | int) -> ir.Value:
        return self.builder.load((self + index).raw)

    def _vector(self, index: Value | int) -> ir.Value:
        return self.builder.bitcast((self + index).raw, ir.VectorType(self.element, self.lanes).as_pointer())

    def peek(self, index: Value | int) -> Value:
        """One entry, as an integer."""
        widen = self.builder.sext if self.signed else self.builder.zext
        convert = widen if isinstance(self.element, ir.IntType) else self.builder.fptosi
        return Value(self.builder, convert(self._scalar(index), I64))

    def broadcast(self, index: Value | int) -> Value:
        return Value(self.builder, _splat(self.builder, self._scalar(index), self.lanes))

    def zeros(self) -> Value:
        return Value(self.builder, ir.Constant(ir.VectorType(self.element, self.lanes), None))

    def load(self, index: Value | int) -> Value:
        return Value(self.builder, self.builder.load(self._vector(index), align=self.bits // 8))

    def store(self, index: Value | int, value: Value) -> None:
        self.builder.store(value.raw, self._vector(index), align=self.bits // 8)

    def store_where(self, index: Value | int, value: Value, chosen: Value) -> None:
        """Changes only the lanes whose bits are set in `chosen`."""
        self.store(index, value.where(chosen, self.load(index)))

    def gather(self, places: "Pointer") -> Value:
        """The values at the indices that `places` holds. A processor's own instruction for this is seldom quicker."""
        vector = ir.Constant(ir.VectorType(self.element, self.lanes), ir.Undefined)
        for lane in range(self.lanes):
            vector = self.builder.insert_element(vector, self._scalar(places.peek(lane)), I32(lane))
        return Value(self.builder, vector)

    def scatter(self, places: "Pointer", value: Value) -> None:
        """The inverse of `gather`. Lane 0 is stored last."""
        for lane in reversed(range(self.lanes)):
            self.builder.store(self.builder.extract_element(value.raw, I32(lane)), (self + places.peek(lane)).raw)

    def prefetch(self) -> None:
        """Start to bring this place into the level-2 cache. It may lie outside the array."""
        _prefetch(self.builder, self.raw, 0)


@dataclass(frozen=True, eq=False)
class Records:
    """A place in a NumPy array of records, whose members are integers. `records["name"]` loads one from that place."""

    builder: ir.IRBuilder
    raw: ir.Value
    kind: types.Record

    def __add__(self, offset: Value | int) -> "Records":
        return replace(self, raw=self.builder.gep(self.raw, [_raw(offset)]))

    def __getitem__(self, name: str) -> Value:
        builder = self.builder
        member = ir.IntType(self.kind.typeof(name).bitwidth)
        address = builder.gep(builder.bitcast(self.raw, BYTES), [I64(self.kind.offset(name))])
        widen = builder.sext if self.kind.typeof(name).signed else builder.zext
        return Value(builder, widen(builder.load(builder.bitcast(address, member.as_pointer())), I64))

    def loaded(self) -> dict[str, Value]:
        """All its members. A loop that stores anything would otherwise load them again at each turn."""
        return {name: self[name] for name in self.kind.fields}


def _prefetch(builder: ir.IRBuilder, place: ir.Value, offset: int) -> None:
    address = builder.gep(builder.bitcast(place, BYTES), [I64(offset)])
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _FOR_READING, _INTO_LEVEL_2, _AS_DATA)


def prefetch_earlier(*places: Pointer | Records) -> None:
    """Of lists by half-row. The rows that come next are listed earlier, and a processor only foresees steady walks."""
    for place in places:
        _prefetch(place.builder, place.raw, -_EARLIER_BYTES)


@contextmanager
def each(record: Records, sparse_list: str) -> Iterator[Value]:
    """Repeats the instructions written inside it, for integers from a member of this record up to the next one's."""
    with (record + 1)[sparse_list].loop_from(record[sparse_list]) as number:
        yield number


def copy(source: Pointer, target: Pointer, count: Value, sign: Pointer | None = None) -> None:
    """Exactly `count` values, perhaps times the entry at `sign`."""

    def move(k: Value, lanes: int) -> None:
        value = source.with_lanes(lanes).load(k)
        target.with_lanes(lanes).store(k, value.signed(sign.with_lanes(lanes).broadcast(0)) if sign else value)

    for short in count.either("<", source.lanes):
        if short:
            with count.loop_from(0) as k:
                move(k, 1)
        else:
            last = count - source.lanes  # this vector may overlap the one before
            with last.loop_from(0, source.lanes) as k:
                move(k, source.lanes)
            move(last, source.lanes)


Held = TypeVar("Held", Value, Pointer)


def opaque(held: Held, pinned: bool = False) -> Held:
    """The same, with its origin hidden, so that LLVM keeps no loop counter for each address made from it.

    Nothing made from a `pinned` one is worked out ahead of the loops around it, where it would crowd the registers.
    """
    kind = ir.FunctionType(held.raw.type, [held.raw.type])
    return replace(held, raw=held.builder.asm(kind, "", "=r,0", [held.raw], side_effect=pinned))


class Variable(Generic[Held]):
    """Carries a value or a place out of a test, or from one turn of a loop to the next."""

    def __init__(self, initial: Held) -> None:
        self._initial: Held = initial
        self._slot = cgutils.alloca_once_value(initial.builder, initial.raw)

    @property
    def value(self) -> Held:
        return replace(self._initial, raw=self._initial.builder.load(self._slot))

    @value.setter
    def value(self, new: Held) -> None:
        new.builder.store(new.raw, self._slot)


class Cursor(Variable[Pointer]):
    """Walks along an array."""

    def take(self, count: Value | int) -> Pointer:
        """The present place, and then move past `count` entries."""
        place = self.value
        self.value = place + count
        return place

    def stride(self, count: Value | int) -> Pointer:
        """As `take`, for once in each turn of a loop. The cursor then costs exactly one register."""
        place = opaque(self.value)
        self.value = place + count
        return place


def _unpack(context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> object:
    """One of a kernel's values, in this notation. A named tuple keeps its class, and a plain one becomes a list."""
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, value).data
        if isinstance(kind.dtype, types.Record):
            return Records(builder, data, kind.dtype)
        bits = kind.dtype.bitwidth
        lanes = 8 * host.vector_bytes() // bits
        return Pointer(
            builder, data, context.get_data_type(kind.dtype), bits, lanes, getattr(kind.dtype, "signed", True)
        )
    if isinstance(kind, types.BaseTuple):
        parts = [_unpack(context, builder, part, builder.extract_value(value, n)) for n, part in enumerate(kind)]
        return kind.instance_class(*parts) if isinstance(kind, types.BaseNamedTuple) else parts
    return kind.literal_value if isinstance(kind, types.Literal) else Value(builder, value)


def lowering(write: Callable[..., None]) -> CodeGenerator:
    """For an intrinsic that returns nothing. `write` gets its arguments in this notation, and literals as they are."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        write(*(_unpack(context, builder, kind, value) for kind, value in zip(signature.args, args, strict=True)))
        return context.get_dummy_value()

    return generate
