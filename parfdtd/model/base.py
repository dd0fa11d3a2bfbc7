"""The tables of a model, and what follows from them. `Model` adds the checks that need the whole."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr

from parfdtd.components import Half
from parfdtd.constants import FIELDS
from parfdtd.materials.tissues import rounded_band
from parfdtd.model.anisotropy import Anisotropic, anisotropic, turn_of
from parfdtd.model.fem import Fem
from parfdtd.model.grid import Boundary, Grid, Time
from parfdtd.model.imported import Stl, Voxels
from parfdtd.model.incidence import crosses_periods
from parfdtd.model.materials import PEC, Fit, Material, built_in
from parfdtd.model.monitors import AnyMonitor, Monostatic
from parfdtd.model.records import Scan
from parfdtd.model.shapes import Box, Cylinder, Lens, Shape, Sphere, Wire
from parfdtd.model.sources import MODES, AnySource, PlaneWave
from parfdtd.model.sweeps import Sweep
from parfdtd.model.textured import Laminate, Mixture
from parfdtd.model.thin import Coating, Sheet
from parfdtd.model.waveforms.base import Waveform
from parfdtd.schema.base import Frozen, FrozenDict, Kept
from parfdtd.schema.units import listed

AnyShape = Annotated[
    Box | Sphere | Cylinder | Lens | Wire | Sheet | Coating | Stl | Voxels | Laminate | Mixture,
    Field(discriminator="shape"),
]


def named_materials(shape: Shape) -> dict[str, str]:
    """An object's materials, by the keys that name them."""
    if isinstance(shape, Voxels):
        return {f"labels.{label}": name for label, name in shape.labels.items()}
    if isinstance(shape, Mixture):
        return {f"materials[{n}]": name for n, name in enumerate(shape.materials)}
    own = {} if (name := getattr(shape, "material", None)) is None else {"material": name}
    lists = {key: parts for key in ("layers", "cracks", "slots", "plies") if (parts := vars(shape).get(key))}
    return own | {f"{key}[{n}].material": part.material for key, parts in lists.items() for n, part in enumerate(parts)}


def _middle_of_band(waveform: Waveform) -> float:
    """Half its highest frequency, or for a narrow band the peak of its spectrum."""
    top, peak = waveform.top_frequency, getattr(waveform, "frequency", None)
    if peak is None:
        upper_half = np.linspace(top / 2, top, 129)
        peak = float(upper_half[waveform.richness(upper_half).argmax()])
    return max(top / 2, peak)


@dataclass(frozen=True)
class Origin:
    """The file that a model came from. It plays no part in comparing models."""

    name: str = field(default="", compare=False)
    text: str = field(default="", compare=False)
    content: object = field(default=None, compare=False)


class ModelBase(Frozen):
    title: str = ""
    solver: Literal["fdtd", "fem"] = "fdtd"
    grid: Grid
    boundary: Boundary = Field(default_factory=Boundary)
    time: Time = Field(default_factory=lambda: Time(steps=1))  # a radar and the finite-element solver need none
    fem: Fem = Field(default_factory=Fem)
    materials: Annotated[dict[str, Material], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    objects: tuple[AnyShape, ...] = ()
    sources: tuple[AnySource, ...] = ()
    monitors: tuple[AnyMonitor, ...] = ()
    sweep: Annotated[tuple[Sweep, ...], BeforeValidator(listed), Field(max_length=8)] = ()
    scan: Scan | None = None

    _origin: Origin = PrivateAttr(default_factory=Origin)
    _tissues: Kept = PrivateAttr(default_factory=lambda: Kept({}))  # fits, by material and band
    _whole: Kept = PrivateAttr(default_factory=Kept)  # the model that this is one frequency of

    @property
    def dimensions(self) -> int:
        """1, 2 or 3: how many axes the grid has."""
        return self.grid.dimensions

    @property
    def radar(self) -> Monostatic | None:
        """Its monostatic monitor, if it has one."""
        return next((monitor for monitor in self.monitors if isinstance(monitor, Monostatic)), None)

    @property
    def oblique(self) -> PlaneWave | None:
        """Its plane wave, if that crosses periodic faces."""
        waves = (source for source in self.sources if isinstance(source, PlaneWave))
        return next((wave for wave in waves if crosses_periods(wave, self.boundary, self.dimensions)), None)

    @property
    def frequencies(self) -> set[float]:
        """All that its monitors ask for, in hertz."""
        return {frequency for monitor in self.monitors for frequency in getattr(monitor, "frequencies", ())}

    def at_frequency(self, frequency: float) -> Self:
        """One run of an `oblique` wave. It keeps the mesh, the fits and the tuning of the `whole`."""
        monitors = tuple(monitor.model_copy(update={"frequencies": (frequency,)}) for monitor in self.monitors)
        run = self.model_copy(update={"monitors": monitors})
        run._whole = Kept(self.whole)
        return run

    @property
    def whole(self) -> Self:
        """The model that it is one frequency of, or else itself."""
        return self._whole.value or self

    @property
    def has_cases(self) -> bool:
        """Whether it takes several runs: for a sweep, a scan, a radar, or an oblique wave between periodic sides."""
        return bool(self.sweep or self.scan or self.radar or (self.oblique and self.whole is self))

    @property
    def _waveforms(self) -> list[Waveform]:
        return [self.radar.pulse] if self.radar else [source.waveform for source in self.whole.sources]

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields that can be recorded."""
        if self.dimensions == 3 or self.radar:
            return FIELDS
        excited = {name for source in self.sources for mode in source.modes for name in MODES[mode]}
        if self.couples_polarizations:
            excited = set(FIELDS)
        if self.dimensions == 1:
            excited -= {"Ex", "Hx"}
        return tuple(name for name in FIELDS if name in excited)

    def is_anisotropic(self, name: str) -> bool:
        """Whether a material has principal axes that differ."""
        given = self.materials.get(name)
        return bool(given and given.principal and isinstance(self.material(name), Anisotropic))

    def _anisotropic_in(self, shape: Shape) -> list[Anisotropic]:
        plies = {(ply.material, ply.angle): ply for ply in getattr(shape, "plies", ())}
        uses = [(ply.material, ply) for ply in plies.values()] or [(n, None) for n in named_materials(shape).values()]
        found = [(self.material(name), turn_of(shape, ply)) for name, ply in uses if self.is_anisotropic(name)]
        return [material.turned(matrix) for material, matrix in found if isinstance(material, Anisotropic)]

    @property
    def couples_polarizations(self) -> bool:
        """Whether an anisotropic material turns TM into TE, in 1D or 2D."""
        if not any(material.principal for material in self.materials.values()):
            return False
        used = [material for shape in self.objects for material in self._anisotropic_in(shape)]
        couplings = [material.couples(half) for material in used for half in Half]
        if self.dimensions == 1:  # y meets z directly, or by way of x
            return any(own[1, 2] or (own[0, 1] and own[0, 2]) for own in couplings)
        return any(own[2].any() for own in couplings)

    @property
    def top_source_frequency(self) -> float:
        """The highest that any source carries, in hertz."""
        return max(waveform.top_frequency for waveform in self._waveforms)

    @property
    def top_frequency(self) -> float:
        """The highest that matters: of those that monitors ask for, and of the sources if any monitor is in time.

        It may choose the mesh and decide a warning. No coefficient may depend on it.
        """
        top = self.top_source_frequency
        recording = [*self.whole.monitors, *(source for source in self.sources if hasattr(source, "frequencies"))]
        return max((max(getattr(part, "frequencies", [top])) for part in recording), default=top)

    @property
    def typical_frequency(self) -> float:
        """Where a coefficient that holds at one frequency is tuned. It depends on the sources alone."""
        return max(map(_middle_of_band, self._waveforms))

    def material(self, name: str) -> Material | None:
        """As the solver runs it: real constants and poles. None is a perfect conductor."""
        return None if name == PEC else self.material_fit(name).material

    def material_fit(self, name: str) -> Fit:
        """How a material became poles, with the errors, notes and warnings of that fit."""
        given = self.materials.get(name) or built_in(name)
        if not given.principal:
            return self.fit_of(given)
        parts = tuple(self.material_fit(part).material for part in given.principal)
        return Fit(material=anisotropic(given, parts, self.typical_frequency))

    def fit_of(self, material: Material) -> Fit:
        """A tissue with no band of its own is fitted over that of the sources, which no monitor changes.

        Finite elements solve at any frequency whatever the waveform, and poles cost them nothing: they take it whole.
        """
        if not material.takes_band:
            return material.fit
        band = None
        if self.solver == "fdtd":
            lows, highs = zip(*(waveform.full_band for waveform in self._waveforms), strict=True)
            band = rounded_band(min(lows), max(highs))
        if (material, band) not in self._tissues.value:
            self._tissues.value[material, band] = material.fit_over(band)
        return self._tissues.value[material, band]

    def place(self, key: str) -> str:
        """A key as messages name it: with its file, if there is one."""
        return f"{self._origin.name}: {key}" if self._origin.name else key
