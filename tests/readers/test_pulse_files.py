"""Pulses as spectrometers save them: long, counted, within reports, or with no times."""

import errno
import os

import h5py
import numpy as np
import pytest

from parfdtd import InputError
from parfdtd.analysis import read_pulse
from parfdtd.model.waveforms.formulas import Samples
from parfdtd.readers.pulses.record import MOST_SAMPLES

PS = np.arange(60) * 0.25
VALUES = np.round(0.4 * np.exp(-((PS - 8) ** 2)) - 0.01, 6)


def rows(form, first=0, last=None):
    return "".join(
        form.format(n=n, t=t, v=v) + "\n" for n, (t, v) in list(enumerate(zip(PS, VALUES, strict=True)))[first:last]
    )


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        (tmp_path / "p.csv").write_text(content, encoding="utf-8")
        return Samples(file=tmp_path / "p.csv", **keys).pulse.record

    return read


REPORT = (
    "Report\nHorizontal axis:,Time [psec]\n\nNum,Type,Name,Parameters\n1,1,Time Domain [V],\n\nThickness [mm],0.2\n"
)
UNIT, STEP = {"time_unit": "ps"}, {"time_step": "250 fs"}


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("Index, XAxis, Result\n" + rows("{n},{t},{v}"), {"column": "Result", **UNIT}),
        (",x,y\n" + rows("{n},{t},{v}"), UNIT),
        ("Sample #,x,y\n" + rows("{n},{t},{v}"), UNIT),
        ("Time index,Delay (ps),y\n" + rows("{n},{t},{v}"), {}),
        ("y,x\n" + rows("{v},{t}"), UNIT),
        ("Index,y\n" + rows("{n},{v}"), {"time_unit": "0.25 ps"}),
        (REPORT + "Index, XAxis, Result\n" + rows("{n},{t},{v}"), {}),
        ("2020 03 02 10 00\n60 0.25\nTime/ps Signal\n" + rows("{t} {v}"), {}),
        ("Start,Stop\n0,14.75\n# Time (ps),Signal\n" + rows("{t},{v}"), {}),
        ("Time (ps),Signal\n" + rows("{t},{v}") + "Frequency (THz),Size\n" + 2 * rows("{n},1"), {}),
        ("Time (ps),Signal\n" + rows("{t},{v}") + "Min,Max\n-0.01,0.39\n", {}),
        (rows("{v}"), STEP),
        ("Averages: 100\nSignal (nA)\n" + rows("{v}").replace(".", ","), STEP),
        ("60\n" + rows("{v}"), STEP),
        ("Points\n60\nSignal\n" + rows("{v},"), STEP),
        ("Index,Signal\n" + rows("{n},{v}"), STEP),
        (rows("{n}\t{v}"), STEP),
        ("Sample;Reference\n" + rows("1;{v}"), STEP),
        ("Signal,Remark\n" + rows("{v},good"), STEP),
        ("Index,Time (ps),Signal\n" + rows("{n},{t},{v}") + "Total,442.5,2.2\nMean,7.4,0.04\n", {}),
        ("Time (ps),Signal,Remark\n" + rows("{t},{v},"), {}),
    ],
    ids=range(21),
)
def test_forms(read, content, keys):
    record = read(content, **keys)
    assert record.time / 1e-12 == pytest.approx(PS) and record.values == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (rows("{n},{t},{v}"), {"column": 3, **UNIT}, "row's number.*set time_column"),
        ("Index,Signal\n" + rows("{n},{v}"), UNIT, "row's number is not one.*time_step"),
        ("Signal\n" + rows("{v}"), {}, "time_step"),
        ("t/ps,Signal\n" + rows("{t},{v}"), STEP, "holds times already"),
        (rows("{v}"), STEP | UNIT, "keep one"),
        (rows("{v}", 0, 2) + "overload\n" + rows("{v}", 3), STEP, "line 3.*not a row"),
        (rows("{v}", 0, 58) + "overload\n" + rows("{v}", 59), STEP, "line 59.*not a row"),
        ("t/ps,E\n" + rows("{t},{v}", 0, 2) + "--,--\n" + rows("{t},{v}", 3), UNIT, "line 4.*not a row"),
        ("t/ps,E\n" + rows("{t},{v}") + "Scan 2\nt/ps,E\n" + rows("{t},{v}"), {}, "line 62.*one set"),
        ('Time (ps),Signal\n0,0\n1,999\n2,"1,500"\n3,500\n4,10\n', {}, "line 4: signal = '1,500'.*thousands"),
        ("Time (ps),Signal\n0,0\n1,999\n2,1,500\n3,500\n4,10\n", UNIT, "line 4.*thousands"),
        ("t/ps E\n0 0\n1 999\n2 1 500\n3 500\n4 10\n", UNIT, "line 4.*thousands"),
        ("Index,Time (ps),Signal\n" + rows("{n},{t},"), {}, "none of.*is a signal"),
        ("Signal\n#DIV/0!\n" + rows("{v}", 1), STEP, "line 2.*give a number"),
        ("Index,Signal\n" + rows("{n},{v}", 0, 9) + rows("{n},{v}", 10), STEP, "rows may be missing"),
    ],
    ids=range(15),
)
def test_refusals(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


@pytest.mark.parametrize(
    "cells",
    [["0.5", "999.0", '"1,500.0"'], ["0,5", "999", "1.500,0"], ["0.5", "999", "1 500"], ["0,5", "999", "1\xa0500"]],
)
def test_thousands(read, cells):
    assert list(read("t/ps\tE\n" + "".join(f"{n}\t{cell}\n" for n, cell in enumerate([*cells, 0]))).values) == [
        0.5,
        999,
        1500,
        0,
    ]


def test_a_gap_among_samples_without_times(read, caplog):
    read(rows("{v}\n"), **STEP)
    assert not caplog.text
    read(rows("{v}", 0, 9) + "\n" + rows("{v}", 10), **STEP)
    assert "line 10: it has no sample" in caplog.text


def test_rows_that_are_missing_are_timed_by_their_numbers(read):
    content = "Index,Signal\n" + rows("{n},{v}", 0, 9) + rows("{n},{v}", 10)
    assert read(content, time_column=1, time_unit="250 fs").time / 1e-12 == pytest.approx(np.delete(PS, 9))


def test_values_at_a_step(tmp_path):
    (path := tmp_path / "p.txt").write_text(rows("{v}"))
    assert read_pulse(path, **STEP).time.values / 1e-12 == pytest.approx(PS)
    assert Samples(values=VALUES, time_step="250 fs") == Samples(values=VALUES, time_step=2.5e-13)
    assert Samples(values=VALUES, time_step="250 fs", baseline=0)(PS * 1e-12) == pytest.approx(VALUES, abs=1e-9)


def test_an_asynchronous_scan(tmp_path):
    time = np.arange(2**17) * 0.002
    u = ((time - 33) / 0.4) ** 2
    lines = map("{:.6g},{:.6g}\n".format, time.tolist(), (0.4 * (1 - 2 * u) * np.exp(-u)).tolist())
    (path := tmp_path / "long.csv").write_text("Time (ps),Field\n" + "".join(lines))
    pulse = Samples(file=path)
    assert len(pulse.pulse.time) == 2**17 and pulse.below(2e13)(33e-12) == pytest.approx(0.4, rel=1e-4)


def test_too_many_samples(tmp_path):
    with h5py.File(path := tmp_path / "a.thz", "w") as file:
        file.create_dataset("scan/ds1", (MOST_SAMPLES + 1, 2), float)
    with pytest.raises(InputError, match="at most 2,500,000"):
        read_pulse(path)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_already(tmp_path, mode):
    with h5py.File(path := tmp_path / "a.thz", "w", userblock_size=1024) as file:
        file["scan/ds1"], file["bare/ds1"] = np.c_[PS, VALUES], VALUES
    with h5py.File(path, mode) as file:
        assert read_pulse(path, "scan").values == pytest.approx(file["scan/ds1"][:, 1])
        assert Samples(file=path, measurement="bare", **STEP).pulse.time / 1e-12 == pytest.approx(PS)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, 524])
def test_a_file_system_without_locks(tmp_path, monkeypatch, number):
    with h5py.File(path := tmp_path / "a.thz", "w") as file:
        file["scan/ds1"] = np.c_[PS, VALUES]
    real_init = h5py.File.__init__

    def refuse(*_):
        raise OSError(number, "no locks")

    def init(self, name, *arguments, **keys):
        if isinstance(name, str | os.PathLike) and keys.get("locking") is not False:
            refuse()
        real_init(self, name, *arguments, **keys)

    monkeypatch.setattr(h5py.File, "__init__", init)
    monkeypatch.setattr(h5py, "is_hdf5", refuse)
    assert read_pulse(path).values == pytest.approx(VALUES)
