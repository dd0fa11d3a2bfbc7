"""Runs that are split many ways, or over two hosts. Each must keep its bits."""

import os
import subprocess
from collections.abc import Iterator

from validation.harness import Check, case, solve
from validation.jobs import RUN, differs, folder_with, launchers, ringing_box
from validation.two_hosts import ADDRESSES, bytes_received, cabled_hosts, launcher_over_tcp


@case
def sixteen_ranks() -> Iterator[Check]:
    model = ringing_box(40, 60)
    with folder_with(model) as folder:
        for split in "16x1", "4x4":
            command = [*launchers()["MPICH"], "16", *RUN, "--overwrite", "--split", split]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            wrong = differs(folder / "m.h5", solve(model))
            yield Check(f"datasets that differ, split {split}", wrong, 0, "", "one rank")


@case
def two_hosts() -> Iterator[Check]:
    """MPICH over TCP. The run pauses on two ranks, and resumes on four with the hosts in the other order."""
    if os.geteuid():
        print("  skipped: it needs root, to make network namespaces")
        return
    model = ringing_box(24, 600)
    with folder_with(model) as folder, cabled_hosts() as hosts:
        mpiexec = launcher_over_tcp(folder, hosts)

        def run(addresses: tuple[str, ...], ranks: int, *options: str) -> subprocess.CompletedProcess[str]:
            command = [*mpiexec, "-hosts", ",".join(addresses), "-n", str(ranks), *RUN, "--resume", *options]
            return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)

        paused = run(ADDRESSES, 2, "--max-wall-time", "0")
        resumed = run(ADDRESSES[::-1], 4, "--split", "2x2")
        wrong = (paused.returncode != 75) + (resumed.returncode != 0) + ("resuming at" not in resumed.stderr)
        assert not wrong, paused.stderr + resumed.stderr
        yield Check("sent over the cable", bytes_received(hosts[1]) / 1e6, None, "MB", "")
        yield Check(
            "datasets that differ", differs(folder / "m.h5", solve(model)), 0, "", "an unbroken run on one rank"
        )
