import pytest
from running import INF, grid, wave

import parfdtd

NASTY = "<i>a & $\\frac{$"


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """Small results with every kind of monitor, and names that must stay text."""
    folder, pulse = tmp_path_factory.mktemp("results"), parfdtd.Ricker(frequency=3e9)
    spectrum, aim = {"frequencies": [2e9, 3e9]}, {"direction": [1, 0], "polarization": [0, 0, 1], "waist": 0.02}
    flat = parfdtd.Model(
        title=NASTY,
        grid=grid(3e-3, 0.06, 0.045, refine=[{"axis": "y", "min": 0, "max": 0.01, "spacing": 2e-3}]),
        time={"stop": 1.5e-9},
        materials={NASTY: {"permittivity": 4, "conductivity": 0.1}, "=1+1": {"permittivity": 2}},
        objects=[parfdtd.Cylinder(name="rod", center=[0.01, 0], radius=0.02, material=NASTY)],
        sources=[wave([1, 0], waveform=pulse)],
        monitors=[
            parfdtd.Probe(name=NASTY, position=[0.04, 0], fields=["Ez"]),
            parfdtd.Snapshot(name="frames", times={"start": -1e-10, "stop": 3e-10, "count": 4}),
            parfdtd.Phasor(
                name="line", line={"start": [-0.03, 0], "stop": [0.04, 0], "count": 30}, fields=["Ez"], **spectrum
            ),
            parfdtd.FarField(name="far", phi={"start": 0, "stop": 360, "count": 73}, **spectrum),
            parfdtd.Phasor(name="region", min=[-INF, -INF], frequencies=[3e9], fields=["Ez"]),
            parfdtd.Absorption(name="heat", frequencies=[3e9]),
        ],
    )
    moves = [
        {"name": f"scan_{axis}", "move": "rod", "along": axis, "values": {"start": -0.012, "stop": 0.012, "count": 4}}
        for axis in "yx"
    ]
    scanned = flat.replace(
        sources=[parfdtd.Antenna(position=[-0.05, 0], waveform=pulse, **aim)],
        monitors=[parfdtd.Receiver(name="r", position=[-0.05, 0], **aim)],
        sweep=moves,
    )
    solid = parfdtd.Model(
        grid=grid(5e-3, 0.02, 0.015, 0.01),
        time={"stop": 6e-10},
        materials=flat.materials,
        objects=[parfdtd.Sphere(center=[0, 0, 0], radius=0.008, material=NASTY)],
        sources=[wave([1, 0, 0], waveform=pulse)],
        monitors=[
            parfdtd.Snapshot(name="plane", times=[0, 1e-10], min=[-INF, 0, -INF], max=[INF, 0, INF], fields=["Ez"]),
            parfdtd.FarPulse(name="pulse", directions=[[90, 0], [90, 180]]),
        ],
        sweep=[{"name": "filling", "key": "objects[0].material", "values": [NASTY, "=1+1"]}],
    )
    line = parfdtd.Model(
        grid=grid(3e-3, 0.2),
        time={"stop": 1e-9},
        sources=[wave([1], waveform=pulse)],
        monitors=[parfdtd.Snapshot(name="s", every=4e-10), parfdtd.Flux(name="f", min=[0], max=[0], **spectrum)],
    )
    models = {"flat": flat, "scanned": scanned, "solid": solid, "line": line}
    return {name: parfdtd.simulate(model, folder / f"{name}.h5").path for name, model in models.items()}
