"""The runs of an oblique wave between periodic sides, one for each frequency, and their results as one."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parfdtd.diagnostics import Caveat, counted
from parfdtd.errors import RunError
from parfdtd.model import Model
from parfdtd.monitors.dft import WEAKEST
from parfdtd.run.identity import Identity
from parfdtd.run.surveying import Survey
from parfdtd.schema.units import pretty
from parfdtd.storage.boxes import pieces
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.hdf5 import open_to_read
from parfdtd.storage.writer import ResultFile
from parfdtd.sweep.joining import Case, Family, Joined


class Wavenumbers(Family):
    """The cases. The highest frequency comes first, since the grid is judged there."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.frequencies = sorted(model.frequencies, reverse=True)
        self.shape = (len(self.frequencies),)

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, case: Sequence[int]) -> Model:
        return self.model.at_frequency(self.frequencies[case[0]])

    def label(self, case: Sequence[int]) -> str:
        return f"frequency = {pretty(self.frequencies[case[0]], 'Hz')}"

    def notes(self, first: Survey, ranks: int) -> Iterator[str]:
        yield (
            f"the wave crosses periodic faces, so it takes {counted(len(self), 'run')}, one for each frequency, with a"
            f" pulse and an absorbing layer of its own; these figures are for {self.label([0])}, and each run stops"
            " once its fields have decayed"
        )

    def warnings(self) -> list[Caveat]:
        """Each run has a pulse of its own, but what is fitted or tuned follows the model's waveform."""
        frequencies = np.array(self.frequencies)
        weak = frequencies[self.model.sources[0].waveform.richness(frequencies) < WEAKEST]
        if not len(weak):
            return []
        text = (
            f"the monitors ask for {pretty(weak[0], 'Hz')}, where sources[0] has almost no energy, and tissues, metals"
            " and thin features are fitted to its band; change the waveform"
        )
        return [Caveat("frequency outside the source's band", "sources[0]", text)]

    def joiner(self, paths: Mapping[Case, Path]) -> Joined:
        return _Spectra(self, paths)


def _dims(dataset: h5py.Dataset) -> tuple[str, ...]:
    return tuple(dim.label for dim in dataset.dims)


class _Spectra:
    """At a frequency whose run failed, all is NaN."""

    def __init__(self, cases: Wavenumbers, paths: Mapping[Case, Path]) -> None:
        self._asked = {own.name: np.array(getattr(own, "frequencies", ())) for own in cases.model.monitors}
        self._paths = {frequency: paths.get((number,)) for number, frequency in enumerate(cases.frequencies)}
        self.facts: dict[str, Any] = {"runs": len(cases)}
        self.warnings = cases.warnings()
        self.volumes: dict[tuple[str, str], Volume] = {}
        self.groups: dict[str, Group] = {}
        self.attributes: dict[Case, dict[str, Any]] = {}
        for case, path in paths.items():
            with open_to_read(path) as file:
                self.attributes[case] = {name: file.attrs[name] for name in file.attrs if name != "model"}
                for name, group in file["monitors"].items():
                    self._read(name, group)
            if not Identity(cases[case]).matches(self.attributes[case]["fingerprint"]):
                raise RunError(f"{path} is not the run that this version needs. Remove its folder, and start again.")

    def _read(self, monitor: str, group: h5py.Group) -> None:
        """All but what depends on the frequency."""
        asked = self._asked[monitor]
        arrays = {"frequency": Array(asked, ("frequency",), "Hz")}
        arrays = self.groups.setdefault(monitor, Group(arrays, dict(group.attrs))).arrays
        for name in group.keys() - arrays.keys() - {own for owner, own in self.volumes if owner == monitor}:
            dataset = group[name]
            dims, units = _dims(dataset), dataset.attrs["units"]
            if dims[:1] == ("frequency",):
                self.volumes[monitor, name] = Volume((len(asked), *dataset.shape[1:]), dataset.dtype, dims, units)
            else:
                arrays[name] = Array(dataset[...], dims, units)

    def write(self, result: ResultFile) -> None:
        for frequency, path in self._paths.items():
            if path is None:
                self._write_run(result, frequency, {})
                continue
            with open_to_read(path) as file:
                self._write_run(result, frequency, file["monitors"])

    def _write_run(self, result: ResultFile, frequency: float, monitors: Mapping[str, h5py.Group]) -> None:
        for key, volume in self.volumes.items():
            shape, dtype = (1, *volume.shape[1:]), np.dtype(volume.dtype)
            source = monitors.get("/".join(key), np.broadcast_to(np.nan, shape))
            for number in np.flatnonzero(self._asked[key[0]] == frequency).tolist():
                for box in pieces(shape, dtype.itemsize):
                    result.write(*key, (number, *(part.start for part in box[1:])), np.asarray(source[box], dtype))
