"""The one place that sets Numba's options, and that compiles kernels or loads them from the `cache`."""

import gc
import inspect
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from parfdtd.engine.cache import Entry, digest, package_digest

log = logging.getLogger(__name__)

Signature = tuple[numba.types.Type, ...]

# No fastmath: it would drop NaN checks, and let the compiler round differently from one loop to the next.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel. It cannot allocate, which spares reference counting on every array of every row."""
    return register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """As `inline`, for a long part with several callers, which is then compiled once."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = theirs


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Numba makes so many objects that looking through them takes a seventh of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _kind(value: object) -> object:
    """What decides Numba's type, which it is slow to find for named tuples of arrays."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


@cache
def _announce() -> None:
    log.info("compiling kernels for this processor; later runs reuse them")


class _LoadingContext:
    """Numba's context, but for `refresh`, which imports all that Numba can compile, and SciPy's BLAS with it.

    That takes longer than a small model's run, and code that is compiled already needs only the runtime.
    """

    def refresh(self) -> None:
        rtsys.initialize(cpu_target.target_context)

    def __getattr__(self, name: str) -> Any:
        return getattr(cpu_target.target_context, name)


class Kernel:
    """A compiled function that Python calls. It cannot allocate: callers pass in its outputs and scratch space."""

    def __init__(self, function: Callable[..., Any], variant: int = 0) -> None:
        # Closures of one function differ in `variant`. Numba names symbols by the function and a count kept by each
        # process, so closures cached by two processes would otherwise clash when a third loads both.
        function.__qualname__ += f"_{variant}"
        self._function = function
        self._compiled: dict[Signature, CompileResult] = {}
        self._entries: dict[object, Callable[..., Any]] = {}  # by `_kind`

    def bind(self, *args: Any) -> Callable[..., Any]:
        """Compile for these arguments' types, or load from the cache, and return the bare entry point."""
        if (kind := _kind(args)) not in self._entries:
            signature = tuple(numba.typeof(arg) for arg in args)
            if signature not in self._compiled:
                with global_compiler_lock, _without_garbage_collection():
                    self._compiled[signature] = self._load_or_compile(signature)
            self._entries[kind] = self._compiled[signature].entry_point
        return self._entries[kind]

    def _load_or_compile(self, signature: Signature) -> CompileResult:
        function = self._function
        package = package_digest(function.__module__.rpartition(".")[0])
        stamp = os.stat(inspect.getfile(function)).st_mtime  # Numba refuses code cached under another
        entry = Entry(digest(package, function.__module__, function.__qualname__, stamp, str(signature)))
        if loaded := self._load(entry, signature):
            return loaded
        with entry.turn():
            return self._load(entry, signature) or self._compile(entry, signature)

    def _load(self, entry: Entry, signature: Signature) -> CompileResult | None:
        if not entry.is_whole():
            return None
        with suppress(Exception), _caching_in(entry.folder):  # whatever is amiss, compiling mends it
            if loaded := FunctionCache(self._function).load_overload(signature, _LoadingContext()):
                return loaded
        entry.remove()
        return None

    def _compile(self, entry: Entry, signature: Signature) -> CompileResult:
        _announce()
        with suppress(OSError), entry.filling() as folder, _caching_in(folder):
            dispatcher = numba.njit(cache=True, _nrt=False, **_OPTIONS)(self._function)
            dispatcher.compile(signature)
            return dispatcher.overloads[signature]
        dispatcher = numba.njit(_nrt=False, **_OPTIONS)(self._function)  # the cache's disk is full
        dispatcher.compile(signature)
        return dispatcher.overloads[signature]

    def __call__(self, *args: Any) -> Any:
        return self.bind(*args)(*args)
