"""The processor's cores that ranks may use."""

import math
import os
import socket
from collections import Counter
from pathlib import Path

from parfdtd.parallel.world import World


def shared_cores(world: World) -> str | None:
    """A warning, if some ranks have fewer cores between them than they number. Every rank must call."""
    if world.size == 1:
        return None
    cores = frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))
    nodes: dict[str, Counter[frozenset[int]]] = {}
    for node, allowed in world.allgather((socket.gethostname(), cores)):
        nodes.setdefault(node, Counter())[allowed] += 1
    for node, masks in nodes.items():
        for mask in masks:
            if (ranks := sum(count for other, count in masks.items() if other <= mask)) > len(mask):
                return (
                    f"{ranks} ranks share {len(mask)} core{'s' * (len(mask) > 1)} on {node}, so all will wait for one"
                    " another; start fewer, or check the launcher's binding"
                )
    return None


def usable_cores() -> int:
    """The physical cores that this process may run on, within its control group's quota."""
    import psutil

    cores = psutil.cpu_count(logical=False) or os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        topology = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
        cores = len({_read(Path(topology.format(cpu))) or cpu for cpu in os.sched_getaffinity(0)})
    return max(1, int(min(cores, cpu_quota(Path("/sys/fs/cgroup"), _read(Path("/proc/self/cgroup"))))))


def cpu_quota(mount: Path, membership: str) -> float:
    """The tightest quota, in cores, of the control groups (version 1 or 2) in `membership` and their parents."""
    quota = math.inf
    for line in membership.splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (mount / controllers / level for level in (group, *group.parents)):
            limit = _read(folder / "cpu.max").split() or [
                _read(folder / f"cpu.cfs_{n}_us") for n in ("quota", "period")
            ]
            if all(number.isdecimal() for number in limit):
                quota = min(quota, int(limit[0]) / int(limit[1]))
    return quota


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
