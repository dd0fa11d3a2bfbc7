"""Meep, with real fields, a mirror if the scene has one, and one MPI rank for each core. The unit is the cell."""

import math
import time
from types import SimpleNamespace

import meep
import numpy as np
from exchange import C0, EPSILON0, WARM_STEPS, read_scene, report
from numpy.typing import ArrayLike

# Meep has no Debye pole. An overdamped Lorentzian stands for one, the better the higher its resonance, until that is
# unstable. This is in radians a step.
RESONANCE = 0.45


def medium(body: SimpleNamespace, scene: SimpleNamespace) -> meep.Medium:
    omega, hertz = RESONANCE / scene.step, scene.cell / C0 / (2 * math.pi)
    poles = [
        meep.LorentzianSusceptibility(sigma=delta, frequency=omega * hertz, gamma=tau * omega**2 * hertz)
        for delta, tau in body.debye
    ]
    return meep.Medium(epsilon=body.permittivity, E_susceptibilities=poles)


def solid(body: SimpleNamespace, scene: SimpleNamespace) -> meep.GeometricObject:
    material = medium(body, scene)
    if body.shape == "sphere":
        return meep.Sphere(body.radius, center=place(body.center, scene), material=material)
    low, high = place(body.min, scene), place(body.max, scene)
    return meep.Block(high - low, center=(low + high) / 2, material=material)


def smoothed(scene: SimpleNamespace) -> np.ndarray:
    """A 2D scene's mean permittivity in each quarter of a cell.

    Meep gives each Ez the mean of the four around it. That is its own subpixel smoothing, which takes it far longer
    for a lens drawn as a prism.
    """
    x, y = (np.arange(2 * cells + 1) / 2 for cells in scene.shape)

    def covered(edges: np.ndarray, low: ArrayLike, high: ArrayLike) -> np.ndarray:
        return 2 * np.diff(np.clip(edges, low, high), axis=0)

    permittivity = np.ones((len(x) - 1, len(y) - 1))
    for body in scene.bodies:
        if body.shape == "box":
            share = np.outer(covered(x, body.min[0], body.max[0]), covered(y, body.min[1], body.max[1]))
        else:
            left, right, heights = np.transpose(body.chords)
            low, high = (np.interp((y[1:] + y[:-1]) / 2, heights, side) for side in (left, right))
            share = covered(x[:, None], low, high) * covered(y, heights[0], heights[-1])
        permittivity += share * (body.permittivity - permittivity)
    return permittivity


def place(point: list[float], scene: SimpleNamespace) -> meep.Vector3:
    return meep.Vector3(*(x - cells / 2 for x, cells in zip(point, scene.shape, strict=True)))


def main() -> None:
    scene = read_scene()
    dimensions, second, delay = len(scene.shape), C0 / scene.cell, math.sqrt(2) / scene.frequency

    def ricker(t: float) -> float:
        a = (math.pi * scene.frequency * (t / second - delay)) ** 2
        return (1 - 2 * a) * math.exp(-a)

    meep.verbosity(0)
    simulation = meep.Simulation(
        cell_size=meep.Vector3(*scene.shape),
        resolution=1,
        Courant=scene.step * second,
        boundary_layers=[meep.PML(scene.layer)],
        geometry=[solid(body, scene) for body in scene.bodies if dimensions == 3],
        default_material=smoothed(scene) if dimensions == 2 else meep.air,
        symmetries=[meep.Mirror(meep.Y)] if scene.mirrored else [],
        sources=[meep.Source(meep.CustomSource(ricker), meep.Ez, center=place(scene.source, scene))],
        eps_averaging=False,  # in 3D its tensors would slow the stepping
    )
    simulation.init_sim()
    fields, probe = simulation.fields, meep.py_v3_to_vec(dimensions, place(scene.probe, scene))
    volts = scene.amplitude / (EPSILON0 * C0) / scene.cell ** (dimensions - 1)
    stamps, signal = [], []
    for step in range(1, scene.steps + 1):
        fields.step()
        signal.append(volts * fields.get_field(meep.Ez, probe).real)
        stamps.append((step, time.monotonic()))
    report(
        meep.my_rank(),
        label=f"Meep {meep.__version__}, {'single' if meep.is_single_precision() else 'double'} precision",
        cells=math.prod([fields.gv.nx(), fields.gv.ny(), fields.gv.nz()][:dimensions]),
        stamps=stamps[WARM_STEPS - 1 :],
        time=[step * scene.step - delay for step, _ in stamps],
        signal=signal,
    )


if __name__ == "__main__":
    main()
