import pytest

from parfdtd.errors import InputError
from parfdtd.model.waveforms.formulas import Emp
from parfdtd.reference import LayeredCylinder, LayeredSphere, LayerStack, synthesize


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LayeredSphere([1], [4 + 1j], 1e8), r"4\+1j has gain"),
        (lambda: LayeredSphere([1], [lambda f: (4, 1 + 1j)], 1e8), "permeability .* gain"),
        (lambda: LayeredSphere([2, 1], [2, 3], 1e8), r"\[2, 1\].*ascending"),
        (lambda: LayeredSphere([1, 2], [2], 1e8), "list of 2"),
        (lambda: LayeredSphere([1, 2], [2, "pec"], 1e8), r"only media\[0\]"),
        (lambda: LayeredSphere([1], ["gold"], 1e8), "gold"),
        (lambda: LayeredSphere([1], [2], 0), "positive frequency"),
        (lambda: LayeredSphere([1], [2], [1e8, 2e8]), "one frequency"),
        (lambda: LayeredSphere(["1 cm"], [2], 1e8), "without units"),
        (lambda: LayeredSphere([1], [2], 1e8).fields([[0, 0]]), r"\(n, 3\)"),
        (lambda: LayeredCylinder([1], [2], 1e8, "s"), "'TM' or 'TE'"),
        (lambda: LayerStack([-1], [1, 2, 1], 1e8), "negative"),
        (lambda: LayerStack([1], [1, 2], 1e8), "list of 3"),
        (lambda: LayerStack([], [1, 2], 1e8, 90), "below 90"),
        (lambda: LayerStack([], [2 - 1j, 2], 1e8, 30), "lossless"),
        (lambda: synthesize(lambda f: f, Emp(), [0, 1e-9, 3e-9]), "evenly spaced"),
        (lambda: synthesize(lambda f: 1, Emp(), [0, 1e-9]), "one row for each"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
