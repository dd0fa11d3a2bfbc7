"""The limits of this process's control groups (version 1 or 2), as containers and SLURM set them."""

import math
from collections.abc import Iterator
from pathlib import Path

_MOUNT, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def read_setting(path: Path) -> str:
    """Empty if the system has no such file."""
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _folders() -> Iterator[Path]:
    """Of its groups and their parents."""
    for line in read_setting(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        yield from (_MOUNT / controllers / level for level in (group, *group.parents))


def cpu_quota() -> float:
    """The tightest, in cores."""
    quota = math.inf
    for folder in _folders():
        limit = read_setting(folder / "cpu.max").split()
        limit = limit or [read_setting(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        if all(number.isdecimal() for number in limit):
            quota = min(quota, int(limit[0]) / int(limit[1]))
    return quota


def _memory_held(folder: Path) -> int:
    """What a group uses, less the cached files that the system would drop to make room."""
    used = read_setting(folder / "memory.current") or read_setting(folder / "memory.usage_in_bytes")
    statistics = dict(line.split()[:2] for line in read_setting(folder / "memory.stat").splitlines())
    lists = ("active_file", "inactive_file")
    cached = sum(int(statistics.get(f"total_{name}", statistics.get(name, 0))) for name in lists)
    return max(0, int(used or 0) - cached)


def memory_left() -> list[int]:
    """The bytes that each group with a limit may still take."""
    left = []
    for folder in _folders():
        limit = read_setting(folder / "memory.max") or read_setting(folder / "memory.limit_in_bytes")
        if limit.isdecimal():
            left.append(max(0, int(limit) - _memory_held(folder)))
    return left
