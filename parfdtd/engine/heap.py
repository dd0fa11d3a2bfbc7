"""Returns freed memory to the system."""

import ctypes
from contextlib import suppress

from parfdtd.engine.layout import Layout

_FEWEST_VALUES = 2**21  # a smaller block frees little, and the next case of a sweep would only ask for it again


def trim_heap(layout: Layout) -> None:
    """The GNU C library keeps freed blocks resident until it is asked. Other libraries lack the call."""
    if layout.size >= _FEWEST_VALUES:
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(0))
