import pickle
import random
import re

import pytest
from running import INPUTS

import parfdtd

TEXT = (INPUTS / "thz/inspection_2d.toml").read_text().replace("88.2 um", "88.2 µm")
MODELS = sorted(INPUTS.glob("**/*.toml"))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_bundled_model_passes_check_and_survives_a_round_trip(path):
    model = parfdtd.load(path)
    assert parfdtd.survey(model).cells > 0
    assert model.to_toml() == path.read_text()
    changed = model.replace(title="Another")
    assert parfdtd.loads(changed.to_toml()) == changed != model
    assert pickle.loads(pickle.dumps(model)) == model


def test_python_builds_the_same_model_as_toml():
    text = """
        grid = { x = ["-6 cm", "6 cm"], spacing = "2 mm" }
        time = { stop = "2 ns" }
        materials.fat = { permittivity = 5.51 }
        objects = [{ shape = "box", min = [0], max = [inf], material = "fat" }]
        monitors = [{ type = "snapshot", name = "s", times = { start = 0, stop = "1 ns", count = 3 } }]
        [[sources]]
        type = "current"
        position = ["-1 cm"]
        polarization = [0, 0, 1]
        waveform = { type = "gaussian", width = "0.2 ns" }
    """
    assert parfdtd.loads(text) == parfdtd.Model(
        grid=parfdtd.Grid(x=(-0.06, 0.06), spacing=2e-3),
        time=parfdtd.Time(stop=2e-9),
        materials={"fat": parfdtd.Material(permittivity=5.51)},
        objects=[parfdtd.Box(min=[0], max=[float("inf")], material="fat")],
        sources=[parfdtd.Current(position=[-0.01], polarization=[0, 0, 1], waveform=parfdtd.Gaussian(width=2e-10))],
        monitors=[parfdtd.Snapshot(name="s", times=[0, 5e-10, 1e-9])],
    )


def test_a_model_cannot_be_changed():
    model = parfdtd.loads(TEXT)
    with pytest.raises(ValueError, match="frozen"):
        model.grid.spacing = 1
    with pytest.raises(TypeError, match="replace"):
        model.materials["pmma"] = parfdtd.Material()
    assert "Copied" in model.model_copy(update={"title": "Copied"}).to_toml()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_is_read_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "m.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert parfdtd.load(tmp_path / "m.toml") == parfdtd.loads(TEXT)


def test_a_line_from_another_editor_spoils_no_other(tmp_path, caplog):
    (tmp_path / "m.toml").write_bytes("# 20 °C\n".encode("cp1252") + TEXT.encode())
    assert parfdtd.load(tmp_path / "m.toml") == parfdtd.loads(TEXT)
    assert not caplog.records


def test_another_code_page_gets_a_warning(tmp_path, caplog):
    (tmp_path / "m.toml").write_bytes(f"# Пластина\n{TEXT}".encode("cp1251"))
    assert parfdtd.load(tmp_path / "m.toml") == parfdtd.loads(TEXT)
    assert "save it as UTF-8" in caplog.text


def test_a_windows_path_is_found_or_explained(tmp_path):
    (tmp_path / "data").mkdir()
    (path := tmp_path / "data/trace.csv").write_text("t (ps),E\n0,0\n1,1\n2,-1\n3,0\n")
    text = re.sub("waveform = .*", lambda _: r"""waveform = { type = "samples", file = 'data\trace.csv' }""", TEXT)
    assert parfdtd.loads(text, folder=tmp_path).sources[0].waveform.file == str(path)
    with pytest.raises(parfdtd.InputError, match=r"waveform.file = .*a backslash starts a special character"):
        parfdtd.loads(text.replace("'", '"'), folder=tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a." * 10**5 + b"b = 1", "nested"),
        (b"a = " + b"9" * 5000, "digits"),
        (b"\x89HDF\r\n\x1a\n\0\0", "not a text file"),
        (b"#" * 2**25, "limit"),
        (b"a=" + b"[" * 10**5, "nested"),
    ],
    ids=["dotted", "long", "binary", "huge", "deep"],
)
def test_what_is_no_model_is_refused(tmp_path, content, message):
    (tmp_path / "m.toml").write_bytes(content)
    with pytest.raises(parfdtd.InputError, match=message):
        parfdtd.load(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"147 fs"', '"147 m"', "time.step = '147 m': 'm' does not convert to s"),
        ('"147 fs"', "147 fs", "in 'step = 147 fs'"),
        ('"147 fs"', '"250 fs"', "time.step = 250 fs: this grid is unstable above 161.7 fs"),
        ("radius =", "raduis =", "objects[0].raduis = '13.25 mm': there is no such key; did you mean 'radius'?"),
        ('"box"', '"bxo"', "objects[1].shape = 'bxo': did you mean 'box'?"),
        ('= "pmma"', '= "pma"', "objects[1].material = 'pma': it is not defined under [materials]; did you mean"),
        ("2.56", "nan", "materials.pmma.permittivity = nan"),
        ("2.56", "8.85e-12", "give the relative value"),
        ('"22 mm"', '"2 mm"', "objects[0].thickness = 0.002: the faces need at least 20.03 mm"),
        ('"1 mA"', '"1 V"', "sources[0].amplitude = '1 V'"),
        ('"0.136 THz"', "-1", "sources[0].waveform.frequency = -1: it must be greater than zero"),
        ('["10 mm", 0]', '["10 m", 0]', "sources[0].position = [10.0, 0.0]: it is outside the grid"),
        ('["10 mm", 0]', "[0, 0, 0]", "one coordinate for each"),
        ("[0, 0, 1]", "[0, 1, 1]", "a TM grid has E along z"),
        ('["Ez"]', '["Hz"]', "monitors[0].fields = ['Hz']"),
        ('"ascan"', '"a/b"', "monitors[0].name = 'a/b'"),
        ('"ascan"', '"snapshots"', "monitors[1].name = 'snapshots': an earlier monitor"),
        ('"400 ps"', '"4 ns"', "monitors[1].times = 4 ns: the run ends at"),
        ("steps = 6000", "", "time: give stop or steps"),
        ("steps = 6000", "stop = 1", "time.stop = 1 s"),
        ("[time]", '[boundary]\nx_min = "periodic"\n[time]', "boundary.x_min = 'periodic': both x faces"),
        ("88.2 µm", "88.2 pm", "grid.spacing"),
        (
            "0.136 THz",
            "0.136 thz",
            "'0.136 thz': 'thz' does not convert to Hz; letter case matters, so did you mean 'THz'",
        ),
        ("permittivity = 2.56", "epsilon = 2.56", "pmma.epsilon = 2.56: there is no such key; did you mean 'permittiv"),
        ('shape = "box"', "", 'objects[1].shape is missing; add it, like shape = "box"'),
        ('type = "ricker",', "", 'sources[0].waveform.type is missing; add it, like type = "gaussian"'),
        ('"TM"', '"TEM"', "grid.mode = 'TEM': did you mean"),
        ("[0, 0, 1]", '"z"', "sources[0].polarization = 'z': give three components"),
        ("[[sources]]", "[sources]", "head each entry with [[sources]]"),
        ("[time]", '[time]\nsolver = "fem"', "time.solver = 'fem': there is no such key; move it to the top"),
        ("[time]", "[boundary]\npml_cells = 0\n[time]", "boundary.pml_cells = 0: give a whole number from 1 to 1,000"),
        ("2.56", "2,56", "write a number with a decimal point"),
        ('"147 fs"', "“147 fs”", "use straight quotes"),
        ("step =", "step =\xa0", "a space that is not a plain one"),
        ("steps = 6000", "steps = 6000\nsteps = 1", "in 'steps = 1'; it is given twice"),
        ("steps = 6000", "steps: 6000", "put = between"),
    ],
)
def test_a_mistake_is_named_with_its_file_key_and_value(old, new, message):
    with pytest.raises(parfdtd.InputError, match=f"(?s)^m.toml:.*{re.escape(message)}"):
        parfdtd.survey(parfdtd.loads(TEXT.replace(old, new), "m.toml"))


def test_a_mistake_in_python_is_an_input_error():
    with pytest.raises(parfdtd.InputError, match="Sphere: radius = -1: it must be greater than zero"):
        parfdtd.Sphere(center=[0, 0, 0], radius=-1, material="air")


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_mutated_model_is_surveyed_or_refused(path):
    text, chance, refused = path.read_text(), random.Random(path.stem), 0
    values = list(
        re.finditer(r'(?<=[ \[])("[^"\n]*"|-?\d[\d.e-]*|-?inf)', re.sub("#.*", lambda m: "#" * len(m[0]), text))
    )
    wrong = ["0", "-1", "1e-30", "1e30", "inf", "nan", "true", '""', '"x"', "[]", "[[1]]", "{}", '"1 kg"', "1979-05-27"]
    for value in chance.choices(values, k=40):
        try:
            parfdtd.survey(parfdtd.loads(text[: value.start()] + chance.choice(wrong) + text[value.end() :]))
        except parfdtd.InputError:
            refused += 1
    assert refused > 20


def test_written_text_has_no_defaults_and_keeps_short_lists_on_a_line():
    model = parfdtd.Model(
        grid={"x": [0, 1], "spacing": 0.01, "precision": "single"},
        boundary={"all": "pml"},
        time={"steps": 1},
        materials={"plain one": {}, "lossy": {"permittivity": "4 - 1j", "frequency": 1e9}},
        sources=[parfdtd.Current(position=[0.5], polarization=[0, 0, 1], waveform=parfdtd.Ricker(frequency=1e9))],
        monitors=[parfdtd.Phasor(name='a "b"', points=[[0.2]], frequencies={"start": 1e8, "stop": 1e9, "count": 40})],
    )
    text = model.to_toml()
    assert parfdtd.loads(text) == model
    assert text.startswith("[grid]\nx = [0.0, 1.0]\nspacing = [0.01]\n\n[time]\nsteps = 1\n")
    assert '[[sources]]\ntype = "current"\nwaveform = { type = "ricker", frequency = 1000000000.0 }\n' in text
    assert not [word for word in ("boundary", "amplitude", "stride", "permeability", "sweep") if word in text]
    assert max(map(len, text.splitlines())) <= 120
    assert len(text.splitlines()) < 40
