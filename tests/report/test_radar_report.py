"""A radar's report and table, and the measurements that it reads."""

import csv
import re

import numpy as np
import pytest
from running import grid

import parfdtd
from parfdtd.cli.main import main
from parfdtd.constants import C0
from parfdtd.readers.cuts import read_cut
from parfdtd.report.gallery import layout_of
from parfdtd.report.layout import lay_out
from parfdtd.report.radar import plot_measurements, plot_monostatic, sector_table
from parfdtd.report.target import target_figure


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    looks = {"frequencies": np.linspace(0.6, 1, 5) * C0, "phi": np.arange(40, 75, 5)}
    model = parfdtd.Model(
        grid=grid(0.05, (0, 0.4), (-0.3, 0.1)),
        boundary={"pml_cells": 6},
        objects=[parfdtd.Cylinder(center=[0.2, -0.1], radius=0.1, material="pec")],
        monitors=[parfdtd.Monostatic(name="cut", **looks)],
    )
    with parfdtd.simulate(model, tmp_path_factory.mktemp("radar") / "r.h5").open() as own:
        yield own


def test_the_cuts_are_labelled_and_the_image_is_bright_on_the_side_that_the_radar_sees(result):
    plots = {plot.title: plot.figure for plot in plot_monostatic(result["cut"], layout_of(result))}
    cut = plots["scattering width, 299.8 MHz"]
    assert [text.get_text() for text in cut.legends[0].texts] == ["VV", "HH"]
    np.testing.assert_allclose(cut.axes[0].lines[1].get_ydata(), 10 * np.log10(result["cut"].rcs_hh[-1, 0]))
    assert "HH over phi and frequency" in plots
    (image,) = plots["ISAR image"].axes[0].collections
    brightest = image.get_coordinates()[np.unravel_index(image.get_array().argmax(), image.get_array().shape)]
    assert np.linalg.norm(brightest - [0.25, -0.02]) < 0.1
    assert sector_table(result["cut"])[1] == ["VV, 179.9 MHz", f"{10 * np.log10(result['cut'].rcs_vv[0].mean()):.1f}"]


def test_a_measurement_is_compared_in_the_suites_measure_and_the_table_has_decibels(result, tmp_path):
    (path,) = [path for path in parfdtd.export(result, "csv", tmp_path) if path.name == "cut.csv"]
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))[-7:]
    lines = [
        f"{C0};90;{row['phi (degree)']};{float(row['rcs_hh (dB re 1 m)']) + 0.5 * (-1) ** n}"
        for n, row in enumerate(rows)
    ]
    (tmp_path / "m.txt").write_text("\n".join(["f (Hz);theta;phi;RCS (dB)", *lines[::-1]]).replace(".", ","))
    (plot,) = plot_measurements(result["cut"], {"hh": read_cut(tmp_path / "m.txt")})
    assert "differ by 0.50 dB on average over 7 angles" in plot.note


@pytest.mark.parametrize(
    ("pair", "text", "message"),
    [
        ("vv", "1 2 3\n4 5 6", "it has 3 columns"),
        ("vv", "phi,RCS (m^2)\n40,0.1\n50,0.2", "heads the column of level"),
        ("vv", "f (Hz),phi,theta,dBsm\n3e8,40,90,1", "heads the column of theta"),
        ("v", "40 1\n50 2", "name the polarization"),
    ],
)
def test_a_measurement_that_could_be_misread_is_refused(result, pair, text, message, tmp_path, capsys):
    (tmp_path / "m.txt").write_text(text)
    words = ["report", str(result.path), "-o", str(tmp_path / "r.html"), "--measured", f"{pair}={tmp_path / 'm.txt'}"]
    assert main(words) == 2 and message in capsys.readouterr().err


def test_a_measurement_of_another_cut_is_refused(result, tmp_path):
    for text, message in ("40 1\n50 2", "several cuts"), ("0.3 90 40 1\n0.3 90 50 2", "frequencies in Hz"):
        (tmp_path / "m.txt").write_text(text)
        with pytest.raises(parfdtd.InputError, match=message):
            list(plot_measurements(result["cut"], {"vv": read_cut(tmp_path / "m.txt")}))


def test_a_target_is_drawn_in_3d_with_the_radar():
    plate = parfdtd.Box(
        min=[-0.2, -0.1, -0.05], max=[0.2, 0.1, 0.05], material="pec", rotate={"about": "x", "angle": 20}
    )
    monitor = parfdtd.Monostatic(name="cut", frequencies=[C0], theta=60, phi=[10, 20])
    layout = lay_out(parfdtd.Model(grid=grid(0.05, 0.3, 0.3, 0.3), objects=[plate], monitors=[monitor]))
    figure = target_figure(layout, np.array([60]), np.array([10, 20]))
    assert figure.png() and re.search("theta = 60°, phi = 10°", figure.legends[0].texts[1].get_text())
    x, y, z = figure.axes[0].lines[0].get_data_3d()
    np.testing.assert_allclose(np.degrees([np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)]), [[10, 20], [60, 60]])
