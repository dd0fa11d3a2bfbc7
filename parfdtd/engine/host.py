"""What this processor offers: its vector width and its cache."""

import os
import platform
from functools import cache
from pathlib import Path

from parfdtd.errors import InputError

CACHE_LINE_BYTES = 64
_UNKNOWN_CACHE_BYTES = 2**20  # where the system does not say
_MOST_TILE_BYTES_IN_LEVEL_3 = 8 * 2**20


@cache
def features() -> str:
    """The LLVM feature string that Numba compiles for."""
    from numba.core import codegen, config

    return str(codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)


def is_x86() -> bool:
    return platform.machine().lower() in ("x86_64", "amd64")


def is_arm() -> bool:
    return platform.machine().lower() in ("aarch64", "arm64")


@cache
def vector_bytes() -> int:
    """64 with AVX-512, 32 with AVX or AVX2, otherwise 16 (NEON, SSE)."""
    if bits := os.environ.get("PARFDTD_VECTOR_BITS"):
        if bits not in ("128", "256", "512"):
            raise InputError(f"PARFDTD_VECTOR_BITS = {bits!r}: set it to 128, 256 or 512, or unset it")
        return int(bits) // 8
    offered = features().split(",")
    return 64 if "+avx512f" in offered else 32 if "+avx" in offered else 16


@cache
def cache_bytes(level: int = 2) -> int:
    """One thread's share of a cache, counting the level-2 cache as its own."""
    folder = Path(f"/sys/devices/system/cpu/cpu0/cache/index{level}")
    try:
        size, mask = ((folder / name).read_text().strip() for name in ("size", "shared_cpu_map"))
        sharers = int(mask.replace(",", ""), 16).bit_count() if level > 2 else 1
        return int(size[:-1]) * {"K": 2**10, "M": 2**20}[size[-1]] // sharers
    except (OSError, ValueError, KeyError, IndexError, ZeroDivisionError):
        return _UNKNOWN_CACHE_BYTES


def tile_bytes() -> int:
    """The cache that a tile may fill. On AMD's processors, known by SSE4a, level 3 is close and quick enough."""
    if "+sse4a" in features():
        return max(cache_bytes(), min(_MOST_TILE_BYTES_IN_LEVEL_3, cache_bytes(level=3)))
    return cache_bytes()
