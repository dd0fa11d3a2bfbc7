"""A layered sphere under a plane wave, in Meep: two mirrors, real fields, and sparse DFTs. The unit is the cell.

Meep has no TF/SF source, so a sheet of current crosses the grid. Its usual second run, without the object, is made on
a grid only two cells across, where it costs next to nothing.
"""

import math
from types import SimpleNamespace

import meep
import numpy as np
from exchange import C0, EPSILON0, answer, read_scene
from run_meep import RESONANCE

FAR = 1e7  # cells
NARROW = 2  # cells
# The absorber's thickness about tissue, in metres. On the others' 8 cells, the error there stops falling at 4%.
THICK_LAYER = 0.06
REFLECTION = 1e-6  # of the absorbing layer. The default is too steep for so few cells


def medium(shell: SimpleNamespace, scene: SimpleNamespace) -> meep.Medium:
    """Meep's conductivity multiplies the whole permittivity, so the pole is changed to give the same sum."""
    if shell.metal:
        return meep.metal
    second = C0 / scene.cell
    loss, tau = shell.conductivity / EPSILON0 / second, shell.tau * second
    delta = max(np.roots([1, shell.permittivity - loss * tau - shell.delta, -shell.delta * shell.permittivity]))
    omega = RESONANCE / (scene.step * second)
    pole = meep.LorentzianSusceptibility(
        sigma=delta, frequency=omega / (2 * math.pi), gamma=tau * omega**2 / (2 * math.pi)
    )
    conductivity = loss / (shell.permittivity + delta)
    return meep.Medium(epsilon=shell.permittivity, E_susceptibilities=[pole], D_conductivity=conductivity)


def solve(scene: SimpleNamespace, empty: bool) -> tuple[np.ndarray, np.ndarray]:
    """Ex at each frequency: along the axis, and far behind the source for each unit of the box's face."""
    layer = scene.layer if scene.backscatter else math.ceil(THICK_LAYER / scene.cell)
    second, side = C0 / scene.cell, 2 * (scene.reach + layer)
    frequencies = np.array(scene.frequencies) / second
    across = NARROW if empty else side

    def charge(t: float) -> float:
        """Its slope is Ricker's pulse."""
        late = t - math.sqrt(2) * second / scene.frequency
        return late * math.exp(-((math.pi * scene.frequency * late / second) ** 2))

    sheet = meep.Source(
        meep.CustomSource(charge, is_integrated=True),
        meep.Ex,
        center=meep.Vector3(z=1 - scene.reach),
        size=meep.Vector3(across, across),
    )
    spheres = [meep.Sphere(shell.radius / scene.cell, material=medium(shell, scene)) for shell in scene.shells]
    simulation = meep.Simulation(
        cell_size=meep.Vector3(across, across, side),
        resolution=1,
        Courant=scene.step * second,
        boundary_layers=[meep.PML(layer, meep.Z if empty else meep.ALL, R_asymptotic=REFLECTION)],
        k_point=meep.Vector3() if empty else False,
        geometry=[] if empty else spheres,
        sources=[sheet],
        symmetries=[] if empty else [meep.Mirror(meep.X, phase=-1), meep.Mirror(meep.Y)],
        eps_averaging=False,  # it leaves metal alone, and with these tissues the fields grow without bound
    )
    every = max(1, int(1 / (6 * scene.frequency * scene.step)))
    line = meep.Volume(meep.Vector3(0.5), meep.Vector3(z=2 * scene.depth))
    axis = simulation.add_dft_fields([meep.Ex], frequencies, where=line, yee_grid=True, decimation_factor=every)
    box = np.full(3, 2.0 * scene.surface)
    box[:2] = NARROW if empty else box[:2]
    faces = [
        meep.Near2FarRegion(meep.Vector3(*(sign * unit * box / 2)), meep.Vector3(*((1 - unit) * box)), weight=sign)
        for unit in np.eye(3)[2 * empty :]
        for sign in (-1, 1)
    ]
    far = simulation.add_near2far(frequencies, *faces, decimation_factor=every) if scene.backscatter else None
    simulation.run(until=scene.steps * scene.step * second)
    along = np.array([simulation.get_dft_array(axis, meep.Ex, number) for number in range(len(frequencies))])
    behind = np.array(simulation.get_farfield(far, meep.Vector3(z=-FAR))[::6]) if far else np.zeros(len(frequencies))
    return along, behind / (box[0] * box[1])


def main() -> None:
    scene = read_scene()
    meep.verbosity(0)
    (along, behind), (incident, leaked) = solve(scene, empty=False), solve(scene, empty=True)
    size = abs(incident).mean(axis=1)
    label = f"Meep {meep.__version__}"
    if scene.backscatter:
        amplitude = abs(behind - leaked) * (2 * scene.surface) ** 2 * FAR * scene.cell / size
        return answer(label, 4 * math.pi * amplitude**2)
    heights = np.arange(along.shape[1]) - (along.shape[1] - 1) / 2
    answer(label, abs(along) / size[:, None], [(scene.cell / 2, 0, z * scene.cell) for z in heights])


if __name__ == "__main__":
    main()
