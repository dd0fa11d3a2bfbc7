"""Keeps Python's garbage collector from searching the libraries, which takes a fifth of a small run."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting(own_process: bool) -> Iterator[None]:
    """Around the making of what lasts until the end, such as modules. Another program's collector is left alone."""
    if not (own_process and gc.isenabled()):
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def skip_at_exit() -> None:
    """Objects in cycles are then never finalised, so files must be closed by those who open them."""
    atexit.register(gc.freeze)
