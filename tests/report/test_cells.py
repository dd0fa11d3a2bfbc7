"""The picture of what the grid holds."""

import numpy as np
import pytest
from figures import model_of

import parfdtd
from parfdtd.cli.main import main
from parfdtd.discretize.plan import make_plan
from parfdtd.report.cells import cell_figure, edges_of, walls_of

MM = 1e-3


def test_it_shows_the_means_at_an_interface_and_where_metal_cuts_the_edges():
    """Nodes are a millimetre apart, and node 14 is at zero."""
    slab = parfdtd.Box(min=[-8 * MM, 5.25 * MM], max=[8 * MM, 9 * MM], material="m")
    block = parfdtd.Box(min=[-8.3 * MM, -8.4 * MM], max=[-4.6 * MM, -5.2 * MM], material="pec")
    foil = parfdtd.Box(min=[0, -0.2 * MM], max=[7 * MM, -0.2 * MM], material="pec", rotate={"angle": 20})
    plan = make_plan(model_of(slab, block, foil, spacing=[MM] * 2))
    along_x, along_y, _ = (edges_of(plan, axis, [np.arange(2, 26)] * 2) for axis in range(3))
    assert along_x.permittivity[12, 17, 0] == pytest.approx(0.75 + 0.25 * 2.25)
    assert along_y.permittivity[12, 17, 0] == pytest.approx(1 / (0.25 + 0.75 / 2.25))

    x, y = (along_y.metal[..., axis] - 14 for axis in range(2))
    in_block = x[:, 0] < -4
    assert np.ptp(y[in_block], axis=1).sum() == pytest.approx(4 * 3.2, rel=1e-4)
    crossings = np.tan(np.radians(20)) * np.arange(1, 7) - 0.2 / np.cos(np.radians(20))
    assert (along_y.split[:, 0, :2] - 14).tolist() == np.column_stack([np.arange(1, 7), np.floor(crossings)]).tolist()
    (axes, _) = cell_figure(plan, np.zeros(2)).axes
    assert sum(len(lines.get_segments()) for lines in axes.collections[1:5:2]) == 6 + len(along_x.split)
    walls = walls_of(plan, 2, [np.arange(2, 26)] * 2)[..., :2] - 14
    across = foil.pose.body(walls[walls[:, 0, 0] > -1] * MM)[..., 1]
    assert len(across) >= 10 and abs(across + 0.2 * MM).max() < 1e-4 * MM


@pytest.mark.parametrize(("count", "option"), [(1, "--cells"), (3, "--cells=-1mm,0,0.002")])
def test_check_draws_it(count, option, tmp_path, capsys):
    block = parfdtd.Box(min=[1.2 * MM] * count, max=[3.5 * MM] * count, material="pec")
    (tmp_path / "m.toml").write_text(model_of(block, spacing=[MM] * count, half=5 * MM).to_toml())
    words = ["check", str(tmp_path / "m.toml"), "--plot", str(tmp_path / "m.png")]
    assert main([*words, option]) == 0 and (tmp_path / "m.png").exists()
    assert main([*words, "--cells=1,1"]) == 2 and "give a point within the grid" in capsys.readouterr().err
