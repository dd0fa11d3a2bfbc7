"""The commands that work on traces: `thickness`, `focus`, `noise` and `match`."""

import logging
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from parfdtd.cli import traces
from parfdtd.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from parfdtd.report.findings import Finding

log = logging.getLogger("parfdtd")

_MEDIUM = "a refractive index, or a material's name"


def add_commands(add: Callable[[str, str, Callable[[Namespace], None]], ArgumentParser]) -> None:
    """`add` takes a command's name, its summary and its function."""
    layers = add("thickness", "fit the thicknesses of layers to the pulse that they reflect or let through", thickness)
    layers.add_argument("trace", metavar="TRACE", help=traces.FORMS)
    layers.add_argument("reference", metavar="REFERENCE", help="a mirror's echo, or the pulse through air")
    layers.add_argument(
        "--layer",
        action="append",
        nargs="+",
        required=True,
        metavar=("MEDIUM", "THICKNESS"),
        help=f"{_MEDIUM}, and a guess or a least and a greatest thickness; repeat it, from the surface down",
    )
    layers.add_argument("--substrate", default="air", metavar="MEDIUM", help="default: air; pec for a metal")
    layers.add_argument(
        "--mode", choices=("reflection", "transmission"), default="reflection", help="default: reflection"
    )
    layers.add_argument("--mirror", choices=("surface", "substrate"), help="where it stood; default: at any distance")
    layers.add_argument("--angle", default=0, help="of incidence, in degrees")
    layers.add_argument("--polarization", choices=("s", "p"), default="s", help="default: s")

    image = add("focus", "focus a B- or C-scan through its layers, as a synthetic aperture", focus)
    image.add_argument("trace", metavar="SCAN", help=traces.FORMS)
    image.add_argument(
        "--layer",
        action="append",
        nargs="+",
        required=True,
        metavar=("MEDIUM", "THICKNESS"),
        help=f"{_MEDIUM}, and for all but the last a thickness; repeat it, from the surface down",
    )
    image.add_argument("--standoff", default=0, metavar="3mm", help="from the antenna, or its focus, to the surface")
    image.add_argument(
        "--surface-time", metavar="20ps", help="of the surface's echo; default: twice the standoff over c"
    )
    image.add_argument("--radius", metavar="16mm", help="of the surface, for a scan in degrees around a cylinder")
    image.add_argument("--sound", metavar="TRACE", help="a reference without the flaw, to take from the scan")

    noisy = add("noise", "add a spectrometer's noise to traces, and write them as dotTHz", noise)
    noisy.add_argument("trace", metavar="TRACE", help=traces.FORMS)
    noisy.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.thz", help="the file to write")
    noisy.add_argument("--overwrite", action="store_true", help="replace it if it exists")
    noisy.add_argument("--dynamic-range", metavar="DB", help="the peak over the noise's RMS")
    noisy.add_argument("--jitter", default=0, metavar="2fs", help="the RMS error in each sample's time")
    noisy.add_argument("--drift", default=0, metavar="10fs", help="the RMS error in each trace's time")
    noisy.add_argument("--fluctuation", default=0, metavar="0.01", help="the RMS change in each trace's strength")
    noisy.add_argument("--time-step", metavar="20fs", help="the spectrometer's; default: the trace's own")
    noisy.add_argument("--seed", type=int, default=0, help="default: 0")

    values = add("match", "fit any values of a model to a measured trace, by running it", match)
    values.add_argument("model", type=Path, metavar="MODEL.toml", help="the model file")
    values.add_argument("trace", metavar="TRACE", help=traces.FORMS)
    values.add_argument(
        "--vary",
        action="append",
        nargs=3,
        required=True,
        metavar=("KEY", "LOW", "HIGH"),
        help="a key as a sweep names it, or several with commas between; may be repeated",
    )
    values.add_argument("--monitor", metavar="NAME[:FIELD]", help="the probe or receiver that was measured")
    values.add_argument("--scale", action="store_true", help="fit the trace's strength too")
    values.add_argument("--shift", action="store_true", help="fit its zero of time too")
    values.add_argument("--most-runs", type=int, default=200, metavar="N", help="default: 200")

    for command in layers, image:
        command.add_argument(
            "--materials", type=Path, metavar="MODEL.toml", help="a model whose materials may be named"
        )
    for command in layers, image, noisy, values:
        command.add_argument("--gate", nargs=2, metavar=("START", "STOP"), help="use only these times of the trace")
        command.add_argument("--time-unit", metavar="ps", help="of a file that does not state it")
        command.add_argument("--report", type=Path, metavar="FILE.html", help="write a page with pictures")


def _trace(arguments: Namespace, scan: bool = False) -> "xr.DataArray":
    from parfdtd.report.viewing import gate_of

    found = traces.read(arguments.trace, arguments.time_unit, scan)
    if gate := gate_of(arguments.gate):
        found = found.sel(time=slice(*gate))
        if not found.sizes["time"]:
            raise InputError(f"--gate {' '.join(arguments.gate)}: the trace has no time there; give units, like 20ps")
    return found


@contextmanager
def _logging_warnings() -> Iterator[list[str]]:
    """The list has their texts at the end."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield texts
    texts += [str(own.message) for own in caught if own.category is UserWarning]
    for text in texts:
        log.warning("%s", text)


def _tell(finding: "Finding", doubts: list[str], arguments: Namespace) -> None:
    from parfdtd.report.findings import rows_of
    from parfdtd.report.page import write_finding

    rows = rows_of(finding)
    for heading, *cells in rows:
        print(f"{heading:{max(len(row[0]) for row in rows)}}  {'; '.join(cells)}", flush=True)
    if arguments.report:
        write_finding(finding, arguments.report, doubts)
        print(f"Wrote {arguments.report}")


def thickness(arguments: Namespace) -> None:
    from parfdtd.analysis import fit_layers

    for words in (words for words in arguments.layer if len(words) not in (2, 3)):
        raise InputError(f"--layer {' '.join(words)}: give a medium and a guess or a range, like --layer 1.6 10um 60um")
    with _logging_warnings() as doubts:
        fit = fit_layers(
            _trace(arguments),
            traces.read(arguments.reference, arguments.time_unit),
            [traces.medium(words[0], arguments.materials) for words in arguments.layer],
            [words[1:] for words in arguments.layer],
            substrate=traces.medium(arguments.substrate, arguments.materials),
            **{key: getattr(arguments, key) for key in ("mode", "mirror", "angle", "polarization")},
        )
    _tell(fit, doubts, arguments)


def focus(arguments: Namespace) -> None:
    from parfdtd import analysis

    *upper, last = arguments.layer
    if len(last) != 1 or any(len(words) != 2 for words in upper):
        raise InputError("--layer: give each a medium and a thickness, but the last only its medium")
    with _logging_warnings() as doubts:
        scan = _trace(arguments, scan=True)
        if arguments.sound:
            scan = analysis.subtract(scan, traces.read(arguments.sound, arguments.time_unit, scan=True))
        image = analysis.focus(
            scan,
            [traces.medium(words[0], arguments.materials) for words in arguments.layer],
            [words[1] for words in upper],
            **{key: getattr(arguments, key) for key in ("standoff", "surface_time", "radius")},
        )
    _tell(image, doubts, arguments)


def noise(arguments: Namespace) -> None:
    import numpy as np

    from parfdtd.analysis import add_noise
    from parfdtd.report.formats.dotthz import write_dotthz
    from parfdtd.report.outputs import replacing
    from parfdtd.storage.target import refuse_to_replace

    refuse_to_replace([arguments.output], {traces.parts_of(arguments.trace)[0]: "the file that is read"})
    keys = "dynamic_range", "jitter", "drift", "fluctuation", "time_step", "seed"
    with _logging_warnings() as doubts:
        noisy = add_noise(_trace(arguments, scan=True), **{key: getattr(arguments, key) for key in keys})
    data = noisy.reset_coords(drop=True).transpose(..., "time")
    name = str(noisy.name or "signal")
    cases = (
        ("trace" + "".join(f"_{n}" for n in case), data[case].to_dataset(name=name))
        for case in np.ndindex(data.shape[:-1])
    )
    with replacing(arguments.output, overwrite=arguments.overwrite) as draft:
        write_dotthz(cases, draft)
    print(f"Wrote {arguments.output}")
    _tell(data, doubts, arguments)


def match(arguments: Namespace) -> None:
    from parfdtd.analysis import fit_parameters
    from parfdtd.model import load

    model = load(arguments.model)
    monitor, field = arguments.monitor, None
    if monitor and ":" in monitor and monitor not in (own.name for own in model.monitors):
        monitor, _, field = monitor.rpartition(":")
    with _logging_warnings() as doubts:
        fit = fit_parameters(
            model,
            _trace(arguments),
            {tuple(key.split(",")): ends for key, *ends in arguments.vary},
            monitor=monitor,
            field=field,
            **{key: getattr(arguments, key) for key in ("scale", "shift", "most_runs")},
        )
    _tell(fit, doubts, arguments)
