"""The processor's floating-point mode, for Numba kernels."""

from collections.abc import Sequence

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from parfdtd.engine import host
from parfdtd.engine.emit import BYTES, I32, I64, Intrinsic, call

_MXCSR_FLUSH_TO_ZERO = 1 << 15
_MXCSR_DENORMALS_ARE_ZERO = 1 << 6
_FPCR_FLUSH_TO_ZERO = 1 << 24
# The tail ahead of a pulse is subnormal, and many processors are far slower on such numbers.
FLUSH_SUBNORMALS = _MXCSR_FLUSH_TO_ZERO | _MXCSR_DENORMALS_ARE_ZERO if host.is_x86() else _FPCR_FLUSH_TO_ZERO

if host.is_arm():
    binding.initialize_native_asmparser()  # Numba does not, and LLVM aborts on inline assembly without it


@intrinsic
def float_mode(_: Context) -> Intrinsic:
    """The floating-point control register; zero on processors other than x86-64 and AArch64."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]) -> ir.Value:
        if host.is_x86():
            slot = cgutils.alloca_once(builder, I32)
            call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, BYTES))
            return builder.zext(builder.load(slot), I64)
        if host.is_arm():
            return builder.asm(ir.FunctionType(I64, []), "mrs $0, fpcr", "=r", [], side_effect=True)
        return I64(0)

    return types.int64(), emit


@intrinsic
def set_float_mode(_: Context, mode: types.Type) -> Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]) -> ir.Value:
        if host.is_x86():
            slot = cgutils.alloca_once_value(builder, builder.trunc(args[0], I32))
            call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, BYTES))
        elif host.is_arm():
            builder.asm(ir.FunctionType(ir.VoidType(), [I64]), "msr fpcr, $0", "r,~{memory}", args, side_effect=True)
        return context.get_dummy_value()

    return types.void(types.int64), emit
