"""A place for a result that the user has not named."""

import atexit
import os
import shutil
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

from parfdtd.parallel.world import World
from parfdtd.storage.target import unwritable


def temporary_result(world: World) -> Path:
    """A new name, the same on every rank, whose folder lasts until the last rank exits. Every rank must call.

    Nodes seldom share their temporary folders, so ranks on several use the working folder.
    """
    one_node = len(set(world.allgather(socket.gethostname()))) == 1
    folder = world.on_root(lambda: _make_folder(Path(tempfile.gettempdir()) if one_node else Path.cwd(), world.size))
    atexit.register(_leave, folder, world.rank, os.getpid())
    return folder / "result.h5"


def _make_folder(parent: Path, ranks: int) -> Path:
    try:
        folder = Path(tempfile.mkdtemp(prefix="parfdtd-", dir=parent))
        for rank in range(ranks):
            (folder / f"{rank}.user").touch()
    except OSError as error:
        raise unwritable(parent, error) from error
    return folder


def _leave(folder: Path, rank: int, process: int) -> None:
    if os.getpid() != process:  # a forked child inherits the handler
        return
    with suppress(OSError):
        (folder / f"{rank}.user").unlink()
        if not any(folder.glob("*.user")):
            shutil.rmtree(folder)
