"""A picture of a material's poles against its data."""

import os
import textwrap

import numpy as np

from parfdtd.errors import InputError
from parfdtd.model.materials import Fit
from parfdtd.report.drawing import logarithmic, new_figure, save
from parfdtd.report.figure import plain_text
from parfdtd.report.labels import unit_for


def plot_fit(fit: Fit, path: str | os.PathLike[str], name: str = "material") -> None:
    """Save ε′ and ε″ over the material's band, and μ′ and μ″ if those vary."""
    material = fit.material
    measured = {"ε": fit.data, "μ": fit.magnetic_data}
    if material.band is None:
        raise InputError(f"--plot {path}: {name!r} has no band to draw it over; give it one")
    low, high = material.band
    frequency = np.geomspace(low, high, 1500)
    curves = {"ε": material.complex_permittivity(frequency)}
    if material.poles(magnetic=True) or fit.magnetic_data:
        curves["μ"] = material.complex_permeability(frequency)
    wide = high > 30 * low
    hertz, unit = (1, "Hz") if wide else unit_for(high, "Hz")

    with plain_text():
        figure, panels = new_figure(2, len(curves), 3.2 + 1 / len(curves))
        for row, (symbol, curve) in zip(panels.reshape(-1, 2), curves.items(), strict=True):
            for axes, mark, turn in zip(row, "′″", (1, 1j), strict=True):
                values = (turn * curve).real
                if data := measured[symbol]:
                    axes.plot(data.frequency / hertz, (turn * data.permittivity).real, "o", ms=4, c="0.6", label="data")
                axes.plot(frequency / hertz, values, c="C3", label="poles")
                axes.set(xlabel=f"frequency ({unit})", ylabel=symbol + mark)
                for axis, spread in ("x", wide), ("y", values.min() > 0 and values.max() > 100 * values.min()):
                    if spread:
                        logarithmic(axes, axis)
                axes.grid(alpha=0.3)
        figure.axes[0].legend(frameon=False)
        figure.suptitle(
            textwrap.fill(" ".join([name, *fit.notes, *(f"\nand {text}" for text in fit.warnings)]), 120, max_lines=3),
            fontsize=10,
        )
    save(figure, path)
