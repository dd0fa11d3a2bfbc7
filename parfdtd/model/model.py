"""The whole model."""

from typing import Self

from pydantic import model_validator

from parfdtd.errors import InputError
from parfdtd.model import consistency
from parfdtd.model.base import ModelBase
from parfdtd.model.cases import Cases
from parfdtd.schema.base import Misplaced
from parfdtd.schema.writing import given_keys, toml_text


class Model(ModelBase):
    """Everything that a run needs: a `grid`, a span of `time`, `sources`, and any `objects` and `monitors`.

    It takes the keys of a model file, and each part may be an object or a dict of its keys. A bare number is SI, and
    text may carry a unit, like "2 mm". Later objects cover earlier ones. It is checked when it is made, and cannot be
    changed: `replace` makes a changed copy.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self._needs_time and "time" not in self.model_fields_set:
            raise Misplaced("time is missing; add it")
        consistency.check(self)
        for name in {name for shape in self.objects for name in consistency.named_materials(shape).values()}:
            self.material(name)  # a tissue is fitted now, so that every rank gets the same poles
        if self.sweep:
            Cases(self)
        return self

    @property
    def _needs_time(self) -> bool:
        return self.solver == "fdtd" and not self.radar and not self.oblique

    def case(self, *indices: int) -> "Model":
        """One case of the sweep, by its index along each axis. Of a `scan` it is the whole scene, around the head."""
        if len(indices) != len(self.sweep):
            raise InputError(f"this model's sweep has {len(self.sweep)} axes; give an index along each")
        case = Cases(self)[indices]
        return Model(**{key: getattr(case, key) for key in case.model_fields_set - {"scan"}}) if self.scan else case

    def to_toml(self) -> str:
        """The text that it was read from, or else text that reads back as an equal model, with no defaults in it."""
        if self.model_dump(exclude_none=True) == self._origin.content:
            return self._origin.text
        return toml_text(given_keys(self, always=["time"] if self._needs_time else []))
