"""The processor's floating-point mode, for Numba kernels."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from parfdtd.engine import host
from parfdtd.engine.emit import BYTES, I32, I64, call

# MXCSR's flush-to-zero and denormals-are-zero bits, or FPCR's FZ bit.
FLUSH_SUBNORMALS = 0x8040 if host.is_x86() else 1 << 24

if host.is_arm():
    binding.initialize_native_asmparser()  # Numba does not, and LLVM aborts on inline assembly without it


@intrinsic
def float_mode(_: Any) -> Any:
    """The floating-point control register; zero on processors other than x86-64 and AArch64."""

    def emit(_: Any, builder: Any, *__: Any) -> Any:
        if host.is_x86():
            slot = cgutils.alloca_once(builder, I32)
            call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, BYTES))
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
            call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, BYTES))
        elif host.is_arm():
            builder.asm(ir.FunctionType(ir.VoidType(), [I64]), "msr fpcr, $0", "r,~{memory}", args, side_effect=True)
        return context.get_dummy_value()

    return types.void(types.int64), emit
