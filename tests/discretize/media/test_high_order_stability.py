"""No growth at orders 4 and 8. The large sample of random scenes is in scripts/validation/stability.py."""

import pytest
from validation.laws.examples import example, place
from validation.laws.scene import CELL
from validation.stability import MOST_RISE, rise


@pytest.mark.parametrize("order", [4, 8])
@pytest.mark.parametrize("center", [(8.2, 15.4), (15.3, 0.4)], ids=["face", "corner"])
def test_a_conductor_may_curve_into_the_cpml(order, center):
    rod = {"shape": "cylinder", "center": place(*center), "radius": 4.7 * CELL, "material": "pec"}
    scene = example(objects=[rod])
    scene["grid"] |= {"order": order}
    scene["sources"][0] |= {"polarization": [1, 1, 1], "position": place(3, 6)}
    assert rise(scene, 12_000) <= MOST_RISE
