"""A model as its own solver lays it out, which is what the pictures show."""

from contextlib import suppress
from typing import TYPE_CHECKING, Union

from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.errors import InputError
from parfdtd.model import Model
from parfdtd.model.radar import lit

if TYPE_CHECKING:
    from parfdtd.fem.domain import Domain

Layout = Union[Plan, "Domain"]


def lay_out(model: Model) -> Layout:
    """For finite elements, at the highest frequencies. For a radar, its first run."""
    model = lit(model)
    if model.solver != "fem":
        return make_plan(model)
    from parfdtd.fem import domain, plan

    return domain.Domain(own := plan.make_plan(model), own.bands[0])


def lay_out_anyhow(model: Model) -> Layout:
    """On the FDTD grid if the model cannot be meshed: a sweep's result may hold a case that was refused."""
    try:
        return lay_out(model)
    except InputError:
        if model.solver == "fem":
            with suppress(InputError):
                return make_plan(lit(model))
        raise
