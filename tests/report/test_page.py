import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import parfdtd
from parfdtd.cli.main import main
from parfdtd.report.scene import plot_scene


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pictures, self.text = set(), {}, []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            data = base64.b64decode(dict(attributes)["src"].partition(";base64,")[2], validate=True)
            self.pictures[len(self.pictures), dict(attributes)["alt"]] = Image.open(io.BytesIO(data))

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.parametrize(
    ("name", "captions"),
    [
        ("flat", ["The scene", "Ez and its spectrum", "Animation", "scattering width", "power_density"]),
        ("scanned", ["B-scan", "C-scan"]),
        ("solid", ["E_theta and its spectrum", "Ez, at filling = =1+1, y = 0 m"]),
        ("line", ["Animation", "power, transmittance"]),
    ],
)
def test_a_page_has_the_plots_that_suit_its_result_and_names_stay_text(name, captions, results, tmp_path):
    assert main(["report", str(results[name]), "-o", str(tmp_path / "r.html")]) == 0
    page = Page(tmp_path / "r.html")
    for caption in captions:
        assert any(alt.startswith(caption) for _, alt in page.pictures), caption
    assert all(picture.n_frames >= 3 for (_, alt), picture in page.pictures.items() if alt == "Animation")
    assert not page.tags & {"i", "script", "link"}
    assert ("<i>a & $\\frac{$" in page.text) == (name in ("flat", "scanned"))


def test_python_gets_the_same_plots_with_the_data_in_sensible_units(results):
    with parfdtd.open(results["flat"]) as result:
        axes = parfdtd.plots(result)["line: Ez"].axes[0]
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("x (mm)", "|Ez| (V/m)")
        np.testing.assert_allclose(axes.lines[1].get_ydata(), abs(result["line"].Ez[1]))
        np.testing.assert_allclose(axes.lines[1].get_xdata(), 1e3 * result["line"].position[:, 0])


def test_a_paused_run_is_drawn_as_far_as_it_came_and_says_so(results, tmp_path):
    with parfdtd.open(results["line"]) as result:
        model = parfdtd.loads(result.attrs["model"])
    model = model.replace(time={"steps": 10**5}, monitors=[*model.monitors, parfdtd.Probe(name="p", position=[0])])
    with pytest.raises(parfdtd.Paused):
        parfdtd.simulate(model, tmp_path / "r.h5", max_wall_time=0)
    parfdtd.write_report(tmp_path / "r.h5", tmp_path / "r.html")
    assert any("incomplete: its run is paused" in text for text in Page(tmp_path / "r.html").text)


def test_a_report_replaces_only_a_report(results, tmp_path):
    (mine := tmp_path / "mine.html").write_text("precious")
    with pytest.raises(parfdtd.InputError, match="left as it is"):
        parfdtd.write_report(results["line"], mine)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_titles_stay_for_lone_values_and_for_cases_with_steps_of_their_own(results, tmp_path):
    with parfdtd.open(results["flat"]) as result:
        model, once = parfdtd.loads(result.attrs["model"]), {"frequencies": [3e9]}
    monitors = [
        parfdtd.FarField(name="far", phi=[180], **once),
        parfdtd.Phasor(name="point", points=[[0, 0]], fields=["Ez"], **once),
        parfdtd.Phasor(name="box", min=[0, 0], max=[0, 0], fields=["Ez"], **once),
    ]
    titles = parfdtd.plots(parfdtd.simulate(model.replace(monitors=monitors), tmp_path / "a.h5").path).keys()
    assert {"far: scattering width", "point: Ez"} <= titles
    assert any(title.startswith("box: Ez") for title in titles)
    sweep = [{"name": "courant", "key": "time.courant", "values": [0.8, 0.9]}]
    swept = parfdtd.simulate(model.replace(monitors=model.monitors[:1], sweep=sweep), tmp_path / "b.h5")
    assert any(title.endswith(": Ez and its spectrum, at courant = 0.9") for title in parfdtd.plots(swept.path))


def test_no_picture_or_report_replaces_a_file_that_the_model_reads(tmp_path):
    (pulse := tmp_path / "pulse.png").write_text(text := "t/ps,E\n0,0\n100,1\n200,-1\n300,0\n400,0\n")
    source = parfdtd.Current(position=[0], polarization=[0, 0, 1], waveform={"type": "samples", "file": pulse})
    probe = parfdtd.Probe(name="p", position=[0])
    grid = {"x": [-0.01, 0.01], "spacing": 1e-3}
    model = parfdtd.Model(grid=grid, time={"steps": 20}, sources=[source], monitors=[probe])
    result = parfdtd.simulate(model, tmp_path / "r.h5").path
    for write, given, output in [
        (plot_scene, model, pulse),
        (plot_scene, model, tmp_path / "pulse"),
        (parfdtd.write_report, result, pulse),
    ]:
        with pytest.raises(parfdtd.InputError, match=r"would replace the file that the model reads as sources\[0\]"):
            write(given, output)
    assert pulse.read_text() == text

    for spoil, blamed in (lambda: pulse.write_text("nonsense"), False), (pulse.unlink, True):
        spoil()
        parfdtd.write_report(result, tmp_path / "r.html")
        page = (tmp_path / "r.html").read_text()
        assert "not drawn" in page
        assert ("beside the result" in page) == blamed


def test_a_run_that_paused_before_its_first_frame_has_a_page(tmp_path):
    from run.scenes import small

    model = small(monitors=[parfdtd.Snapshot(name="late", times=[2e-8])], time={"stop": 3e-8})
    with pytest.raises(parfdtd.Paused):
        parfdtd.simulate(model, tmp_path / "r.h5", max_wall_time=0)
    with pytest.warns(UserWarning, match="incomplete"), parfdtd.open(tmp_path / "r.h5") as result:
        parfdtd.write_report(result, tmp_path / "r.html")
    assert "paused" in (tmp_path / "r.html").read_text("utf-8")
