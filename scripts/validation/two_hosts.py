"""Two hosts on one machine: network namespaces joined by a virtual cable. Only root can make them."""

import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from parfdtd.parallel.launch import find_mpiexec

ADDRESSES = ("192.0.2.1", "192.0.2.2")  # reserved for examples, and here known only to the two namespaces


@contextmanager
def cabled_hosts() -> Iterator[list[list[str]]]:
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
        for host, address in zip(hosts, ADDRESSES, strict=True):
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


def bytes_received(host: list[str]) -> int:
    table = subprocess.run([*host, "cat", "/proc/net/dev"], capture_output=True, text=True, check=True).stdout
    return int(table.split("cable:")[1].split()[0])


def _remote_shell(folder: Path, hosts: list[list[str]]) -> Path:
    """What mpiexec calls in place of ssh."""
    entries = [
        f'{address}) exec {" ".join(host)} sh -c "${{*:2}}" ;;' for address, host in zip(ADDRESSES, hosts, strict=True)
    ]
    (path := folder / "remote").write_text("\n".join(["#!/usr/bin/env bash", "case $1 in", *entries, "esac", ""]))
    path.chmod(0o755)
    return path


def launcher_over_tcp(folder: Path, hosts: list[list[str]]) -> list[str]:
    """MPICH's, to be followed by `-hosts` and `-n`. It keeps a script in the folder."""
    over_tcp = ["env", "MPIR_CVAR_CH4_NETMOD=ofi", "FI_PROVIDER=tcp", "FI_TCP_IFACE=cable"]
    remote = ["-launcher", "rsh", "-launcher-exec", str(_remote_shell(folder, hosts)), "-iface", "cable"]
    return [*hosts[0], *over_tcp, "MPIR_CVAR_ENABLE_HEAVY_YIELD=1", str(find_mpiexec()), *remote]
