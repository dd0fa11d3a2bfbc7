"""The one place that sets Numba's options and owns its cache.

Numba notices neither an edit to a callee in another file nor a second process writing its cache. So the cache's
folder is named by a digest of the sources, and a process compiles only while it holds a lock on it.
"""

import fcntl
import hashlib
import inspect
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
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


def _sources(folders: Iterable[str]) -> str:
    paths = sorted(path for folder in folders for path in Path(folder).rglob("[!.]*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


@cache
def cache_folder() -> Path:
    sources = _sources([os.path.dirname(__file__)])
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
def _package_folder(package: str) -> Path:
    """For the kernels of a package such as `parfdtd.discretize`, which may use the engine and all of that package."""
    folder = cache_folder() / _sources(getattr(sys.modules.get(package), "__path__", ()))
    folder.mkdir(exist_ok=True)
    return folder


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = theirs


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="parfdtd-")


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


def _load(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """From Numba's cache, or None, whereupon Numba's dispatcher loads or compiles it in the ordinary way."""
    try:
        return FunctionCache(function).load_overload(signature, _LoadingContext())
    except (AttributeError, TypeError):  # a later Numba may load differently
        return None


class Kernel:
    """A compiled function that Python calls. It cannot allocate: callers pass in its outputs and scratch space."""

    def __init__(self, function: Callable[..., Any], variant: int = 0) -> None:
        # Closures of one function differ in `variant`. Numba names symbols by the function and a count kept by each
        # process, so closures cached by two processes would otherwise clash when a third loads both.
        function.__qualname__ += f"_{variant}"
        self._function = function
        self._dispatcher: Any = None
        self._compiled: dict[tuple[Any, ...], Any] = {}

    def bind(self, *args: Any) -> Callable[..., Any]:
        """Compile for these arguments' types, or load from the cache, and return the bare entry point."""
        signature = tuple(numba.typeof(arg) for arg in args)
        if signature not in self._compiled:
            folder = _package_folder(".".join(self._function.__module__.split(".")[:2]))
            stamp = os.stat(inspect.getfile(self._function)).st_mtime
            finished = folder / _digest(self._function.__qualname__, stamp, str(signature))
            with global_compiler_lock, _caching_in(folder):
                loaded = _load(self._function, signature) if finished.exists() else None
                self._compiled[signature] = loaded or self._compile(signature, finished)
        return self._compiled[signature].entry_point

    def _compile(self, signature: tuple[Any, ...], finished: Path) -> Any:
        if self._dispatcher is None:
            self._dispatcher = numba.njit(cache=True, _nrt=False, **_OPTIONS)(self._function)
        with open(finished.with_name("lock"), "w") as lock:
            fcntl.lockf(lock, fcntl.LOCK_EX)
            _announce()
            self._dispatcher.compile(signature)
            finished.touch()
        return self._dispatcher.overloads[signature]

    def __call__(self, *args: Any) -> Any:
        return self.bind(*args)(*args)
