"""Starting ranks on this machine, for `-n`."""

import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Literal

from parfdtd.errors import InputError, RunError
from parfdtd.parallel.cores import usable_cores, use_one_blas_thread
from parfdtd.parallel.launcher import LAUNCHED_RANKS, environment_for_mpiexec, spans_machines
from parfdtd.parallel.signals import pausing
from parfdtd.parallel.world import INSTALL_MPI

TERMINAL_COLUMNS = "PARFDTD_TERMINAL_COLUMNS"  # tells ranks, whose stderr is a pipe, that it ends at a terminal
STARTED = "PARFDTD_STARTED"
_IMPORTED = time.time()
_SET_PARENT_DEATH_SIGNAL = 1
_LAST_WORDS_SECONDS = 5.0  # a process that outlives mpiexec may keep its pipes open

# Open MPI 4 and 5 would refuse more ranks than cores.
_OVERSUBSCRIBE = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
# Ranks on one machine need neither srun nor the network. No setting moves mpiexec's own port to the loopback interface.
_ON_THIS_MACHINE = {
    "HYDRA_LAUNCHER": "fork",
    "I_MPI_HYDRA_BOOTSTRAP": "fork",
    "OMPI_MCA_btl": "^tcp",
    **(dict.fromkeys(("FI_TCP_IFACE", "FI_SOCKETS_IFACE", "UCX_NET_DEVICES"), "lo") if sys.platform == "linux" else {}),
}

log = logging.getLogger("parfdtd")


def choose_ranks(request: int | Literal["auto"]) -> int:
    """The number of ranks to start for `-n`, having checked that they can be started."""
    ranks = usable_cores() if request == "auto" else request
    if ranks == 1 or (lack := _missing_mpi()) is None:
        return ranks
    if request != "auto":
        raise InputError(f"-n {ranks} needs MPI, but {lack}. {INSTALL_MPI}")
    log.info("Running on one rank of a possible %d, as %s. %s", ranks, lack, INSTALL_MPI)
    return 1


def launch(ranks: int, arguments: list[str], pauses: bool = True) -> int:
    """Run `mpiexec -n RANKS python ARGUMENTS`, and return its exit code.

    Launchers differ on every signal but SIGUSR1, so that is what the ranks get for any request to pause. Ranks
    that cannot pause are ended instead.
    """
    mpiexec = find_mpiexec()
    if mpiexec is None:
        raise InputError(f"-n {ranks} needs mpiexec, which was not found. {INSTALL_MPI}")
    use_one_blas_thread()
    defaults = _OVERSUBSCRIBE | ({} if spans_machines() else _ON_THIS_MACHINE)
    own = {LAUNCHED_RANKS: str(ranks), STARTED: repr(started()), TERMINAL_COLUMNS: str(terminal_columns() or "")}
    sys.stdout.flush()
    sys.stderr.flush()
    job = subprocess.Popen(
        [mpiexec, "-n", str(ranks), sys.executable, *arguments],
        stdin=subprocess.DEVNULL,  # mpiexec would swallow the input of a shell loop
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=defaults | environment_for_mpiexec() | own,
        start_new_session=True,
        preexec_fn=_end_with_parent,
    )
    asked: list[int] = []

    def pass_on(number: int, _: object) -> None:
        asked.append(number)
        ends = asked.count(signal.SIGINT) > 1 or not (pauses or number == signal.SIGUSR1)
        job.send_signal(signal.SIGKILL if ends else signal.SIGUSR1)

    for number in pausing():
        signal.signal(number, pass_on)
    relays = [threading.Thread(target=_relay, args=ends, daemon=True) for ends in ((job.stdout, 1), (job.stderr, 2))]
    for relay in relays:
        relay.start()
    code = job.wait()
    for relay in relays:
        relay.join(_LAST_WORDS_SECONDS)
    if code in (0, 1, 2, 75, 130):
        return code
    if set(asked) - {signal.SIGUSR1}:
        raise KeyboardInterrupt
    raise RunError(
        f"A rank was killed from outside (mpiexec gave code {code}), perhaps for want of memory. If the run took a"
        " checkpoint, --resume goes on from it."
    )


def _relay(pipe: IO[bytes], descriptor: int) -> None:
    """Passes on what it can of the ranks' output. mpiexec itself would end the job if a write failed."""
    with pipe:
        while text := os.read(pipe.fileno(), 2**16):
            with suppress(OSError):
                while text:
                    text = text[os.write(descriptor, text) :]


def _end_with_parent() -> None:
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def started() -> float:
    """When the user's command began."""
    return float(os.environ.get(STARTED) or _IMPORTED)


def find_mpiexec() -> str | None:
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")


def terminal_columns() -> int | None:
    """The width of the terminal that stderr reaches, directly or through `launch`. None in a batch log."""
    if os.environ.get("TERM") == "dumb":
        return None
    if sys.stderr.isatty():
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    handed_down = os.environ.get(TERMINAL_COLUMNS, "")
    return int(handed_down) if handed_down.isdecimal() else None


def _missing_mpi() -> str | None:
    """What keeps ranks from starting, if anything. The library is tried in a process of its own."""
    probe = "import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI"
    if subprocess.run([sys.executable, "-P", "-c", probe], capture_output=True).returncode:
        return "no MPI library can be loaded"
    return None if find_mpiexec() else "there is no mpiexec beside Python or on the PATH"
