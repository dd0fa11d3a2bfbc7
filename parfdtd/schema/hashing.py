"""Checksums of the files that a model reads."""

from collections.abc import Callable
from typing import Protocol

_PIECE_BYTES = 2**20


class Hash(Protocol):
    def update(self, data: bytes, /) -> None: ...

    def hexdigest(self) -> str: ...


def file_digest(name: str, algorithm: Callable[[], Hash], most_bytes: int = 2**63) -> str:
    """Of the file's first `most_bytes`. Checkpoints hold these, so no use may change its algorithm."""
    digest = algorithm()
    left = most_bytes
    with open(name, "rb") as file:
        while piece := file.read(min(left, _PIECE_BYTES)):
            digest.update(piece)
            left -= len(piece)
    return digest.hexdigest()
