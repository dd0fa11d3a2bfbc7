"""What a run records."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from parfdtd.model.base import Frozen, refuse
from parfdtd.model.shapes import check_corners
from parfdtd.model.units import Corner, Count, Duration, Instants, Listed, Point

Fields = Annotated[tuple[Literal["Ex", "Ey", "Ez", "Hx", "Hy", "Hz"], ...], Listed]


class Monitor(Frozen):
    name: str

    @field_validator("name")
    @classmethod
    def _storable(cls, name: str) -> str:
        if name.strip() in ("", ".", "..") or "/" in name or len(name) > 200 or not name.isprintable():
            raise ValueError("it names a group in the result: use 1 to 200 printable characters, and no '/'")
        return name


class FieldMonitor(Monitor):
    fields: Fields | None = None

    @model_validator(mode="after")
    def _some_fields(self) -> Self:
        if self.fields is not None and not 0 < len(self.fields) == len(set(self.fields)):
            refuse("fields", self.fields, "name at least one field and each only once, or leave the key out")
        return self


class Probe(FieldMonitor):
    type: Literal["probe"] = "probe"
    position: Point


class RegionMonitor(FieldMonitor):
    min: Corner | None = None
    max: Corner | None = None
    stride: Annotated[tuple[Count, ...], Listed] = (1,)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_corners(self.min, self.max)
        return self


class Snapshot(RegionMonitor):
    type: Literal["snapshot"] = "snapshot"
    times: Instants | None = None
    every: Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._exactly_one("times", "every")
        return self


AnyMonitor = Annotated[Probe | Snapshot, Field(discriminator="type")]
