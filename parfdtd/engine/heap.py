"""Returns freed memory to the system."""

import ctypes
from contextlib import suppress


def trim_heap() -> None:
    """The GNU C library keeps freed blocks resident until it is asked. Other libraries lack the call."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(0))
