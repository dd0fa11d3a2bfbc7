"""Objects whose geometry is in a file. The file is read when the model meets its grid."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, model_validator

from parfdtd.model.shapes import Body, Shape, Slots
from parfdtd.readers.files import File
from parfdtd.schema.base import FrozenDict, Misplaced
from parfdtd.schema.units import Listed, Point, Size

MOST_LABELS = 1000


def _one_of(unit: Any) -> Any:
    """A bare unit stands for one of it."""
    return f"1 {unit}" if isinstance(unit, str) and unit.strip()[:1].isalpha() else unit


def _labels(table: Any) -> Any:
    if not isinstance(table, dict) or not 1 <= len(table) <= MOST_LABELS:
        raise ValueError(f'give a table of 1 to {MOST_LABELS} labels and their materials, like {{ 1 = "glass" }}')
    for label in table:
        if not re.fullmatch(r"-?\d{1,18}", str(label)):
            raise ValueError(f"the label {str(label)[:30]!r} is not a whole number; put the label before its material")
    if len(numbered := {int(label): name for label, name in table.items()}) < len(table):
        raise ValueError("a label is listed twice; keep one")
    return numbered


class Stl(Body):
    """A surface from an STL, OBJ or PLY `file`, filled with `material`.

    A vertex v of the file lies at v * `unit` + `offset`, in metres. `unit` may be a name, like "mm".
    With `layers` and no `material` it is a surface, open or closed. They are then centred on it, and listed along the
    triangles' normals.
    """

    shape: Literal["stl"] = "stl"
    file: File
    unit: Annotated[Size, BeforeValidator(_one_of)]
    offset: Point | None = None
    material: str | None = None
    slots: Slots = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.material is None and not self.layers:
            raise Misplaced("material is missing; add it, or give layers to make the object a surface")
        return self


class Voxels(Shape):
    """A `dataset` of whole numbers in an HDF5 `file`, indexed (x, y, z). `labels` gives their materials.

    `min` is the outer corner of its first voxel and `size` is a voxel's, in metres.
    """

    shape: Literal["voxels"] = "voxels"
    file: File
    dataset: str
    min: Point
    size: Annotated[tuple[Size, ...], Listed]
    labels: Annotated[
        dict[int, str],
        BeforeValidator(_labels),
        AfterValidator(FrozenDict),
        PlainSerializer(lambda table: {str(label): name for label, name in table.items()}),
    ]
