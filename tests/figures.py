"""Files of geometry for the tests, and what a grid makes of a scene."""

import h5py
import numpy as np
import trimesh
from running import current, grid

import parfdtd
from parfdtd.discretize.plan import make_plan
from parfdtd.discretize.raster.fill_fractions import Raster

MATERIALS = {"m": {"permittivity": 2.25}, "n": {"permittivity": 4, "debye": [{"delta": 1, "tau": 1e-10}]}}


def brick(lower, upper):
    return trimesh.creation.box(bounds=[[*lower, -1, -1][:3], [*upper, 1, 1][:3]])


def stl(path, mesh, material="m", unit="mm", **keys):
    mesh.export(path)
    return parfdtd.Stl(file=path, unit=unit, material=material, **keys)


def voxels(path, array, **keys):
    with h5py.File(path, "w") as file:
        file["labels"] = array
    return parfdtd.Voxels(**{"file": path, "dataset": "labels", "labels": {1: "m", 2: "n"}, **keys})


def model_of(*objects, spacing=(1e-3, 1.25e-3, 0.8e-3), half=0.01, **keys):
    return parfdtd.Model(
        grid=grid(list(spacing), *np.broadcast_to(half, len(spacing))),
        time={"steps": 1},
        materials=MATERIALS,
        objects=objects,
        sources=[current([0] * len(spacing), (0, 1, 1))],
        **{"boundary": {"pml_cells": 4}, **keys},
    )


def shares(*objects, of="m", staggered=True, **keys):
    """A material's share of every cell, absorbing layers included."""
    plan = make_plan(model_of(*objects, **keys))
    values = np.array([name == of for name in plan.scene.names], float)
    for number, (one, two, share) in plan.scene.blends.items():
        values[number] = (1 - share) * values[one] + share * values[two]
    ends = [line.cell(np.arange(line.cells + 1 - staggered), staggered) for line in plan.mesh.lines]
    painting = Raster(plan.scene, ends)
    filled, mixtures = values[painting.filling][painting.solid], painting.mixtures()
    filled.flat[painting.cut] = (mixtures.fractions * values[mixtures.materials]).sum(axis=1)
    return filled.squeeze()
