"""The inverse permittivity of a cell in which anisotropic materials lie in layers, at every frequency.

The field along the layers and the flux across them are the same in all. That is the average of Kottke, Farjadpour and
Johnson, "Perturbation theory for anisotropic dielectric interfaces, and application to subpixel smoothing of
discretized numerical methods". All of this holds for the permeability too.
"""

from typing import NamedTuple

import numpy as np


class StateSpace(NamedTuple):
    """As in `engine.ports.SiteGroup`, for every principal axis of every material, and all three components."""

    intake: np.ndarray
    outflow: np.ndarray
    mixing: np.ndarray


class Layered(NamedTuple):
    """Cells that hold the same materials."""

    parts: np.ndarray  # (material, axis): the isotropic materials along its principal axes
    directions: np.ndarray  # (cell, material, axis, 3), or with one cell for all
    fractions: np.ndarray  # (cell, material)
    normals: np.ndarray  # (cell, 3), as unit vectors

    def inverse(self, constants: np.ndarray) -> np.ndarray:
        """As (cell, 3, 3), from the permittivity of each of the scene's materials. A fraction may be negative."""
        tensors = np.einsum("ma,cmai,cmaj->cmij", constants[self.parts], self.directions, self.directions)
        normals = self.normals
        fluxes = np.einsum("cmij,cj->cmi", tensors, normals)  # of a unit field across the layers
        weights = self.fractions / np.einsum("cmi,ci->cm", fluxes, normals)
        across = normals[:, :, None] * normals[:, None]
        along = np.einsum("cm,cmij->cij", self.fractions, tensors) - np.einsum(
            "cm,cmi,cmj->cij", weights, fluxes, fluxes
        )
        shear = np.eye(3) - np.einsum("cm,cmi,cj->cij", weights, fluxes, normals)
        in_series = weights.sum(axis=1)[:, None, None] * across
        return np.asarray(in_series + shear.swapaxes(1, 2) @ np.linalg.solve(along + across, shear))

    def state_space(self, instants: np.ndarray) -> StateSpace:
        """From each of the scene's materials' `Response.instant`.

        The unknowns are the field along the layers, and that across them in each. Every principal axis holds a share of
        the energy, and its field is a fixed sum of those unknowns. So the trapezoidal rule keeps the whole passive.
        """
        count = len(self.parts)
        directions = self.directions.reshape(-1, 3 * count, 3)
        fractions = np.repeat(self.fractions, 3, axis=1)
        cosines = np.einsum("ci,cai->ca", self.normals, directions)
        along = directions - cosines[..., None] * self.normals[:, None]
        fields = np.concatenate([along, cosines[..., None] * np.repeat(np.eye(count), 3, axis=0)], axis=2)
        charges = fields.swapaxes(1, 2) * (fractions * instants[self.parts].ravel())[:, None]
        capacitance = charges @ fields
        capacitance[:, :3, :3] += self.normals[:, :, None] * self.normals[:, None]  # the unknown that has no part
        outflow = fractions[..., None] * directions
        solved = fields @ np.linalg.solve(capacitance, np.concatenate([fields.swapaxes(1, 2) @ outflow, charges], 2))
        return StateSpace(solved[..., :3], outflow, solved[..., 3:])
