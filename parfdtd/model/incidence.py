"""How a plane wave meets the grid's walls."""

import numpy as np

from parfdtd.constants import AXES
from parfdtd.model.grid import ABSORBING, Boundary
from parfdtd.model.sources import PlaneWave
from parfdtd.schema.base import refuse
from parfdtd.schema.units import unit_vector

Wall = tuple[int, str]  # its axis, and "pec" or "pmc"


def vectors(wave: PlaneWave) -> tuple[np.ndarray, np.ndarray]:
    """The unit direction and polarization: perpendicular, and rid of components that are only rounding."""
    direction, polarization = (np.round(unit_vector(v), 12) + 0.0 for v in (wave.direction, wave.polarization))
    direction /= np.linalg.norm(direction)
    polarization -= direction * (direction @ polarization)
    return direction, polarization / np.linalg.norm(polarization)


def polarizations(wave: PlaneWave) -> np.ndarray:
    """As (1, 3); or for a circular wave (2, 3), with the direction of E a quarter of a period later."""
    direction, first = vectors(wave)
    later = np.cross(direction, first) * (1 if wave.handedness == "right" else -1)
    return np.array([first, later + 0.0][: 1 + bool(wave.handedness)])


def guide_axis(boundary: Boundary, dimensions: int) -> int | None:
    """The only axis with an absorbing face, if there is just one. A wave along it fills the whole cross-section."""
    axes = [axis for axis in range(dimensions) if set(boundary.faces(axis)) & set(ABSORBING)]
    return axes[0] if len(axes) == 1 else None


def crosses_periods(wave: PlaneWave, boundary: Boundary, dimensions: int) -> bool:
    """Whether it has a component along a periodic axis."""
    direction, _ = vectors(wave)
    return any(direction[axis] and "periodic" in boundary.faces(axis) for axis in range(dimensions))


def walls(boundary: Boundary, dimensions: int) -> list[Wall]:
    return [(axis, face) for axis in range(dimensions) for face in boundary.faces(axis) if face in ("pec", "pmc")]


def grounds(wave: PlaneWave, boundary: Boundary, dimensions: int) -> list[Wall]:
    """The walls whose reflections are part of the incident field. Refuses a wave that cannot exist between them."""
    direction, _ = vectors(wave)
    polarization = abs(polarizations(wave)).sum(axis=0)  # it is zero along any axis that never has E
    found: list[Wall] = []
    for axis in range(dimensions):
        faces, name = boundary.faces(axis), AXES[axis]
        if direction[axis] and "periodic" not in faces:
            entry, far = faces if direction[axis] > 0 else faces[::-1]
            if entry not in ABSORBING:
                remedy = (
                    f"the wave would enter through a {entry} face; make that face absorb, or its {name} component 0"
                )
                refuse("direction", wave.direction, remedy)
            if far not in ABSORBING and guide_axis(boundary, dimensions) is None:
                found.append((axis, far))
        elif "pec" in faces and np.delete(polarization, axis).any():
            refuse("polarization", wave.polarization, f"E must be normal to the pec {name} face that it runs along")
        elif "pmc" in faces and polarization[axis]:
            refuse("polarization", wave.polarization, f"E must be parallel to the pmc {name} face that it runs along")
    return found
