"""Rigid motions that map the grid onto itself, of a scene and of its results.

A part is moved key by key. A new key that holds a position, a vector or an axis goes in one of the tables here.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from validation.laws.features.monitors import angles
from validation.laws.scene import AXES, C0, ENDS, Keys, Result, plain

_POINTS = ("position", "center", "focus", "origin", "offset", "points", "path")
_VECTORS = ("direction", "polarization")
_AXIS_NAMES = ("axis", "along", "normal")
_PER_AXIS = ("size",)
_PARTS = ("cracks", "slots")


def _basis(theta: Any, phi: Any) -> np.ndarray:
    """The unit vectors along r, theta and phi, as rows."""
    theta, phi = np.radians([np.ravel(theta)[0], np.ravel(phi)[0]])
    outward = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    around = np.array([-np.sin(phi), np.cos(phi), 0])
    return np.array([outward, np.cross(around, outward), around])


@dataclass(frozen=True)
class Motion:
    """The image's coordinate n is `signs[n]` times the original's coordinate `order[n]`, plus `shift[n]`."""

    dimensions: int
    order: tuple[int, ...] = (0, 1, 2)
    signs: tuple[int, ...] = (1, 1, 1)
    shift: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def matrix(self) -> np.ndarray:
        return np.eye(3)[list(self.order)] * np.array(self.signs)[:, None]

    def vector(self, vector: Any) -> np.ndarray:
        count = np.shape(vector)[-1]
        return np.asarray(vector)[..., list(self.order[:count])] * self.signs[:count]

    def point(self, point: Any) -> np.ndarray:
        return self.vector(point) + self.shift[: self.dimensions]

    def axis(self, name: str) -> tuple[str, bool]:
        """What an axis becomes, and whether it is reversed."""
        image = self.order.index(AXES.index(name))
        return AXES[image], bool(self.signs[image] < 0)

    def _signed_axis(self, name: str) -> str:
        image, reverses = self.axis(name[-1])
        return "+-"[name.startswith("-") != reverses] + image

    def _face(self, name: str) -> str:
        image, reverses = self.axis(name[0])
        return f"{image}_{ENDS[ENDS.index(name[2:]) != reverses]}"

    def _span(self, name: str, span: Any) -> list[float]:
        image = self.order.index(AXES.index(name))
        return sorted(self.signs[image] * end + self.shift[image] for end in span)

    def _angles(self, theta: Any, phi: Any) -> list[float]:
        return angles(self.vector(_basis(theta, phi)[0]))

    def _turn(self, keys: Keys) -> Keys:
        """Its axis is an axial vector."""
        about = self.vector(keys["about"]) * round(np.linalg.det(self.matrix))
        return keys | {"about": about, "pivot": self.point(keys["pivot"])}

    def _volume(self, values: np.ndarray) -> np.ndarray:
        """Of an array whose last axes are those of space."""
        first = values.ndim - self.dimensions
        values = values.transpose([*range(first), *(first + axis for axis in self.order[: self.dimensions])])
        return np.flip(values, [first + axis for axis in range(self.dimensions) if self.signs[axis] < 0])

    def _orders(self, array: Any) -> np.ndarray:
        """Of diffraction orders, whose axes are only the periodic ones."""
        images = [self.axis(dim[-1]) for dim in array.dims[1:]]
        values = np.flip(array.values, [1 + n for n, (_, reverses) in enumerate(images) if reverses])
        return values.transpose([0, *(1 + np.argsort([name for name, _ in images]))])

    def part(self, keys: Keys) -> Keys:
        """The image of an object, a source or a monitor."""
        image = dict(keys)
        image |= {key: self.point(keys[key]) for key in _POINTS if key in keys}
        image |= {key: self.vector(keys[key]) for key in _VECTORS if key in keys}
        image |= {key: abs(self.vector(keys[key])) for key in _PER_AXIS if key in keys}
        image |= {key: self.axis(keys[key][-1])[0] for key in _AXIS_NAMES if key in keys}
        image |= {key: [self.part(entry) for entry in keys[key]] for key in _PARTS if key in keys}
        if "min" in keys:
            far = keys["max"] if "max" in keys else keys["min"] + np.multiply(keys["size"], np.shape(keys["array"]))
            corners = np.sort(self.point([keys["min"], far]), axis=0)
            image |= {end: corner for end, corner in zip(ENDS, corners, strict=True) if end in keys}
        if "rotate" in keys:
            image["rotate"] = [self._turn(turn) for turn in keys["rotate"]]
        if "handedness" in keys and np.linalg.det(self.matrix) < 0:
            image["handedness"] = "left" if keys["handedness"] == "right" else "right"
        if "side" in keys:
            image["side"] = self._signed_axis(keys["side"])
        if "array" in keys:
            image["array"] = self._volume(np.array(keys["array"]))
        if "triangles" in keys:
            image["triangles"] = self.vector(keys["triangles"])[:, :: round(np.linalg.det(self.matrix))]
        if "phi" in keys:
            theta, phi = self._angles(keys["theta"], keys["phi"])
            image |= {"theta": [theta], "phi": [phi]}
        if "directions" in keys:
            image["directions"] = [self._angles(*direction) for direction in keys["directions"]]
        if keys.get("shape") == "lens":
            image["axis"] = self._signed_axis(keys["axis"]).lstrip("+")
        if keys.get("shape") == "sheet" and self.axis(AXES[np.argmax(np.equal(keys["min"], keys["max"]))])[1]:
            image["layers"] = keys["layers"][::-1]
        if keys.get("shape") == "laminate":
            sense = -1 if self.axis(keys["normal"])[1] else 1
            turn = sense * round(np.linalg.det(self.matrix))
            plies = [ply | {"angle": turn * ply["angle"]} if "angle" in ply else ply for ply in keys["plies"]]
            image["plies"] = plies[::sense]
        return plain(image)

    def material(self, keys: Keys) -> Keys:
        """A tensor is the same when all the axes are reversed, so a mirror only turns it."""
        from scipy.spatial.transform import Rotation

        turn = Rotation.from_matrix(self.matrix * round(np.linalg.det(self.matrix))).as_rotvec(degrees=True)
        if "principal" not in keys or not turn.any():
            return keys
        return keys | {"rotate": [*keys.get("rotate", ()), {"about": turn, "angle": np.linalg.norm(turn)}]}

    def stretch(self, keys: Keys) -> Keys:
        """The image of an entry of `refine`."""
        low, high = self._span(keys["axis"], (keys["min"], keys["max"]))
        return keys | {"axis": self.axis(keys["axis"])[0], "min": low, "max": high}

    def scene(self, scene: Keys) -> Keys:
        grid = scene["grid"] | {"spacing": abs(self.vector(scene["grid"]["spacing"]))}
        grid |= {self.axis(name)[0]: self._span(name, grid[name]) for name in AXES[: self.dimensions]}
        if "refine" in grid:
            grid["refine"] = [self.stretch(stretch) for stretch in grid["refine"]]
        boundary = {self._face(key) if key[2:] in ENDS else key: value for key, value in scene["boundary"].items()}
        parts = {kind: [self.part(part) for part in scene[kind]] for kind in ("objects", "sources", "monitors")}
        materials = {name: self.material(keys) for name, keys in scene["materials"].items()}
        return plain(scene | parts | {"grid": grid, "boundary": boundary, "materials": materials})

    def nodes(self, nodes: list[np.ndarray]) -> list[np.ndarray]:
        return [np.sort(self.signs[n] * nodes[self.order[n]] + self.shift[n]) for n in range(self.dimensions)]

    def result(self, scene: Keys, result: Result) -> Result:
        """What the image of a scene must give, by monitor and dataset. Only the values are moved, not their axes."""
        return {monitor["name"]: self._datasets(monitor, result[monitor["name"]]) for monitor in scene["monitors"]}

    def _datasets(self, monitor: Keys, data: Any) -> dict[str, np.ndarray]:
        image = {}
        for name, array in data.data_vars.items():
            values = self._volume(array.values) if "x" in array.dims else array.values
            if name.endswith("_by_order"):
                values = self._orders(array)
            if name[0] in "EH" and name[1:] in tuple(AXES):
                axis, reverses = self.axis(name[1])
                handedness = round(np.linalg.det(self.matrix)) if name[0] == "H" else 1
                image[name[0] + axis] = values * handedness * (-1 if reverses else 1)
            elif name not in ("position", "theta", "phi", "peak_x", "peak_y", "peak_z"):
                image[name] = values
        if monitor["type"] == "flux":
            for normal in np.flatnonzero(np.equal(monitor["min"], monitor["max"])):
                image["power"] = image["power"] * (-1 if self.axis(AXES[normal])[1] else 1)
        if "E_theta" in image:
            theta, phi = monitor["directions"][0] if "directions" in monitor else (monitor["theta"], monitor["phi"])
            basis = _basis(*self._angles(theta, phi))
            turned = basis[1:] @ self.matrix @ _basis(theta, phi)[1:].T
            if np.array_equal(self.matrix, np.eye(3)):
                turned = np.eye(2)  # without the rounding, for the law that asks for the same bits
            fields = np.tensordot(turned, [image["E_theta"], image["E_phi"]], 1)
            if "frequency" in data.dims:
                phases = np.exp(2j * np.pi * data.frequency.values / C0 * (basis[0] @ self.shift))
                fields = fields * phases.reshape(-1, *[1] * (fields.ndim - 2))
            image["E_theta"], image["E_phi"] = fields
            if "rcs_theta" in image and not np.allclose(abs(turned), np.eye(2), rtol=0, atol=1e-12):
                powers = abs(fields) ** 2
                total = powers.sum(axis=0)
                image["rcs_theta"], image["rcs_phi"] = image["rcs"] * powers / np.where(total > 0, total, 1)
        return image
