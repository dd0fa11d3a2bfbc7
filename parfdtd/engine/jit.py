"""The one place that sets Numba's options and owns its cache.

Numba notices neither an edit to a callee in another file nor a second process writing its cache. So the cache's
folder is named by a digest of the engine's sources, and a process compiles only while it holds a lock on it.
"""

import fcntl
import hashlib
import inspect
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from parfdtd.engine import host

log = logging.getLogger(__name__)

# No fastmath: it would drop NaN checks, and let the compiler round differently from one loop to the next.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel. It cannot allocate, which spares reference counting on every array of every row."""
    return register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def cache_folder() -> Path:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    name = _digest(sources, __file__, sys.version, numba.__version__, host.features(), host.vector_bytes())
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(numba.config.CACHE_DIR or user) / "parfdtd" / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        log.warning("cannot write to %s, so every run compiles afresh; set NUMBA_CACHE_DIR to keep kernels", folder)
        return Path(_scratch().name)
    return folder


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="parfdtd-")


@cache
def _announce() -> None:
    log.info("compiling kernels for this processor; later runs reuse them")


class Kernel:
    """A compiled function that Python calls. It cannot allocate: callers pass in its outputs and scratch space."""

    def __init__(self, function: Callable[..., Any], variant: int = 0) -> None:
        # Closures of one function differ in `variant`. Numba names symbols by the function and a count kept by each
        # process, so closures cached by two processes would otherwise clash when a third loads both.
        function.__qualname__ += f"_{variant}"
        self._function = function
        self._dispatcher: Any = None

    def bind(self, *args: Any) -> Callable[..., Any]:
        """Compile for these arguments' types, or load from the cache, and return the bare entry point."""
        folder = cache_folder()
        if self._dispatcher is None:
            theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                self._dispatcher = numba.njit(cache=True, _nrt=False, **_OPTIONS)(self._function)
            finally:
                numba.config.CACHE_DIR = theirs
        signature = tuple(numba.typeof(arg) for arg in args)
        if signature not in self._dispatcher.overloads:
            stamp = os.stat(inspect.getfile(self._function)).st_mtime
            compiled = folder / _digest(self._function.__qualname__, stamp, str(signature))
            if not compiled.exists():
                with open(folder / "lock", "w") as lock:
                    fcntl.lockf(lock, fcntl.LOCK_EX)
                    _announce()
                    self._dispatcher.compile(signature)
                    compiled.touch()
            self._dispatcher.compile(signature)
        return self._dispatcher.overloads[signature].entry_point

    def __call__(self, *args: Any) -> Any:
        return self.bind(*args)(*args)
