"""The place where a result goes: whether it can go there, and who is writing it. For one rank."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from parfdtd.errors import InputError, option


class Taken(InputError):
    """Another run is writing the result."""


class NotShared(OSError):
    """Some rank cannot reach a file that rank 0 made."""


def check_target(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse a path at which a result cannot, or may not, be written. Leaves nothing behind."""
    path = Path(path)
    folder = follow_link(path).parent
    output = option("output")
    try:
        if path.is_dir():
            raise InputError(f"The result {path} is a folder. Name a file, such as {path / 'result.h5'}.")
        if path.exists() and not path.is_file():
            raise InputError(f"The result {path} is not a regular file. Choose another name with {output}.")
        if path.exists() and not overwrite:
            raise InputError(
                f"The result {path} exists. Pass {option('overwrite')} to replace it, or choose a name with {output}."
            )
        if not folder.is_dir():
            raise InputError(
                f"Cannot write {path}: there is no folder {folder}. Create it, or choose another with {output}."
            )
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise unwritable(path, error) from error


def refuse_to_replace(outputs: Iterable[str | os.PathLike[str]], inputs: Mapping[str, str]) -> None:
    """`inputs` says, for the name of each file that is read, what it is. No option allows one to be replaced."""
    for output in filter(os.path.exists, outputs):
        for name, role in inputs.items():
            if os.path.exists(name) and os.path.samefile(name, output):
                raise InputError(f"Writing {output} would replace {role}. Choose another name for the output.")


def beside(result: Path, word: str | int) -> Path:
    """The name for a result that may not take its own."""
    return result.with_name(f"{result.name.removesuffix('.h5')}.{word}.h5")


def names_written(result: Path) -> list[Path]:
    """All that a run may replace or remove on the way to this result."""
    result = follow_link(result)
    checkpoints = [Path(f"{result}.checkpoint"), Path(f"{result}.checkpoint.previous")]
    return [result, *checkpoints, *([beside(result, "paused"), beside(result, "failed")] if result.name else [])]


def check_space(path: Path, nbytes: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if nbytes > free:
        raise InputError(
            f"The result {path} needs {nbytes / 1e9:,.2f} GB, but its disk has {free / 1e9:,.2f} GB free. "
            "Record fewer times, points or fields, a smaller region or a larger stride, or choose another disk with "
            f"{option('output')}."
        )


def reason(error: Exception) -> str:
    """MPI's errors, and some of HDF5's, are RuntimeErrors of many lines."""
    number = getattr(error, "errno", None)
    return os.strerror(number) if number else (str(error).splitlines() or [type(error).__name__])[-1]


def reason_and_remedy(error: Exception) -> str:
    """For a write that fails during a run."""
    return reason(error) + ("" if isinstance(error, NotShared) else ". Check the disk's free space and quota")


def unwritable(path: Path, error: OSError, keyword: str = "output") -> InputError:
    return InputError(f"Cannot write {path}: {reason(error)}. Choose another place with {option(keyword)}.")


def follow_link(path: Path) -> Path:
    """A result that is a symbolic link is written where the link points."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


class Claim:
    """The sole right to write a result, until `release` or the end of the process, however it ends.

    The lock is on a file of its own, since HDF5 and MPI-IO take locks on the data. Some cluster file systems have no
    locks, and must still take results. There the claim is not `sure`.
    """

    def __init__(self, result: Path) -> None:
        self._path = result.absolute().with_name(f".{result.name}.lock")
        self.sure = True
        while True:
            self._file = self._path.open("ab")
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._file.close()
                raise Taken(
                    f"Another run is writing {result}. Wait for it to end, or choose another name with"
                    f" {option('output')}."
                ) from None
            except OSError:
                self.sure = False
                return
            with suppress(FileNotFoundError):  # its last holder may have removed the file since it was opened
                if os.path.samestat(os.fstat(self._file.fileno()), self._path.stat()):
                    return
            self._file.close()

    def release(self) -> None:
        if not self._file.closed:
            self._path.unlink(missing_ok=True)
            self._file.close()
