"""The cases' results as one, with the sweep's axes before each dataset's own. For one rank.

An axis that all cases share stays as it is. Times that differ only in where they start and end are united. Any other
axis that differs, say `phi`, becomes a dataset over the sweep's axes and `phi_index`. What a case lacks is NaN, except
that a series in time is zero before its start.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np
from numpy.typing import ArrayLike

from parfdtd.diagnostics import Caveat
from parfdtd.model import Model
from parfdtd.model.cases import Cases, SweepAxis
from parfdtd.storage.boxes import pieces
from parfdtd.storage.data import Array, Group, Volume
from parfdtd.storage.hdf5 import open_to_read
from parfdtd.storage.writer import ResultFile
from parfdtd.sweep.rewording import Rewording

Case = tuple[int, ...]


@dataclass
class _Monitor:
    """What the cases hold for one monitor."""

    volumes: dict[str, Volume] = field(default_factory=dict)  # each as large as the largest case's
    scales: dict[str, dict[Case, np.ndarray]] = field(default_factory=lambda: defaultdict(dict))
    attributes: dict[str, dict[Case, ArrayLike]] = field(default_factory=lambda: defaultdict(dict))
    shared: dict[str, np.ndarray] = field(default_factory=dict)  # the axes that stay axes

    def read(self, case: Case, group: h5py.Group) -> None:
        for name, dataset in group.items():
            before = self.volumes.get(name, dataset)
            shape = tuple(map(max, before.shape, dataset.shape))
            dims = tuple(dim.label for dim in dataset.dims)
            dtype = np.result_type(before.dtype, dataset.dtype, "f4")
            self.volumes[name] = Volume(shape, dtype, dims, dataset.attrs["units"])
            if dataset.is_scale:
                values = dataset[...]
                latest = next(reversed(self.scales[name].values()), None)
                self.scales[name][case] = latest if latest is not None and np.array_equal(latest, values) else values
        for name, value in group.attrs.items():
            self.attributes[name][case] = value

    def settle(self) -> None:
        for name, by_case in self.scales.items():
            distinct = list({id(values): values for values in by_case.values()}.values())
            if all(np.array_equal(values, distinct[0]) for values in distinct):
                self.shared[name] = distinct[0]
            elif name == "time" and (united := _united(distinct)) is not None:
                self.shared[name] = united

    def volume(self, name: str, axes: Sequence[SweepAxis]) -> Volume:
        own = self.volumes[name]
        shape = [len(self.shared[dim]) if dim in self.shared else n for dim, n in zip(own.dims, own.shape, strict=True)]
        dims = [f"{dim}_index" if dim in self.scales and dim not in self.shared else dim for dim in own.dims]
        return Volume((*(len(a.values) for a in axes), *shape), own.dtype, (*(a.name for a in axes), *dims), own.units)

    def start(self, name: str, case: Case) -> tuple[int, ...]:
        def offset(dim: str) -> int:
            late = dim == "time" and dim in self.shared and len(own := self.scales[dim][case])
            return int(abs(self.shared[dim] - own[0]).argmin()) if late else 0

        return tuple(map(offset, self.volumes[name].dims))

    def group(self, axes: Sequence[SweepAxis]) -> Group:
        arrays = axis_arrays(axes)
        attributes = {}
        arrays |= {name: Array(values, (name,), self.volumes[name].units) for name, values in self.shared.items()}
        for name, by_case in self.attributes.items():
            first = next(iter(by_case.values()))
            if all(np.array_equal(value, first) for value in by_case.values()):
                attributes[name] = first
            elif name == "position":
                positions = np.full((*(len(axis.values) for axis in axes), np.size(first)), np.nan)
                positions[tuple(np.transpose([*by_case]))] = [*by_case.values()]
                arrays[name] = Array(positions, (*(axis.name for axis in axes), "axis"), "m")
        return Group(arrays, attributes)


def axis_arrays(axes: Sequence[SweepAxis]) -> dict[str, Array]:
    arrays = {}
    for axis in axes:
        kind = h5py.string_dtype() if isinstance(axis.values[0], str) else float
        arrays[axis.name] = Array(np.array(axis.values, kind), (axis.name,), axis.units)
    return arrays


def _united(times: Sequence[np.ndarray]) -> np.ndarray | None:
    """One axis that holds all of these, if they are stretches of the same even steps."""
    longest = max(times, key=len)
    if len(longest) < 2:
        return None
    step = np.ptp(longest) / (len(longest) - 1)
    places = [(own - longest[0]) / step for own in times if len(own)]
    if any(abs(own - np.round(own[0]) - np.arange(len(own))).max() > 1e-6 for own in places):
        return None
    first = round(min(own[0] for own in places))
    last = round(max(own[-1] for own in places))
    if last - first > 10 * len(longest):
        return None
    united = longest[0] + step * np.arange(first, last + 1)
    for own in (own for own in times if len(own)):
        united[round((own[0] - longest[0]) / step) - first :][: len(own)] = own
    return united


class Joined(Protocol):
    """What the cases that are done come to."""

    attributes: dict[Case, dict[str, Any]]  # of each case's result
    facts: dict[str, Any]  # more attributes for the whole
    warnings: list[Caveat]  # about the whole
    groups: dict[str, Group]
    volumes: dict[tuple[str, str], Volume]

    def write(self, result: ResultFile) -> None:
        """The volumes."""


class Family:
    """Models that are run apart, and then joined."""

    shape: tuple[int, ...]
    stem = ""  # sets the names of its results apart from those of one case each
    cases_in_a_run = 1

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, case: Sequence[int]) -> Model:
        raise NotImplementedError

    def label(self, case: Sequence[int]) -> str:
        raise NotImplementedError

    def joiner(self, paths: Mapping[Case, Path]) -> Joined:
        raise NotImplementedError

    def typical(self) -> Model | None:
        """One that needs as much memory as a case, unless the user's model without its sweep does."""
        return None

    def rewording(self, case: Sequence[int]) -> Rewording:
        return Rewording()

    def preliminaries(self, stem: Path) -> list[tuple[Model, Rewording, Path]]:
        """What all ranks must solve before any case, each with its result, whose name begins with the stem."""
        return []


class SweepCases(Cases[Model], Family):
    def joiner(self, paths: Mapping[Case, Path]) -> Joined:
        return Joiner(self.axes, paths)


Names = Callable[[Case, Sequence[str]], Mapping[str, str]]


class Joiner:
    """`paths` are the results of the cases that are done.

    Where cases share a result, `names` picks a case's own from the groups that it stores, by their monitors' names.
    """

    def __init__(self, axes: Sequence[SweepAxis], paths: Mapping[Case, Path], names: Names | None = None) -> None:
        self._axes, self._paths, self._names = axes, paths, names
        self.facts: dict[str, Any] = {"sweep": [axis.name for axis in axes]}
        self.warnings: list[Caveat] = []
        self._monitors: dict[str, _Monitor] = defaultdict(_Monitor)
        self.attributes: dict[Case, dict[str, Any]] = {}
        for case, file, groups in self._done():
            self.attributes[case] = {name: file.attrs[name] for name in file.attrs if name != "model"}
            for name, group in groups.items():
                self._monitors[name].read(case, group)
        for monitor in self._monitors.values():
            monitor.settle()
        self.groups = {name: monitor.group(axes) for name, monitor in self._monitors.items()}
        self.volumes = {
            (name, dataset): monitor.volume(dataset, axes)
            for name, monitor in self._monitors.items()
            for dataset in monitor.volumes.keys() - monitor.shared.keys()
        }

    def _done(self) -> Iterator[tuple[Case, h5py.File, dict[str, h5py.Group]]]:
        """Each case with its open result, and its monitors there."""
        for path, cases in groupby(self._paths, self._paths.__getitem__):
            with open_to_read(path) as file:
                stored = list(file["monitors"])
                for case in cases:
                    names = self._names(case, stored) if self._names else {name: name for name in stored}
                    yield case, file, {name: file["monitors"][own] for name, own in names.items()}

    def write(self, result: ResultFile) -> None:
        for case, _, groups in self._done():
            self._write_case(result, case, groups)
        for case in np.ndindex(*(len(axis.values) for axis in self._axes)):
            if case not in self._paths:
                self._write_case(result, case, {})

    def _write_case(self, result: ResultFile, case: Case, monitors: Mapping[str, h5py.Group]) -> None:
        def put(
            key: tuple[str, str], start: Sequence[int], shape: tuple[int, ...], source: h5py.Dataset | np.ndarray
        ) -> None:
            dtype = np.dtype(self.volumes[key].dtype)
            for box in pieces(shape, dtype.itemsize) if shape else [()]:
                corner = [first + part.start for first, part in zip(start, box, strict=True)]
                result.write(*key, (*case, *corner), np.asarray(source[box], dtype)[(None,) * len(case)])

        for key, volume in self.volumes.items():
            shape = volume.shape[len(case) :]
            dataset = monitors.get(key[0], {}).get(key[1])
            if dataset is None or dataset.shape != shape:
                put(key, [0] * len(shape), shape, np.broadcast_to(np.nan, shape))
            if dataset is not None:
                start = self._monitors[key[0]].start(key[1], case)
                if any(start) and monitors[key[0]].attrs["type"] != "snapshot":
                    before = tuple(first or size for first, size in zip(start, dataset.shape, strict=True))
                    put(key, [0] * len(shape), before, np.broadcast_to(0.0, before))
                put(key, start, dataset.shape, dataset)
