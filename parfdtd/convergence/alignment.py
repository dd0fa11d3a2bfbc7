"""One monitor's records from three runs, brought to the times and places of the model as given."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from parfdtd.constants import AXES, FIELDS
from parfdtd.convergence.interpolation import resampling
from parfdtd.convergence.singularities import Singularities
from parfdtd.convergence.variants import Variant, spatial_reach
from parfdtd.model import Port, Probe, Snapshot
from parfdtd.model.monitors import AnyMonitor
from parfdtd.schema.units import pretty

_TIME_REACH = 8  # steps to either side. At six steps a period, interpolation is then off by 3e-6
_MOST_SAMPLES = 500_000  # of one dataset; more times or nodes than this are thinned evenly
_VECTORS = {name: name[0] for name in (*FIELDS, "E_theta", "E_phi")}
_VECTORS |= {f"{name}_{pair}": name for name in ("S", "rcs") for pair in ("vv", "vh", "hv", "hh")}
_INPUTS = ("incident_power", "interpolation_error")  # which do not depend on the cells


class Aligned(NamedTuple):
    """One quantity. The components of a field count together."""

    name: str
    runs: list[xr.DataArray]  # with "component" first. All are NaN wherever any cannot be compared


class Alignment:
    def __init__(self, monitor: AnyMonitor | Port, variants: Sequence[Variant], records: Sequence[xr.Dataset]) -> None:
        """`records` are the monitor's in each of the `variants`, of which the first is the model as given."""
        self._monitor = monitor
        self._variants = variants
        self._records = records
        self._singularities = Singularities(variants)
        self._places = self._common_places()
        self._axes = [name for name in AXES if name in self._places]
        self.notes: list[str] = []
        self._left_out = self._singular_samples()

    def quantities(self) -> Iterator[Aligned]:
        vectors: dict[str, list[str]] = {}
        for name in map(str, self._records[0].data_vars):
            if name not in _INPUTS and "position" not in name and all(name in own for own in self._records):
                vectors.setdefault(_VECTORS.get(name, name), []).append(name)
        for vector, names in vectors.items():
            runs = [xr.concat([self._resampled(own[name]) for name in names], "component") for own in self._records]
            known = xr.concat(runs, "run").notnull().all("run")
            if set(self._left_out.dims) <= set(known.dims):
                known = known & ~self._left_out
            yield Aligned(vector if len(names) > 1 else names[0], [run.where(known) for run in runs])

    def _common_places(self) -> dict[str, np.ndarray]:
        """The given model's times and nodes, as far as the other runs hold them."""
        given = self._records[0]
        places = {name: given[name].values for name in ("time", *AXES) if name in given.dims}
        for name in places:
            for other in (record[name].values for record in self._records[1:]):
                # A snapshot's frames are too far apart to interpolate between, and a plane has no depth.
                if len(other) == 1 or (name == "time" and isinstance(self._monitor, Snapshot)):
                    places[name] = places[name][resampling(other, places[name], len(other)).known]
        others = math.prod(size for name, size in given.sizes.items() if name not in places)
        thinned = [name for name in places if len(places[name]) > 1 and (name != "time" or len(places) == 1)]
        excess = others * math.prod(map(len, places.values())) / _MOST_SAMPLES
        for name in thinned if excess > 1 else ():
            places[name] = places[name][:: math.ceil(excess ** (1 / len(thinned)))]
        return places

    def _resampled(self, data: xr.DataArray) -> xr.DataArray:
        if "frequency" in data.dims and data.sizes["frequency"] > 1 and set(self._axes) & set(data.dims):
            parts = [self._resampled(data.isel(frequency=[n])) for n in range(data.sizes["frequency"])]
            return xr.concat(parts, "frequency")  # so that a large region is never read whole
        steps = {}
        for name in (name for name in self._places if name in data.dims):
            reach = _TIME_REACH if name == "time" else spatial_reach(self._variants[0].model)
            step = resampling(data[name].values, self._places[name], reach)
            needed = np.unique(step.indices)
            data = data.isel({name: needed})
            steps[name] = step._replace(indices=np.searchsorted(needed, step.indices))
        values = data.values.astype(np.result_type(data.dtype, float))
        for name, step in steps.items():
            values = step.apply(values, data.dims.index(name))
        coordinates = {name: self._places[name] for name in steps}
        kept = {name: data[name] for name in data.dims if name in data.coords and name not in steps}
        aligned = xr.DataArray(values, coordinates | kept, data.dims, attrs=data.attrs)
        for name in steps:
            aligned[name].attrs = data[name].attrs
        return aligned

    def _singular_samples(self) -> xr.DataArray:
        if isinstance(self._monitor, Probe):
            return self._singular_times(self._monitor)
        if self._axes:
            dims = self._axes
            places = list(np.ix_(*(self._places[name] for name in dims)))
        elif "point" in self._records[0].dims:
            dims = ["point"]
            places = list(self._records[0]["position"].values.T)
        else:
            return xr.DataArray(False)
        near = np.zeros(np.broadcast_shapes(*(along.shape for along in places)), bool)
        near |= self._singularities.near_current(places) | self._singularities.near_surface(places)
        if near.any():
            self.notes.append("is compared only away from the sources, where the field depends on the cells")
        if self._axes and (jumps := self._interpolated_across_jumps()).any():
            near |= jumps
            self.notes.append("is compared only at nodes that need no interpolation across a surface")
        return xr.DataArray(near, dims=dims)

    def _singular_times(self, probe: Probe) -> xr.DataArray:
        place = [np.array([coordinate]) for coordinate in probe.position]
        if self._singularities.near_surface(place).any():
            self.notes.append("is at the edge of a total-field box, an antenna or a beam, which moves with the cells")
        currents = self._singularities.currents_at(place)
        if not currents or len(place) == 1:  # the field of a sheet is finite
            return xr.DataArray(False)
        end = max(current.waveform.end for current in currents)
        when = f"is compared from {pretty(end, 's')} on" if end < self._places["time"][-1] else "cannot be compared"
        self.notes.append(f"{when}: it is at a current, whose own field grows without limit as the cells shrink")
        return xr.DataArray(self._places["time"] < end, dims="time")

    def _interpolated_across_jumps(self) -> np.ndarray:
        """A node that all the grids share is always compared, on a surface too."""
        across = np.zeros([len(self._places[name]) for name in self._axes], bool)
        for variant, record in zip(self._variants[1:], self._records[1:], strict=True):
            if variant.plan is None:
                continue
            nodes = [record[name].values for name in self._axes]
            near = np.where(variant.plan.near_jump(nodes).reshape([len(along) for along in nodes]), np.nan, 0)
            shared = np.array(True)
            for axis, name in enumerate(self._axes):
                # A jump is near if it is within two cells, so a narrower stencil finds all that the wide one spans.
                step = resampling(nodes[axis], self._places[name], spatial_reach(variant.model) - 1)
                near = step.apply(near, axis)
                shared = np.logical_and.outer(shared, np.count_nonzero(step.weights, axis=1) == 1)
            across |= np.isnan(near) & ~shared & self._inside(nodes)
        return across

    def _inside(self, nodes: list[np.ndarray]) -> np.ndarray:
        """Whether each common place has a whole stencil of these nodes around it."""
        inside = np.array(True)
        for along, name in zip(nodes, self._axes, strict=True):
            reach = spatial_reach(self._variants[0].model)
            inside = np.logical_and.outer(inside, resampling(along, self._places[name], reach).known)
        return inside
