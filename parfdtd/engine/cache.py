"""Where compiled kernels are kept, so that any number of processes on any file system can share them.

Numba notices neither an edit to a callee in another file, nor a second writer, nor a damaged file. So the cache's
folder is named by a digest of the sources, and each kernel has an entry of its own in it: a folder that is filled under
another name, sealed with a checksum, and renamed into place. Locks only save work, and nothing depends on them.
"""

import fcntl
import hashlib
import inspect
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import numba

from parfdtd import components, stencils
from parfdtd.engine import host

log = logging.getLogger(__name__)

_SEAL = "checksum"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _contents(folders: Iterable[str | Path], pattern: str) -> str:
    paths = sorted(path for folder in folders for path in Path(folder).rglob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="parfdtd-")


@cache
def _warn_unwritable(folder: Path) -> None:
    log.warning("cannot write to %s, so every run compiles afresh; set NUMBA_CACHE_DIR to keep kernels", folder)


@cache
def cache_folder() -> Path:
    imported = [Path(inspect.getfile(module)).read_bytes() for module in (components, stencils)]
    sources = _contents([os.path.dirname(__file__)], "[!.]*.py"), imported
    name = digest(sources, __file__, sys.version, numba.__version__, host.features(), host.vector_bytes())
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(numba.config.CACHE_DIR or user) / "parfdtd" / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        _warn_unwritable(folder)
        return Path(_scratch().name)
    return folder


@cache
def package_digest(package: str) -> str:
    """For the kernels of a package. They may use all of it, the engine, and the parts of kernels in `geometry`."""
    own = getattr(sys.modules.get(package), "__path__", ())
    geometry = [] if package == __package__ else [Path(components.__file__).with_name("geometry")]
    return _contents([*own, *geometry], "[!.]*.py")


class Entry:
    """One compiled kernel's files."""

    def __init__(self, name: str) -> None:
        self.folder = cache_folder() / name

    def is_whole(self) -> bool:
        try:
            return (self.folder / _SEAL).read_bytes() == _contents([self.folder], "*.nb?").encode()
        except OSError:
            return False

    @contextmanager
    def turn(self) -> Iterator[None]:
        """The first process to ask goes ahead. The others wait until it has done, and then all go at once."""
        with ExitStack() as held:
            with suppress(OSError):  # without locks, each process compiles for itself
                lock = held.enter_context(open(f"{self.folder}.lock", "a+b"))
                try:
                    fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except (BlockingIOError, PermissionError):
                    fcntl.lockf(lock, fcntl.LOCK_SH)
                    os.listdir(self.folder.parent)  # which makes an NFS client forget that the entry was missing
            yield

    @contextmanager
    def filling(self) -> Iterator[Path]:
        """Yields an empty folder, which then becomes the entry. A full disk only leaves the entry missing."""
        draft = self.folder.with_name(f"{self.folder.name}.{os.urandom(6).hex()}.partial")
        try:
            draft.mkdir(parents=True)
        except OSError:
            _warn_unwritable(self.folder.parent)
            yield Path(tempfile.mkdtemp(dir=_scratch().name))
            return
        try:
            yield draft
            with suppress(OSError):  # another process may be the first to finish
                (draft / _SEAL).write_text(_contents([draft], "*.nb?"))
                if not self.is_whole():
                    self.remove()
                    draft.rename(self.folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
