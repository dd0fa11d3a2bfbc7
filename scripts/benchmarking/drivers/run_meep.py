"""Meep, with real fields, no symmetry, and one MPI rank for each core. The unit of length is the cell."""

import math
import time
from types import SimpleNamespace

import meep
from exchange import C0, EPSILON0, WARM_STEPS, read_scene, report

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
    if body.shape == "box":
        low, high = place(body.min, scene), place(body.max, scene)
        size = high - low + meep.Vector3(z=meep.inf if len(scene.shape) == 2 else 0)
        return meep.Block(size, center=(low + high) / 2, material=material)
    outline = [(left, y) for left, _, y in body.chords] + [(right, y) for _, right, y in reversed(body.chords)]
    corners = [place(corner, scene) - meep.Vector3(z=5) for corner in outline]
    return meep.Prism(corners, height=10, material=material)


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
        geometry=[solid(body, scene) for body in scene.bodies],
        sources=[meep.Source(meep.CustomSource(ricker), meep.Ez, center=place(scene.source, scene))],
        eps_averaging=dimensions == 2,  # in 3D its tensors would slow the stepping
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
