"""What the user should know about how a model was put on the grid."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)  # choices made for the user
    warnings: list[str] = field(default_factory=list)  # reasons to doubt the result


def label(key: str, number: int, name: str | None) -> str:
    return f"{key}[{number}]" + (f" ({name!r})" if name else "")
