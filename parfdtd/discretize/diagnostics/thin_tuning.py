"""Where a thin model, which is tuned for the sources, does not serve a frequency that a monitor asks for."""

import numpy as np

from parfdtd.discretize.grid.mesh import Mesh
from parfdtd.discretize.grid.stacks import Stack
from parfdtd.discretize.media.thin.coatings import Face
from parfdtd.discretize.media.thin.limits import THICKEST_PHASE, phase
from parfdtd.discretize.media.thin.sheets import on_one_node
from parfdtd.discretize.sources.tuning import asked_frequencies, retuning
from parfdtd.model import Model

# A crack's own echo is in proportion to its seeming width. This is the accuracy stated for that echo.
_MOST_CHANGE_OF_WIDTH = 0.1


def mistuned_cracks(face: Face) -> list[str]:
    model, found = face.model, []
    for number, crack in enumerate(face.stack.cracks):
        tuned = np.array(face.crack_field(crack, model.typical_frequency).breadths)
        for frequency in asked_frequencies(model):
            wanted = np.array(face.crack_field(crack, frequency).breadths)
            if (change := np.linalg.norm(tuned - wanted) / np.linalg.norm(wanted)) > _MOST_CHANGE_OF_WIDTH:
                found.append(
                    f"has a crack (number {number}) whose own echo may be {100 * change:.0f}% out or more: its thin"
                    f" model is tuned {retuning(model, frequency)}, or refine the grid until it is resolved"
                )
                break
    return found


def mistuned_sheet(stack: Stack, model: Model, mesh: Mesh, in_vacuum: bool) -> list[str]:
    """For one that is shared between grid planes."""
    for frequency in asked_frequencies(model):
        too_thick = phase(stack, model, frequency) > THICKEST_PHASE  # which has a warning of its own
        if not too_thick and on_one_node(stack, model, mesh, frequency, in_vacuum):
            return [
                "reflects too strongly for its thin model, which shares it between grid planes. That is tuned"
                f" {retuning(model, frequency)}, or refine the grid"
            ]
    return []


def mistuned_box(stack: Stack, model: Model) -> list[str]:
    """For one that is thinner than a cell, but too thick electrically to be given a thin model."""
    if phase(stack, model, model.top_frequency) > THICKEST_PHASE:
        return []
    return [
        "is only averaged over its cells, since it is too thick electrically for a thin model"
        f" {retuning(model, model.top_frequency)}, or make it a sheet"
    ]
