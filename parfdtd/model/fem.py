"""The settings of the finite-element solver."""

from typing import Annotated, Literal

from pydantic import Field

from parfdtd.schema.base import Frozen
from parfdtd.schema.units import Count, Number, Point


class Fem(Frozen):
    """The settings of the finite-element solver: triangles of `order` 1 or 2, and how many to a wavelength.

    `boundary` says how the absorbing faces absorb. The two conditions expect waves to come from `center`, in metres.
    """

    order: Annotated[Count, Field(le=2)] = 2
    elements_per_wavelength: Annotated[Number, Field(ge=3, le=1000)] | None = None
    boundary: Literal["pml", "first-order", "second-order"] = "pml"
    center: Point | None = None

    @property
    def density(self) -> float:
        """The elements per wavelength, as given or by default."""
        return self.elements_per_wavelength or (12 if self.order == 2 else 48)
