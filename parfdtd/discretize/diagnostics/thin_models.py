"""Says how each sheet along the grid is modelled, and warns where that model is out of its range or its tuning."""

from collections.abc import Iterator

from parfdtd.diagnostics import Diagnostics, label
from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.media.thin.limits import THICKEST_PHASE, phase
from parfdtd.discretize.media.thin.selection import Choice, Thin, Treatment
from parfdtd.discretize.media.thin.sheets import is_too_strong
from parfdtd.discretize.sources.tuning import asked_frequencies, retuning
from parfdtd.model import Model
from parfdtd.schema.units import pretty

Finding = tuple[str, str]  # a warning's kind, and its text after the object's name

_MISTUNED = "tuned at another frequency"
_AVERAGED = "no thin model"


def _too_thick(stack: Stack, model: Model) -> Iterator[Finding]:
    if (radians := phase(stack, model, model.top_frequency)) > THICKEST_PHASE:
        yield (
            "too thick for a thin model",
            f"is {radians:.2g} radians thick at {pretty(model.top_frequency, 'Hz')}, too thick electrically for its"
            f" thin model (the limit is {THICKEST_PHASE}); refine the grid until it is resolved",
        )


def _mistuned_sheet(choice: Choice, model: Model, mesh: Mesh) -> Iterator[Finding]:
    for frequency in asked_frequencies(model):
        too_thick = phase(choice.stack, model, frequency) > THICKEST_PHASE  # which has a warning of its own
        if not too_thick and is_too_strong(choice.stack, model, mesh, frequency):
            yield (
                _MISTUNED,
                "reflects too strongly for its thin model, which shares it between grid planes. That is tuned"
                f" {retuning(model, frequency)}, or refine the grid",
            )
            return


def _findings(choice: Choice, model: Model, mesh: Mesh) -> Iterator[Finding]:
    stack = choice.stack
    if choice.treatment.is_thin_model:
        yield from _too_thick(stack, model)
    match choice.treatment:
        case Treatment.OBSTRUCTED if not choice.is_box:
            yield _AVERAGED, f"is only averaged over its cells, with no thin model, because {choice.obstacle}"
        case Treatment.THICK_BOX if phase(stack, model, model.top_frequency) <= THICKEST_PHASE:
            yield (
                _AVERAGED,
                "is only averaged over its cells, since it is too thick electrically for a thin model"
                f" {retuning(model, model.top_frequency)}, or make it a sheet",
            )
        case Treatment.SHARED_SHEET:
            yield from _mistuned_sheet(choice, model, mesh)


def check_thin_models(model: Model, mesh: Mesh, thin: Thin, diagnostics: Diagnostics) -> None:
    for choice in thin.choices:
        place = f"objects[{choice.owner}]"
        name = label("objects", choice.owner, model.objects[choice.owner].name)
        if choice.treatment.is_thin_model:
            diagnostics.notes.append(f"{name} is thinner than the grid can resolve, and takes a thin model")
        elif choice.treatment is Treatment.RESOLVED and not choice.is_box:
            diagnostics.notes.append(f"{name} is resolved by the grid")
        for kind, text in _findings(choice, model, mesh):
            diagnostics.warn(kind, place, f"{name} {text}")
