"""Draws the manual's pictures of computed results on top of exact ones, and of the terahertz scene in 3D."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import parfdtd
from parfdtd.constants import C0
from parfdtd.reference import DielectricStrip, LayeredCylinder, LayeredSphere, synthesize
from validation import dispersive, dosimetry, high_order, terahertz, thin
from validation.harness import INPUTS, load, solve

FOLDER = INPUTS.parent / "docs"
COMPUTED = "parfdtd"
_SIZE = (9, 3.3)  # inches
_DOTS_PER_INCH = 90


def _decibels(power: ArrayLike) -> np.ndarray:
    return 10 * np.log10(np.asarray(power))


def _panels(title: str) -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=_SIZE, layout="constrained")
    figure.suptitle(title)
    left, right = figure.subplots(1, 2)
    return figure, left, right


def _exact(axes: Axes, x: ArrayLike, y: ArrayLike, label: str | None) -> None:
    axes.plot(x, y, color="black", linewidth=1, label=label, zorder=3)


def _computed(axes: Axes, x: ArrayLike, y: ArrayLike, label: str = COMPUTED) -> None:
    axes.plot(x, y, "o", markersize=4, label=label)


def sphere() -> Figure:
    model, shown = load("scattering/sphere"), 6e9
    radius, permittivity = model.objects[0].radius, model.material("glass").permittivity
    rcs = solve(model.replace(monitors=model.monitors[:1]))["rcs"].rcs
    figure, left, right = _panels("A sphere of ε = 4 and radius 16 mm, on cells of 0.5 mm")

    frequencies = np.linspace(*rcs.frequency.values[[0, -1]], 300)
    echoes = [LayeredSphere([radius], [permittivity], f).backscatter for f in frequencies]
    _computed(left, rcs.frequency / 1e9, _decibels(rcs.sel(theta=180, phi=0)))
    _exact(left, frequencies / 1e9, _decibels(echoes), "Mie series")
    left.set(xlabel="frequency (GHz)", ylabel="backscatter (dB m²)")

    series, theta = LayeredSphere([radius], [permittivity], shown), np.linspace(0, 180, 361)
    pattern = rcs.sel(frequency=shown, method="nearest")
    for phi, plane in (0, "E"), (90, "H"):
        _computed(right, pattern.theta, _decibels(pattern.sel(phi=phi)), f"{COMPUTED}, plane of {plane}")
        _exact(right, theta, _decibels(series.rcs(theta, phi)), "Mie series" if phi else None)
    right.set(xlabel="angle from forward (degrees)", ylabel=f"RCS at {shown / 1e9:g} GHz (dB m²)")
    right.set_xticks(range(0, 181, 45))
    left.legend()
    right.legend(loc="lower left")
    return figure


def strip() -> Figure:
    figure, *panels = _panels("A strip of 2λ × λ/40 and ε = 4.5(1 − j), lit at 45°, on cells of λ/20")
    incidence, phi = 315, np.linspace(0, 360, 1441)
    for axes, mode in zip(panels, ("TM", "TE"), strict=True):
        rcs = solve(thin.lit_from(load("thin/dielectric_strip"), incidence, mode))["rcs"].rcs[0, ::3]
        moments = DielectricStrip(2, 0.025, thin.LOSSY, C0, mode, incidence)
        _computed(axes, rcs.phi, _decibels(rcs))
        _exact(axes, phi, _decibels(moments.rcs(phi)), "method of moments")
        axes.set(xlabel="phi (degrees)", ylabel=f"RCS in {mode} (dB m)", ylim=(-55, 10), xticks=range(0, 361, 90))
        axes.legend(loc="lower left")
    return figure


def layers() -> Figure:
    model = load("dispersive/layers_emp")
    result = solve(model)
    figure, left, right = _panels("An EMP in Debye layers of skin, fat and muscle, at 1,200 cells a wavelength")
    shown = 2e-11, 1e-7  # seconds
    for name, label in ("surface", "surface"), ("depth_6mm", "6 mm deep"), ("depth_20mm", "20 mm deep"):
        (probe,) = (monitor for monitor in model.monitors if monitor.name == name)
        trace = result[name].Ez
        response = dispersive.in_layers(model, np.array(probe.position))
        exact = trace.copy(data=synthesize(response, model.sources[0].waveform, trace.time.values)[:, 0])
        exact = exact.sel(time=slice(*shown))
        dots = trace.sel(time=np.geomspace(*shown, 45), method="nearest")
        _computed(left, 1e9 * dots.time, 1e3 * dots, f"{COMPUTED}, {label}")
        _exact(left, 1e9 * exact.time, 1e3 * exact, "transfer matrix" if name == "depth_20mm" else None)
        right.plot(1e9 * exact.time, 100 * (trace - exact) / exact.max(), linewidth=1, label=label)
    left.set(xscale="log", xlabel="time (ns)", ylabel="Ez (mV/m)", ylim=(-3, 75))
    right.set(xscale="log", xlabel="time (ns)", ylabel="error (% of that depth's peak)")
    left.legend(loc="upper left")
    right.legend(loc="lower right")
    return figure


def sar() -> Figure:
    ((radius, name),), center = dosimetry.ROD, np.array([3e-4, 2e-4])
    tissue = dosimetry.TISSUES[name]
    figure, *panels = _panels("A rod of brain, 45 mm in radius, lit along +x by 1 V/m at 900 MHz, on cells of 1 mm")
    for axes, mode in zip(panels, ("TM", "TE"), strict=True):
        found = solve(dosimetry.body(dosimetry.ROD, 1e-3, mode, center))["heat"].sar[0]
        series = LayeredCylinder([radius], [tissue], dosimetry.FREQUENCY, mode)
        for along, across in "xy", "yx":
            line = found.sel({across: 0}, method="nearest")
            points = np.column_stack(np.broadcast_arrays(line.x, line.y)) - center
            inside = np.linalg.norm(points, axis=1) < radius
            squares = (abs(series.fields(points[inside])[0]) ** 2).sum(axis=1)
            exact = squares * tissue.conductivity / (2 * tissue.density)
            places = 1e3 * line[along].values[inside]
            _computed(axes, places, 1e6 * line.values[inside], f"{COMPUTED}, along {along}")
            _exact(axes, places, 1e6 * exact, "Bessel series" if along == "y" else None)
        axes.set(xlabel="position on a diameter (mm)", ylabel=f"SAR in {mode} (µW/kg)")
        axes.set_ylim(0, 1.4 * axes.get_ylim()[1])  # room for the legend
        axes.legend(loc="upper right")
    return figure


def inspection_3d() -> Figure:
    """Not against an exact solution: it shows the scene."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    panels = figure.subplots(3, 2)
    with parfdtd.open(terahertz.coarse_quarter()) as result:
        frames, scan = result["side"].Ez.squeeze("z").load(), result["ascan"].signal.load()
    lens, *boxes = load("thz/inspection_3d_full").objects
    radius, conic, _, thickness = lens.figure(1.53)
    across = np.linspace(-lens.diameter / 2, lens.diameter / 2, 101)
    half = thickness / 2 - across**2 / (radius + np.sqrt(radius**2 - (1 + conic) * across**2))
    for axes, frame in zip(panels.flat, frames, strict=False):
        whole = 1e3 * np.hstack([frame.values[:, :0:-1], frame.values]).T  # with its image in the plane y = 0
        extent = 1e3 * np.array([frame.x[0], frame.x[-1], -frame.y[-1], frame.y[-1]])
        limit = abs(whole).max()
        image = axes.imshow(whole, extent=extent, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower")
        figure.colorbar(image, label="Ez (mV/m)", shrink=0.8)
        outline = {"fill": False, "linewidth": 0.7}
        axes.fill(1e3 * (lens.center[0] + np.append(half, -half)), 1e3 * np.append(across, -across), **outline)
        for box in boxes:
            (left, low), (right, high) = 1e3 * np.clip([box.min[:2], box.max[:2]], -1, 1)
            axes.fill([left, right, right, left], [low, low, high, high], **outline)
        axes.set(title=f"{1e12 * frame.time.item():.0f} ps", xlabel="x (mm)", ylabel="y (mm)", ylim=extent[2:])
    trace, spectrum = panels[-1]
    trace.plot(1e12 * scan.time, 1e3 * scan, linewidth=1)
    trace.set(xlabel="time (ps)", ylabel="received (mV/m)")
    power = abs(np.fft.rfft(scan.values, 4 * len(scan))) ** 2
    spectrum.plot(np.fft.rfftfreq(4 * len(scan), np.diff(scan.time[:2]).item()) / 1e9, _decibels(power / power.max()))
    spectrum.set(xlabel="frequency (GHz)", ylabel="spectrum (dB)", xlim=(0, 250), ylim=(-60, 3))
    return figure


def long_path() -> Figure:
    figure, *panels = _panels("The echo of the back of a plastic plate, 40 wavelengths thick, on 6 cells a wavelength")
    for axes, order in zip(panels, (2, 8), strict=True):
        times, found, exact = high_order.stack_echo([0.03, 40.07], [high_order.PLASTIC, high_order.AIR], 6, order, 140)
        shown = times > 119
        _computed(axes, times[shown][::3], found[shown][::3], f"{COMPUTED}, order {order}")
        _exact(axes, times[shown], exact[shown], "transfer matrix")
        axes.set(xlabel="time (periods)", ylabel="Ez (V/m)")
        axes.legend(loc="upper right")
    return figure


PICTURES: dict[str, Callable[[], Figure]] = {
    plot.__name__: plot for plot in (sphere, strip, layers, sar, long_path, inspection_3d)
}


def path_of(name: str, folder: Path = FOLDER) -> Path:
    return folder / (f"{name}.png" if name == "inspection_3d" else f"validation_{name}.png")


def draw(name: str, folder: Path = FOLDER) -> Path:
    path = path_of(name, folder)
    PICTURES[name]().savefig(path, dpi=_DOTS_PER_INCH)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.pictures", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(PICTURES)}; by default, all")
    names = parser.parse_args().names or list(PICTURES)
    if unknown := [name for name in names if name not in PICTURES]:
        parser.error(f"there is no picture called {unknown[0]!r}; choose from {', '.join(PICTURES)}")
    for name in names:
        print(draw(name), flush=True)


if __name__ == "__main__":
    main()
