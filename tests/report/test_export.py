import numpy as np
import pandas as pd
import pytest

import parfdtd
from parfdtd.analysis import read_pulse
from parfdtd.cli.main import main


def test_tables_hold_the_values_with_their_units(results, tmp_path):
    assert main(["export", str(results["flat"]), "-o", str(tmp_path)]) == 0
    with parfdtd.open(results["flat"]) as result:
        far, line = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("far", "line"))
        assert list(far)[:2] == ["frequency (Hz)", "phi (degree)"]
        np.testing.assert_allclose(far["rcs (m)"], result["far"].rcs.values.ravel())
        np.testing.assert_allclose(line["Ez imaginary (V/m)"], result["line"].Ez.values.imag.ravel())
        np.testing.assert_allclose(line["x (m)"][30:], result["line"].position[:, 0])
    assert len(pd.read_csv(tmp_path / "far.totals.csv")) == 2
    assert main(["export", str(results["flat"]), "-o", str(tmp_path)]) == 2


def test_text_in_a_table_is_no_formula(results, tmp_path):
    (path,) = parfdtd.export(results["solid"], "csv", tmp_path)
    assert pd.read_csv(path)["filling"].iloc[-1] == "'=1+1"


def test_traces_go_into_a_dotthz_file_that_reads_back(results, tmp_path):
    (path,) = parfdtd.export(results["scanned"], "thz", tmp_path / "a.thz")
    with parfdtd.open(results["scanned"]) as result:
        found, expected = read_pulse(path, "r_1_2", "signal"), result["r"].signal[1, 2]
    np.testing.assert_allclose([found, found.time * 1e9], [expected, expected.time * 1e9], atol=1e-12)
    with pytest.raises(parfdtd.InputError, match="no monitor for thz"):
        parfdtd.export(results["line"], "thz", tmp_path / "b.thz")


@pytest.mark.parametrize(("name", "monitor"), [("flat", "frames"), ("solid", "plane"), ("line", "s")])
def test_vtk_reads_the_time_series(name, monitor, results, tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(parfdtd.export(results[name], "xdmf", tmp_path)[0]))
    with parfdtd.open(results[name]) as result:
        frame = result[monitor].Ez.isel(time=1, filling=0, missing_dims="ignore")
    reader.UpdateTimeStep(frame.time.item() + 1e-13)
    grid = reader.GetOutputDataObject(0)
    np.testing.assert_array_equal(vtk_to_numpy(grid.GetPointData().GetArray("Ez")), frame.values.T.ravel())
    for axis in frame.dims:
        np.testing.assert_allclose(
            vtk_to_numpy(getattr(grid, f"Get{axis.upper()}Coordinates")()), frame[axis], 1e-6, 1e-12
        )
