"""Directions by their angles: theta from +z, and phi from +x toward +y."""

import numpy as np

_DIGITS = 15  # so that a direction along an axis has exact zeros


def spherical(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The radial, theta and phi unit vectors, as (3, ..., 3), for angles in degrees."""
    theta, phi = np.broadcast_arrays(np.radians(theta), np.radians(phi))
    radial = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)
    around = np.stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)], axis=-1)
    return np.round([radial, np.cross(around, radial), around], _DIGITS)
