"""The scenes that are timed. Cells are 1 mm, and sizes include the absorbing layer."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from validation.dosimetry import HEAD, TISSUES

import parfdtd
from parfdtd.constants import EPS0

INPUTS = Path(__file__).parents[2] / "inputs"
FINITE_ELEMENTS = INPUTS / "thz/fem_lens.toml"
CELL = 1e-3
FREQUENCY = 5e9
LAYER = 10
THIN_BLOCK = 28, 34, 674  # cells, of a typical one among the 1,024 of `inspection_3d_full`


def block(shape: tuple[int, ...], steps: int, layer: int = LAYER, **changes: Any) -> parfdtd.Model:
    """A glass sphere about a dipole. The dipole and the probe lie where the grid holds Ez."""
    low = [-((cells - 2 * layer) // 2) for cells in shape]
    bounds = {
        axis: (n * CELL, (n + cells - 2 * layer) * CELL) for axis, n, cells in zip("xyz", low, shape, strict=True)
    }
    pulse = parfdtd.Ricker(frequency=FREQUENCY)
    keys = {
        "grid": bounds | {"spacing": CELL},
        "boundary": {"pml_cells": layer} if layer else {"all": "pec"},
        "time": {"steps": steps},
        "materials": {"glass": {"permittivity": 4}},
        "objects": [parfdtd.Sphere(center=(0, 0, 0), radius=min(shape) * CELL / 4, material="glass")],
        "sources": [parfdtd.Current(position=(0, 0, CELL / 2), polarization=(0, 0, 1), waveform=pulse)],
        "monitors": [parfdtd.Probe(name="probe", position=(min(5, -low[0] - 1) * CELL, 0, CELL / 2))],
    }
    return parfdtd.Model(**keys | changes)


def sphere(side: int = 256, steps: int = 240, **changes: Any) -> parfdtd.Model:
    return block((side,) * 3, steps, **changes)


def debye(side: int = 256, steps: int = 240) -> parfdtd.Model:
    corner = [side * CELL / 4] * 3
    tissue = {"permittivity": 4, "debye": [{"delta": 10, "tau": 1e-10}, {"delta": 20, "tau": 1e-9}]}
    cube = parfdtd.Box(min=[-c for c in corner], max=corner, material="tissue")
    return sphere(side, steps, materials={"tissue": tissue}, objects=[cube])


def small_debye() -> parfdtd.Model:
    """Its faces lie between nodes, where gprMax and Meep put them, as they do not average dispersive media."""
    model, corner = debye(56), [14.49 * CELL] * 3
    cube = model.objects[0].replace(min=[-c for c in corner], max=corner)
    return model.replace(objects=[cube], time={"stop": 330e-12, "courant": 0.9})


def scattering(side: int = 256, steps: int = 240) -> parfdtd.Model:
    """The sphere over a cracked, coated plate, under an oblique wave with the largest box that the grid holds."""
    bare, corner = sphere(side, steps), [(side - 24) * CELL / 2] * 3
    wave = parfdtd.PlaneWave(
        direction=(3, 2, -1),
        polarization=(1, -2, -1),
        waveform=parfdtd.Ricker(frequency=FREQUENCY),
        min=[-c for c in corner],
        max=corner,
    )
    half, z = (side - 32) * CELL / 2, -(side // 4 + 2) * CELL
    plate = parfdtd.Coating(
        min=(-half, -half, z),
        max=(half, half, z),
        side="+z",
        layers=[{"material": "paint", "thickness": 0.4 * CELL}],
        cracks=[{"center": (0.26 * CELL, 0, z), "width": 0.2 * CELL, "along": "y", "length": 1.5 * half}],
    )
    frequencies = {"start": FREQUENCY / 2, "stop": 2 * FREQUENCY, "count": 20}
    far = parfdtd.FarField(name="far", frequencies=frequencies, theta=[90], phi={"start": 0, "stop": 350, "count": 36})
    materials = {**bare.materials, "paint": {"permittivity": 4.5, "conductivity": 1}}
    return bare.replace(materials=materials, objects=[*bare.objects, plate], sources=[wave], monitors=[far])


def pattern(side: int = 200, steps: int = 600) -> parfdtd.Model:
    """The sphere in a plane wave, with its far field at 41 frequencies and 91 by 180 angles."""
    wave = parfdtd.PlaneWave(direction=(0, 0, 1), polarization=(1, 0, 0), waveform=parfdtd.Ricker(frequency=FREQUENCY))
    far = parfdtd.FarField(
        name="far",
        frequencies={"start": FREQUENCY / 2, "stop": 2 * FREQUENCY, "count": 41},
        theta={"start": 0, "stop": 180, "count": 91},
        phi={"start": 0, "stop": 358, "count": 180},
    )
    return sphere(side, steps, sources=[wave], monitors=[far])


def ground(side: int = 200, steps: int = 600) -> parfdtd.Model:
    """Three poles fill four fifths of the grid."""
    poles = [{"delta": delta, "tau": tau} for delta, tau in ((2, 1e-11), (3, 1e-10), (5, 1e-9))]
    soil = parfdtd.Box(min=[-math.inf] * 3, max=[math.inf, math.inf, 0.3 * side * CELL], material="soil")
    return sphere(
        side, steps, materials={"soil": {"permittivity": 4, "conductivity": 0.01, "debye": poles}}, objects=[soil]
    )


def head(side: int = 216, steps: int = 480) -> parfdtd.Model:
    """Brain, bone and skin under a plane wave, with their absorption at two frequencies. 216³ is life size."""
    scale = side / 216
    shells = [parfdtd.Sphere(center=(0, 0, 0), radius=radius * scale, material=name) for radius, name in HEAD[::-1]]
    wave = parfdtd.PlaneWave(direction=(0, 0, 1), polarization=(1, 0, 0), waveform=parfdtd.Ricker(frequency=1.35e9))
    heat = parfdtd.Absorption(name="heat", frequencies=[9e8, 1.8e9])
    return sphere(side, steps, materials=TISSUES, objects=shells, sources=[wave], monitors=[heat])


def thin_blocks(count: int, order: int, steps: int) -> parfdtd.Model:
    """One block of `THIN_BLOCK` between walls, or several in a ring along x, so that each has two seams.

    Each holds a dipole and a bead, whose surface takes tensor couplings as the full-size scene's lens does.
    """
    width, depth, length = THIN_BLOCK
    centres = [((number + 0.5) * width * CELL, depth / 2 * CELL, 0) for number in range(count)]
    half = (length / 2 - LAYER) * CELL
    pulse = parfdtd.Ricker(frequency=FREQUENCY)
    return parfdtd.Model(
        grid={
            "x": (0, count * width * CELL),
            "y": (0, depth * CELL),
            "z": (-half, half),
            "spacing": CELL,
            "order": order,
        },
        boundary={"x": "periodic" if count > 1 else "pec", "y": "pec"},
        time={"steps": steps},
        materials={"plastic": {"permittivity": 2.34}},
        objects=[parfdtd.Sphere(center=centre, radius=4 * CELL, material="plastic") for centre in centres],
        sources=[parfdtd.Current(position=centre, polarization=(0, 1, 0), waveform=pulse) for centre in centres],
        monitors=[parfdtd.Probe(name="probe", position=centres[0])],
    )


def fading(side: int, steps: int) -> parfdtd.Model:
    """A matched lossy medium, in which every field falls by 1e-38, to the subnormal range, in 60% of the steps."""
    step = 1.9e-12
    rate = math.log(1e38) / (0.6 * steps * step)
    delta = 1e30  # so slow a pole is a magnetic conductivity, without which rounding leaves a static H
    lossy = {"conductivity": rate * EPS0, "magnetic_debye": [{"delta": delta, "tau": delta / rate}]}
    everywhere = parfdtd.Box(min=[-math.inf] * 3, max=[math.inf] * 3, material="lossy")
    time = {"steps": steps, "step": step}
    return sphere(side, layer=0, time=time, materials={"lossy": lossy}, objects=[everywhere])


def curved(side: int) -> parfdtd.Model:
    size, bare = side * CELL, sphere(side, 1)
    rod = parfdtd.Cylinder(center=(0.28 * size, 0, 0), radius=0.05 * size, length=0.6 * size, material="pec")
    lens = parfdtd.Lens(center=(-0.3 * size, 0, 0), diameter=0.5 * size, radius=0.6 * size, material="glass")
    return bare.replace(objects=[*bare.objects, rod, lens])


def crowd(side: int, count: int = 10_000) -> parfdtd.Model:
    """Spheres at random, with a hundredth of the grid's side as their radius."""
    centres = np.random.default_rng(0).uniform(-0.44, 0.44, (count, 3)) * side * CELL
    beads = [parfdtd.Sphere(center=centre, radius=side * CELL / 100, material="glass") for centre in centres.tolist()]
    return sphere(side, 1, objects=beads)


def write_torus(path: Path, triangles: int) -> Path:
    """An STL file, 0.8 across."""
    import trimesh

    sections = round(math.sqrt(triangles / 4))
    trimesh.creation.torus(0.28, 0.12, major_sections=2 * sections, minor_sections=sections).export(path)
    return path


def imported(side: int, path: Path) -> parfdtd.Model:
    return sphere(side, 1, objects=[parfdtd.Stl(file=str(path), unit=side * CELL, material="glass")])


def terahertz() -> parfdtd.Model:
    """At order 2, which is all that the peers have."""
    model = parfdtd.load(INPUTS / "thz/inspection_2d.toml")
    return model.replace(grid=model.grid.replace(order=2))


def coarse_terahertz() -> parfdtd.Model:
    """Its cells are 1/3 mm, so that the antenna and the flat faces lie on nodes, and its pulse is as well resolved."""
    model = terahertz()
    grid = model.grid.replace(x=(0, 0.1), y=(-0.024, 0.024), spacing=1e-3 / 3)
    source = model.sources[0].replace(waveform=parfdtd.Ricker(frequency=2e10))
    return model.replace(grid=grid, time={"stop": 750e-12}, sources=[source], monitors=model.monitors[:1])
