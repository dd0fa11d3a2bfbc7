"""A flux does not depend on where a periodic cell begins."""

from validation.laws.examples import example, place
from validation.laws.scene import CELL, FREQUENCY, INF
from validation.laws.search import measure


def test_a_plane_may_cut_a_curved_lossy_object():
    rod = {"shape": "cylinder", "center": place(9.3, 15.6), "radius": 2.3 * CELL, "material": "carbon"}
    flux = {"type": "flux", "name": "flux", "min": place(11, -INF), "max": place(11, INF), "frequencies": [FREQUENCY]}
    breach = measure("periodic_origin", example(y="periodic", objects=[rod], monitors=[flux]), 0)
    assert breach.holds, breach
