"""Real metals, and thin layers on metal."""

import pytest
from validation.impedance import round_body


@pytest.mark.parametrize("mode", ["TM", "TE"])
def test_a_steel_rod_scatters_and_absorbs_as_the_series(mode):
    errors = round_body(mode, 0.6, "steel")
    assert errors.pattern < 0.3
    assert errors.absorption < 5
    assert not len(errors.warnings)


@pytest.mark.parametrize(("mode", "coat"), [("TE", ("lossy", 1 / 40)), ("TM", ("absorber", 1 / 78))])
def test_a_coated_rod_scatters_and_absorbs_as_the_series(mode, coat):
    errors = round_body(mode, 0.6, "pec", [coat])
    assert errors.pattern < 0.3
    assert errors.absorption < 5
    assert not len(errors.warnings)
