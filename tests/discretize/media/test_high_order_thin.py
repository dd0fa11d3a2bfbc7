"""Sheets and coatings at order 8, anywhere in a cell, against the transfer matrix and against order 2."""

import math

import pytest
from validation import thin
from validation.shorthand import grid

import parfdtd

CARD = parfdtd.Material(conductivity=1 / 377 / 0.001)
ABSORBER = parfdtd.Material(permittivity=8 - 1j, permeability=2 - 1.5j, frequency=thin.C0)
PLACES = (0, 0.0125, 0.025)
# A closed difference is of second order: it biases a node's field by a twelfth of the square of a cell's phase. That is
# 0.8% here. A sheet that reflects r passes on r (1 - r) times twice that, or half of it at most.
CLOSURE = (2 * math.pi / 20) ** 2 / 12 / 2


@pytest.fixture
def worst(monkeypatch):
    def at(order, layer, coated=False):
        monkeypatch.setattr(thin, "grid", lambda *given: grid(*given, order=order))
        return max(thin.reflection_error([layer], coated, place) for place in PLACES[: 1 if coated else None])

    return at


@pytest.mark.parametrize(
    ("layer", "coated"),
    [((CARD, 0.001), False), ((thin.LOSSY, 0.0125), False), ((thin.DENSE, 0.025), False), ((ABSORBER, 0.015), True)],
    ids=["resistive card", "lossy film", "strong sheet", "absorber on metal"],
)
def test_a_thin_model_keeps_its_accuracy(layer, coated, worst):
    assert worst(8, layer, coated) < worst(2, layer, coated) + CLOSURE


def test_a_mild_sheet_is_better_band_limited(worst, monkeypatch):
    layer = thin.PLAIN, 0.025
    band_limited = worst(8, layer)
    monkeypatch.setattr("parfdtd.discretize.media.thin.selection._is_mild", lambda *_: False)
    assert band_limited < worst(8, layer)


def test_a_mild_strip_keeps_its_length(monkeypatch):
    """Its rim must not turn the normal of its faces."""
    model = thin.load("thin/dielectric_strip")
    monkeypatch.setattr(thin, "load", lambda _: model.replace(grid=model.grid.replace(order=8)))
    assert thin.strip_errors(thin.PLAIN, 2, "TE", 270, (0, 0)).pattern < 0.2  # dB; twice what order 2 has
