"""Components and axes, against vector algebra and the geometry of the Yee cell."""

from itertools import permutations

import numpy as np
import pytest

from parfdtd.components import Component, Half, handedness, other_axes, third_axis
from parfdtd.constants import AXES, FIELDS

UNIT = np.eye(3)


def test_a_component_is_what_its_name_says():
    assert tuple(component.name for component in Component) == FIELDS
    for component in Component:
        assert component.name == component.half.name + AXES[component.axis]
        assert (component.is_electric, component.is_magnetic) == ("E" in component.name, "H" in component.name)
        make = Component.electric if component.is_electric else Component.magnetic
        assert make(component.axis) is component
        assert np.array(FIELDS)[component] == component.name


@pytest.mark.parametrize(("first", "second"), list(permutations(range(3), 2)))
def test_axes_follow_the_cross_product(first, second):
    expected = np.cross(UNIT[first], UNIT[second])
    np.testing.assert_array_equal(handedness(first, second) * UNIT[third_axis(first, second)], expected)
    np.testing.assert_array_equal(np.cross(*UNIT[list(other_axes(first))]), UNIT[first])


def test_e_lies_on_edges_and_h_on_faces():
    assert Component.Ex.position == (0.5, 0, 0)
    assert Component.Hx.position == (0, 0.5, 0.5)


@pytest.mark.parametrize("component", Component)
def test_partners_lie_half_a_cell_apart_along_the_normal(component):
    for normal in other_axes(component.axis):
        partner = component.partner(normal)
        assert partner.half is component.half.other
        assert partner.partner(normal) is component
        np.testing.assert_array_equal(abs(np.subtract(partner.position, component.position)), UNIT[normal] / 2)


def test_what_names_no_component_is_refused():
    with pytest.raises(ValueError, match="must differ"):
        Component.Ex.partner(0)
    with pytest.raises(ValueError, match="not 3"):
        Component.of(Half.E, 3)
