"""Runs that are split many ways, or over two hosts. Each must keep its bits."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from parfdtd.parallel.launch import find_mpiexec
from validation.harness import Check, case, solve
from validation.jobs import RUN, differs, folder_with, launchers, ringing_box

_ADDRESSES = ("192.0.2.1", "192.0.2.2")  # reserved for examples, and here known only to the two namespaces


@case
def sixteen_ranks() -> Iterator[Check]:
    model = ringing_box(40, 60)
    with folder_with(model) as folder:
        for split in "16x1", "4x4":
            command = [*launchers()["MPICH"], "16", *RUN, "--overwrite", "--split", split]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            wrong = differs(folder / "m.h5", solve(model))
            yield Check(f"datasets that differ, split {split}", wrong, 0, "", "one rank")


@contextmanager
def _two_hosts() -> Iterator[list[list[str]]]:
    """Each has its own network and name, and a cable joins them. Yields the commands that enter them."""
    with ExitStack() as stack:
        holders = []
        for number in range(2):
            setting_up = f"hostname host{number} && ip link set lo up && echo ready && exec cat"
            command = ["unshare", "--net", "--uts", "--ipc", "sh", "-c", setting_up]
            holders.append(stack.enter_context(subprocess.Popen(command, stdin=-1, stdout=-1)))
            assert holders[-1].stdout and holders[-1].stdout.readline() == b"ready\n"
        hosts = [["nsenter", f"--target={holder.pid}", "--net", "--uts", "--ipc"] for holder in holders]
        cable = f"ip link add cable type veth peer name cable netns {holders[1].pid}"
        subprocess.run([*hosts[0], *cable.split()], check=True)
        for host, address in zip(hosts, _ADDRESSES, strict=True):
            # An IPv6 address could not be bound in its first second, and libfabric would try.
            for command in (
                "link set cable addrgenmode none",
                f"address add {address}/24 dev cable",
                "link set cable up",
            ):
                subprocess.run([*host, "ip", *command.split()], check=True)
        for host in hosts:  # MPI would pass over a cable that has no carrier yet
            waiting = "until ip -brief link show cable | grep -q ' UP '; do sleep 0.1; done"
            subprocess.run([*host, "sh", "-c", waiting], check=True, timeout=30)
        yield hosts


def _bytes_received(host: list[str]) -> int:
    table = subprocess.run([*host, "cat", "/proc/net/dev"], capture_output=True, text=True, check=True).stdout
    return int(table.split("cable:")[1].split()[0])


def _remote_shell(folder: Path, hosts: list[list[str]]) -> Path:
    """What mpiexec calls in place of ssh."""
    entries = [
        f'{address}) exec {" ".join(host)} sh -c "${{*:2}}" ;;' for address, host in zip(_ADDRESSES, hosts, strict=True)
    ]
    (path := folder / "remote").write_text("\n".join(["#!/usr/bin/env bash", "case $1 in", *entries, "esac", ""]))
    path.chmod(0o755)
    return path


@case
def two_hosts() -> Iterator[Check]:
    """MPICH over TCP. The run pauses on two ranks, and resumes on four with the hosts in the other order."""
    if os.geteuid():
        print("  skipped: it needs root, to make network namespaces")
        return
    model = ringing_box(24, 600)
    with folder_with(model) as folder, _two_hosts() as hosts:
        over_tcp = ["env", "MPIR_CVAR_CH4_NETMOD=ofi", "FI_PROVIDER=tcp", "FI_TCP_IFACE=cable"]
        remote = ["-launcher", "rsh", "-launcher-exec", str(_remote_shell(folder, hosts)), "-iface", "cable"]
        mpiexec = [*hosts[0], *over_tcp, "MPIR_CVAR_ENABLE_HEAVY_YIELD=1", str(find_mpiexec()), *remote]

        def run(addresses: tuple[str, ...], ranks: int, *options: str) -> subprocess.CompletedProcess[str]:
            command = [*mpiexec, "-hosts", ",".join(addresses), "-n", str(ranks), *RUN, "--resume", *options]
            return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)

        paused = run(_ADDRESSES, 2, "--max-wall-time", "0")
        resumed = run(_ADDRESSES[::-1], 4, "--split", "2x2")
        wrong = (paused.returncode != 75) + (resumed.returncode != 0) + ("resuming at" not in resumed.stderr)
        assert not wrong, paused.stderr + resumed.stderr
        yield Check("sent over the cable", _bytes_received(hosts[1]) / 1e6, None, "MB", "")
        yield Check(
            "datasets that differ", differs(folder / "m.h5", solve(model)), 0, "", "an unbroken run on one rank"
        )
