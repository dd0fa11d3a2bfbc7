"""Small models that use every feature, for tests that a run does not depend on how it is carried out."""

import os
import signal
import sys

import numpy as np
import pytest
from running import INF, current, grid, probes, wave

import parfdtd


def mixed(dimensions, boundary):
    def at(*point):
        return list(point[:dimensions])

    ball = {3: parfdtd.Sphere, 2: parfdtd.Cylinder}.get(dimensions)
    objects = [parfdtd.Box(min=at(0.0113, -INF, 0.004), max=at(INF, 0.0021, INF), material="wet")]
    if ball:
        objects += [
            ball(center=at(0, 0.003, 0), radius=0.014, material="ferrite"),
            ball(center=at(-0.012, -0.01, 0.006), radius=0.008, material="pec"),
        ]
    return parfdtd.Model(
        grid=grid(3e-3, *at(0.033, 0.0195, 0.0165)),
        boundary={"pml_cells": 4, **boundary},
        time={"steps": 130},
        materials={"wet": {"permittivity": 4, "conductivity": 0.5}, "ferrite": {"permittivity": 2, "permeability": 2}},
        objects=objects,
        sources=[current(at(0.0004, 0.0017, -0.001), (int(dimensions > 1), 2, 3), parfdtd.Ricker(frequency=8e9))],
        monitors=[
            *probes(at(0.001, -0.001, 0.001), at(0.0325, 0.019, -0.016), at(-0.0111, 0.0071, 0.0052)),
            parfdtd.Snapshot(name="whole", every=1.3e-10),
            parfdtd.Snapshot(name="part", times=[2e-10], min=at(0.02, 0.001, -1), max=at(1, 0.001, 1), stride=2),
        ],
    )


def scattering(dimensions, boundary, direction, polarization):
    model = mixed(dimensions, boundary)
    theta, pulse = [20, 110] if dimensions == 3 else None, model.sources[0].waveform
    monitors = [
        parfdtd.FarField(name="far", frequencies=[4e9, 8e9], theta=theta, phi=[10, 200]),
        parfdtd.Phasor(name="points", frequencies=[5e9], points=[[0.001] * dimensions, [0.015] * dimensions]),
        parfdtd.Phasor(name="region", frequencies=[5e9, 6e9], min=[0] * dimensions, stride=2),
        *[parfdtd.FarPulse(name="pulse", directions=[[30, 40]])] * (dimensions == 3),
    ]
    sources = [wave(direction, polarization, pulse)]
    return model.replace(objects=model.objects[1:], sources=sources, monitors=[*model.monitors, *monitors])


def layered(direction):
    """Thin features across the seams, on a graded grid, with dispersion and every other source and monitor."""
    model = scattering(3, {}, [1, -1, -4], [1, 1, 0])
    layers = [{"material": "skin", "thickness": 4e-4}, {"material": "wet", "thickness": 7e-4}]
    oblique = {"path": [[-0.017, -0.009, 0], [-0.009, 0.006, 0]], "width": 2e-4}
    cracks = [
        {"center": [0.001, 0.004, 0], "width": 5e-4, "along": "x", "length": 0.031},
        {"center": [-0.0102, -0.006, 0], "width": 4e-3, "along": "y", "length": 0.008, "depth": 5e-4},
    ]
    aim = {"direction": direction, "polarization": [0, 1, 0]}
    driven = {"waveform": model.sources[0].waveform, "waist": 4e-3, **aim}
    return model.replace(
        grid=grid(
            3e-3, 0.033, 0.0195, (-0.018, 0.015), refine=[{"axis": "x", "min": 0.021, "max": 0.027, "spacing": 2e-3}]
        ),
        time={"stop": 3e-10},
        materials={**model.materials, "skin": {"permittivity": 3, "debye": [{"delta": 5, "tau": 2e-11}]}},
        objects=[
            parfdtd.Coating(
                min=[-0.02, -0.013, 0], max=[0.025, 0.011, 0], side="+z", layers=layers, cracks=[*cracks, oblique]
            ),
            parfdtd.Sheet(min=[-0.022, -0.01, -0.008], max=[0.01, 0.01, -0.008], layers=layers),
        ],
        sources=[
            *model.sources,
            parfdtd.Antenna(position=[-0.011, 0, 0.0105], **driven),
            parfdtd.Beam(focus=[0.008, 0, 0.006], distance=0.004, **driven),
        ],
        monitors=[
            *model.monitors,
            parfdtd.Probe(name="crack", position=[0.0005, 0.004, 0.0011]),
            parfdtd.Receiver(name="receiver", position=[0, 0, 0.01], diameter=0.02, **aim),
            parfdtd.Flux(name="flux", frequencies=[6e9], min=[-0.03, -0.015, 0.006], max=[0.03, 0.015, 0.006]),
            parfdtd.Absorption(name="heat", frequencies=[6e9], min=[-0.02, -0.01, -0.01], max=[0.02, 0.01, 0.005]),
        ],
    )


def at_order_8(model):
    return model.replace(grid=model.grid.replace(order=8))


def heated(boundary):
    """Metal and loss in and around a flux box, with the SAR and a receiver, in both polarizations."""
    model = mixed(2, boundary)
    box = {"frequencies": [5e9, 9e9], "min": [-0.0131, -0.018], "max": [0.0207, 0.011]}
    return model.replace(
        materials={**model.materials, "wet": {"permittivity": 4, "conductivity": 0.5, "density": 1000}},
        monitors=[
            *model.monitors,
            parfdtd.Flux(name="flux", **box),
            parfdtd.Absorption(name="heat", **box),
            parfdtd.Receiver(name="in", position=[-0.024, 0.008], waist=6e-3, direction=[1, 0], polarization=[0, 1, 1]),
        ],
    )


def foiled(dimensions, boundary):
    """Split cells across the seams: a slotted plate, a shell, and an endless foil in the loss and the CPML."""
    model = mixed(dimensions, boundary)
    ball = {3: parfdtd.Sphere, 2: parfdtd.Cylinder}[dimensions]
    turn = {"about": [1, 2, 3] if dimensions == 3 else "z", "angle": 37}
    path = [[-0.015, 0.002, -0.006], [0.004, 0.002, 0.003], [0.035, 0.002, -0.002]]
    slot = {"width": 3e-4, **({"path": path} if dimensions == 3 else {"center": path[1][:2]})}
    objects = [
        model.objects[0],
        parfdtd.Box(
            min=[-0.02, 0.002, -0.01][:dimensions],
            max=[0.03, 0.002, 0.008][:dimensions],
            material="pec",
            rotate=turn,
            slots=[slot],
        ),
        ball(center=[-0.012, -0.011, 0.006][:dimensions], radius=0.008, material="air", layers=[{"material": "pec"}]),
        parfdtd.Box(min=[0.0161, -INF, -INF][:dimensions], max=[0.0163, -0.002, INF][:dimensions], material="pec"),
    ]
    by_shell = [[-0.0119, -0.0193, 0.0063][:dimensions], [-0.0201, -0.0105, 0.0058][:dimensions]]
    monitors = [
        parfdtd.Phasor(name="points", frequencies=[5e9], points=by_shell),
        parfdtd.Flux(name="flux", frequencies=[5e9], min=[-0.013] * dimensions, max=[0.009] * dimensions),
    ]
    return model.replace(objects=objects, monitors=[*model.monitors, *monitors])


def filmed():
    """A magnetic shell and a turned resistive sheet across the seams, with a current and a probe in their layers."""
    model = heated({"y": "periodic"})
    paint = {"permittivity": 4, "conductivity": 0.5, "permeability": 2}
    card = [{"material": "card", "thickness": 1e-5}]
    return model.replace(
        materials={**model.materials, "paint": paint, "card": {"conductivity": 500}},
        objects=[
            model.objects[2],
            parfdtd.Cylinder(
                center=[0.0004, 0.0122], radius=0.01, material="air", layers=[{"material": "paint", "thickness": 1e-3}]
            ),
            parfdtd.Sheet(min=[-0.025, -0.002], max=[0.03, -0.002], layers=card, rotate={"angle": 24}),
        ],
    )


def radiating():
    """In a corner between walls, which keeps small the grid that a far field needs at high order."""
    pulse = parfdtd.Ricker(frequency=8e9)
    return parfdtd.Model(
        grid=grid(3e-3, (0, 0.018), (0, 0.015), (0, 0.012)),
        boundary={"pml_cells": 4, "x_min": "pec", "y_min": "pmc", "z_min": "pmc"},
        time={"stop": 1.5e-10},
        materials={"glass": {"permittivity": 2.5}},
        objects=[parfdtd.Sphere(center=[0.004, 0.002, 0.001], radius=0.007, material="glass")],
        sources=[current([0.0104, 0.0047, 0.002], (1, 2, 3), pulse)],
        monitors=[
            *probes([0.001, 0.011, 0.007]),
            parfdtd.Snapshot(name="whole", every=7e-11),
            parfdtd.FarField(name="far", frequencies=[8e9], theta=[20, 70], phi=[10]),
            parfdtd.FarPulse(name="pulse", directions=[[30, 40]]),
            parfdtd.Phasor(name="points", frequencies=[5e9], points=[[0.001] * 3, [0.011] * 3]),
            parfdtd.Phasor(name="region", frequencies=[5e9], min=[0] * 3, stride=2),
        ],
    )


def wired():
    """Wires that branch, lie in a wall, and cross the seams, a lossy ball and a foil, with each kind of feed."""
    model = mixed(3, {"x": "periodic", "z_min": "pmc"})
    pulse = model.sources[0].waveform
    corners = np.array([[-0.025, -0.012, -0.0165], [0.004, 0.013, 0.009], [0.041, -0.009, 0.002]])
    rod = {"radius": 2e-4, "material": "carbon"}
    port = {"waveform": pulse, "frequencies": [5e9, 8e9]}
    return model.replace(
        materials={**model.materials, "carbon": {"conductivity": 1e4}},
        objects=[
            parfdtd.Sphere(center=[0, 0.003, 0], radius=0.012, material="wet"),
            parfdtd.Box(min=[0.01, -0.01, -0.005], max=[0.01, 0.018, 0.014], material="pec", rotate={"angle": 10}),
            parfdtd.Wire(path=corners, **rod),
            parfdtd.Wire(path=[corners[:2].mean(axis=0), [0.01, -0.01, -0.0165], [0.02, 0.01, -0.0165]], **rod),
        ],
        sources=[
            parfdtd.Port(name="port", position=corners[1:].mean(axis=0), polarization=corners[2] - corners[1], **port),
            parfdtd.Port(name="load", position=[0.015, 0, -0.0165], polarization=[1, 2, 0], amplitude=0, **port),
            current([0.75, 0.25] @ corners[:2], corners[1] - corners[0], pulse, amplitude=1e-5),
        ],
        monitors=[*model.monitors, parfdtd.Absorption(name="heat", frequencies=[6e9])],
    )


def coated():
    """Steel under a cracked, lossy coat, with its loss and a probe in the coat. None lies in the steel."""
    model = heated({"y": "periodic"})
    rod = parfdtd.Cylinder(
        center=[0.004, -0.003],
        radius=0.009,
        material="steel",
        layers=[{"material": "wet", "thickness": 5e-4}],
        cracks=[{"center": [0.004, 0.007], "width": 4e-4}],
    )
    return model.replace(
        materials={**model.materials, "steel": {"conductivity": 1e6}},
        objects=[rod],
        sources=[model.sources[0].replace(position=[-0.012, 0.006])],
        monitors=[*model.monitors[1:], parfdtd.Probe(name="coat", position=[0.0043, 0.0062])],
    )


def grounded():
    """An oblique wave on a film over lossy ground, whose links cross the box's sides and the far field's surface."""
    model = scattering(2, {}, [3, -4], [4, 3, 5])
    film = parfdtd.Sheet(min=[-INF, 0.0137], max=[INF, 0.0137], layers=[{"material": "card", "thickness": 1e-5}])
    return model.replace(
        materials={**model.materials, "card": {"conductivity": 5000}},
        objects=[parfdtd.Box(min=[-INF, -INF], max=[INF, 0.0021], material="wet"), film, model.objects[1]],
    )


def plied(dimensions, boundary):
    """Tilted plies, which couple every component across the seams, and a ball whose permeability is turned."""
    model = mixed(dimensions, boundary)
    box, ball, metal = model.objects
    materials = {
        "ply": {"principal": ["wet", "air", "resin"], "rotate": {"about": [1, 2, 3], "angle": 50}},
        "resin": {"permittivity": 3, "lorentz": [{"delta": 1, "frequency": 2e10, "damping": 5e9}]},
        "ferrite": {"principal": ["iron", "air", "air"], "rotate": {"angle": 20}},
        "iron": {"permeability": 2},
    }
    plies = [{"material": "ply", "thickness": 0.007, "angle": angle} for angle in (0, 45)]
    laminate = parfdtd.Laminate(min=[-0.004, *box.min[1:]], max=[0.025, INF, INF][:dimensions], plies=plies)
    return model.replace(
        materials={**model.materials, **materials},
        objects=[laminate, ball.replace(radius=0.006, material="ferrite" if dimensions == 2 else "ply"), metal],
        monitors=[*model.monitors, parfdtd.Absorption(name="heat", frequencies=[8e9])],
    )


SCENES = {
    "grounded_2d": grounded(),
    "plied_2d": plied(2, {"y": "periodic"}),
    "coated_2d": coated(),
    "wired_3d": wired(),
    "order_8_radiating_3d": at_order_8(radiating()),
    "order_8_heated_2d": at_order_8(heated({"y": "periodic"})),
    "heated_2d": heated({"y": "periodic"}),
    "filmed_2d": filmed(),
    "layered_3d": layered([1, 0, -4]),
    "scattering_3d": scattering(3, {}, [1, 2, -2], [2, 1, 2]),
    "scattering_2d": scattering(2, {"x": "mur", "y_max": "reynolds", "y_min": "pmc"}, [3, -4], [4, 3, 5]),
    "foils_3d": foiled(3, {"y": "periodic", "z_max": "pmc"}),
    "order_8_foils_2d": at_order_8(foiled(2, {})),
    "open_3d": mixed(3, {}),
    "periodic_3d": mixed(3, {"all": "periodic"}),
    "walled_3d": mixed(3, {"all": "pmc", "x_min": "pec"}),
    "open_2d": mixed(2, {}),
    "periodic_2d": mixed(2, {"all": "periodic"}),
    "open_1d": mixed(1, {}),
}


def pause(model, path, after, **keys):
    def progress(step, *_):
        if step >= after:
            os.kill(os.getpid(), signal.SIGUSR1)

    with pytest.raises(parfdtd.Paused, match="resume=True"):
        parfdtd.simulate(model, path, resume=True, progress=progress, **keys)


def small(**keys):
    source = current([0, 0], (1, 1, 1), parfdtd.Ricker(frequency=8e9))
    monitors = [
        *probes([0.01, 0]),
        parfdtd.Snapshot(name="s", every=1e-10),
        parfdtd.FarField(name="far", frequencies=[8e9], phi=[0]),
    ]
    keys = {"grid": grid(3e-3, 0.03, 0.03), "time": {"steps": 200}, "sources": [source], "monitors": monitors, **keys}
    return parfdtd.Model(**keys)


def contents(path):
    with parfdtd.open(path) as result:
        return {(name, key): np.array(data[key]) for name, data in result.items() for key in data.variables}


PORT_SPECTRA = ("voltage_phasor", "current_phasor", "accepted_power", "impedance", "S11")


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        assert values.any() or values.size == 1, key
        if (
            key[0] in ("far", "points", "region", "pulse", "flux", "heat") or key[1] in PORT_SPECTRA
        ):  # sums, whose order may differ
            assert abs(found[key] - values).max() <= 1e-5 * abs(values).max(), key
        else:
            np.testing.assert_array_equal(found[key], values, err_msg=str(key))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        parfdtd.simulate(SCENES[name], f"{name}.h5")
