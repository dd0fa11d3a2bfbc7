"""All that scenes are drawn from. A new feature is one function in one of these modules; see `drawing`."""

from validation.laws.features import anisotropy, ground, impedance, materials, monitors, objects, slots, sources, space

__all__ = ["anisotropy", "ground", "impedance", "materials", "monitors", "objects", "slots", "sources", "space"]
