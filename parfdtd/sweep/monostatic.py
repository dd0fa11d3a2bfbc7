"""A `monostatic` monitor's runs, as the cases of a sweep, and the scattering matrix that they give."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from parfdtd.constants import C0
from parfdtd.diagnostics import Caveat, counted
from parfdtd.discretize.plan import Plan, make_plan
from parfdtd.errors import InputError, RunError
from parfdtd.model import Model
from parfdtd.model.grid import ABSORBING
from parfdtd.model.radar import POLARIZATIONS, crossing_time, lit
from parfdtd.run.identity import Identity
from parfdtd.run.surveying import Survey
from parfdtd.schema.units import pretty
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.hdf5 import open_to_read
from parfdtd.storage.writer import ResultFile
from parfdtd.sweep.incidences import Waves
from parfdtd.sweep.joining import Case, Family, Joined
from parfdtd.sweep.layered_incidences import LayeredWaves, check_radar_above
from parfdtd.sweep.rewording import Rewording

_MOST_WEIGHTS = 10**8  # runs times waves, which rank 0 holds
_VALUES_AT_A_TIME = 2**24  # of the runs' far fields
_MARGIN = 1 / 8  # of the shortest wavelength, around the target: the cells that it cuts, and the grid's slower waves
_BAND_SAMPLES = 5  # at which waves are picked over layers, since those change with frequency
_USUAL_CROSSINGS = 5  # of the grid, until the fields have decayed
_USUAL_RATE = 3e8  # cells times steps in a second, on one rank
_MOST_CHANGE = 1e-3  # of the peak of S: 0.1 dB in an echo 20 dB below it
_OF_A_RADAR = Rewording(
    {"sources[0]": "monitors[0]"},
    phrases={"sources[0]": "the radar", "a longer pulse": "lower frequencies", "run for longer": "set a longer [time]"},
)


def _target(model: Model) -> tuple[np.ndarray, Plan | None]:
    """The (2, axis) box around all that scatters, and its images in any wall; and over layers, a run's plan."""
    run = lit(model)
    layered = None
    if model.solver == "fem":
        from parfdtd.fem import plan as fem

        plan = fem.make_plan(run)
        points = plan.corners[plan.scene.scatters].reshape(-1, 2)
    else:
        first = make_plan(run)
        points = first.zones.scatterers
        layered = first if first.zones.background else None
    if not len(points):
        raise InputError(f"{model.place('objects')}: nothing in the grid scatters; check their places and materials")
    spans = np.transpose([model.grid.span(axis) for axis in range(model.dimensions)])
    box = np.clip([points.min(axis=0), points.max(axis=0)], *spans)
    for axis, end in np.ndindex(model.dimensions, 2):
        if run.boundary.faces(axis)[end] not in ABSORBING:
            box[end, axis] = 2 * spans[end, axis] - box[1 - end, axis]
    return box, layered


class Incidences(Family):
    """The cases. Case n is the nth wave that was picked."""

    def __init__(self, model: Model) -> None:
        assert model.radar
        self.model = model
        self.monitor = monitor = model.radar
        box, layered = _target(model)
        highest = max(monitor.frequencies)
        self.center = box.mean(axis=0)
        sizes = np.append(np.ptp(box, axis=0) + 2 * _MARGIN * C0 / highest, 0)[:3]
        if layered:
            check_radar_above(model, layered)
        self.waves = (
            LayeredWaves(monitor.basis, sizes, self.center, layered) if layered else Waves(monitor.basis, sizes)
        )
        most = _MOST_WEIGHTS // self.waves.count
        self.chosen = self.waves.picked(highest, most)
        for frequency in np.linspace(highest, min(monitor.frequencies), _BAND_SAMPLES)[1:] if layered else ():
            self.chosen = self.waves.picked(frequency, most, self.chosen.tolist())
        if len(self.chosen) > most:
            raise InputError(
                f"{model.place('monitors[0]')}: its {self.waves.count // 2:,} directions need over {most:,} runs, which"
                " is too many to join; ask for fewer directions in one model"
            )
        self.shape = (len(self.chosen),)

    def __getitem__(self, case: Sequence[int]) -> Model:
        return lit(self.model, *divmod(int(self.chosen[case[0]]), 2), self.center.tolist())

    def label(self, case: Sequence[int]) -> str:
        direction, polarization = divmod(int(self.chosen[case[0]]), 2)
        theta, phi = self.monitor.angles[direction]
        elevation = f"theta = {theta:.6g}, " if self.model.dimensions == 3 else ""
        return f"{elevation}phi = {phi:.6g}, sending {POLARIZATIONS[polarization].upper()}"

    def rewording(self, case: Sequence[int]) -> Rewording:
        return _OF_A_RADAR

    def notes(self, first: Survey, ranks: int) -> Iterator[str]:
        """What all the runs will take, from the survey of the first."""
        yield (
            f"the radar's two polarizations in {counted(self.waves.count // 2, 'direction')} take {len(self):,} runs;"
            f" these figures are for {self.label([0])}"
        )
        if self.model.solver == "fdtd":
            lasts = 2 * self.monitor.pulse.end + _USUAL_CROSSINGS * crossing_time(self.model)
            steps = min(first.steps, math.ceil(lasts / first.time_step)) if self[0,].time.decay else first.steps
            seconds = len(self) * first.cells * steps / (_USUAL_RATE * ranks)
            took = f"{seconds / 3600:.2g} hours" if seconds > 5400 else f"{math.ceil(seconds / 60)} min"
            yield (
                f"unless the target rings, each takes about {steps:,} steps. At {_USUAL_RATE / 1e6:g} Mcell/s a rank,"
                f" all take {took} on {counted(ranks, 'rank')}"
            )

    def joiner(self, paths: Mapping[Case, Path]) -> Joined:
        return _Matrix(self, paths)


class _Matrix:
    """Where a run failed, all of it is NaN."""

    def __init__(self, cases: Incidences, paths: Mapping[Case, Path]) -> None:
        self._cases = cases
        self._paths = paths
        self.volumes: dict[tuple[str, str], Volume] = {}
        self.facts: dict[str, Any] = {"runs": len(cases)}
        self.attributes: dict[Case, dict[str, Any]] = {}
        for case, path in paths.items():
            with open_to_read(path) as file:
                stored = {name: file.attrs[name] for name in file.attrs if name != "model"}
            self.attributes[case] = _OF_A_RADAR.attributes(stored)
            if not Identity(cases[case]).matches(self.attributes[case]["fingerprint"]):
                raise RunError(f"{path} is not the run that this version needs. Remove its folder, and start again.")
        matrix, change = self._scattering()
        self.groups = {cases.monitor.name: self._group(matrix, change)}
        self.warnings = self._warnings(change)

    def write(self, result: ResultFile) -> None:
        """It has no volumes."""

    def _bistatic(self, numbers: slice) -> np.ndarray:
        """As (frequency, receiving wave, chosen wave), for some of the frequencies."""
        cases = self._cases
        frequencies = np.array(cases.monitor.frequencies[numbers])
        fields = np.full((len(frequencies), cases.waves.count // 2, 2, len(cases)), np.nan, complex)
        for (number,), path in self._paths.items():
            with open_to_read(path) as file:
                for polarization, name in enumerate(("E_theta", "E_phi")):
                    values = file["monitors"][cases.monitor.name][name][numbers]
                    fields[:, :, polarization, number] = values.reshape(len(frequencies), -1)
        all_directions = 4 * math.pi if cases.model.dimensions == 3 else 2 * math.pi
        fields *= (math.sqrt(all_directions) / self._from_origin(frequencies))[..., None, None]
        return fields.reshape(len(frequencies), -1, len(cases))

    def _from_origin(self, frequencies: np.ndarray) -> np.ndarray:
        """As (frequency, direction): the phase by which the target's middle leads the origin, one way."""
        center = self._cases.center
        return np.exp(2j * np.pi / C0 * np.outer(frequencies, self._cases.waves.basis[0, :, : len(center)] @ center))

    def _scattering(self) -> tuple[np.ndarray, np.ndarray]:
        """S as (frequency, direction, 2, 2), and at each frequency how much the last runs changed it, over its peak."""
        waves, chosen = self._cases.waves, self._cases.chosen
        frequencies = np.array(self._cases.monitor.frequencies)
        matrix = np.empty((len(frequencies), waves.count // 2, 2, 2), complex)
        change = np.zeros(len(frequencies))
        together = max(1, _VALUES_AT_A_TIME // (waves.count * len(chosen)))
        for first in range(0, len(frequencies), together):
            for n, bistatic in enumerate(self._bistatic(slice(first, first + together)), first):
                matrix[n] = waves.backscatter(chosen, frequencies[n], bistatic)
                if len(chosen) < waves.count:
                    change[n] = waves.change(chosen, frequencies[n], bistatic, matrix[n])
        return matrix * self._from_origin(frequencies)[..., None, None] ** 2, change

    def _group(self, matrix: np.ndarray, change: np.ndarray) -> Group:
        monitor = self._cases.monitor
        axes = {"frequency": monitor.frequencies, "theta": monitor.theta or (90.0,), "phi": monitor.phi}
        arrays = {
            name: Array(np.array(own), (name,), "Hz" if name == "frequency" else "degree") for name, own in axes.items()
        }
        matrix = matrix.reshape(*map(len, axes.values()), 2, 2)
        amplitude, area = ("m", "m^2") if self._cases.model.dimensions == 3 else ("m^0.5", "m")
        for (receiver, one), (transmitter, two) in product(enumerate(POLARIZATIONS), repeat=2):
            own = matrix[..., receiver, transmitter]
            arrays[f"S_{one}{two}"] = Array(own, tuple(axes), amplitude)
            arrays[f"rcs_{one}{two}"] = Array(abs(own) ** 2, tuple(axes), area)
        arrays["interpolation_error"] = Array(change, ("frequency",), "1")
        return Group(arrays, {"type": "monostatic"})

    def _warnings(self, change: np.ndarray) -> list[Caveat]:
        worst = int(np.argmax(np.nan_to_num(change)))
        if not change[worst] > _MOST_CHANGE:
            return []
        text = (
            f"monitors[0] may be out by {100 * change[worst]:.2g}% of its peak field at"
            f" {pretty(self._cases.monitor.frequencies[worst], 'Hz')}, between the angles that were run; run for"
            " longer, use finer cells, or ask for a few angles, which are all run"
        )
        return [Caveat("interpolated in angle", "monitors[0]", text)]
