"""Scales every result in frequency to the power that the ports are to accept."""

from collections.abc import Sequence

import numpy as np

from parfdtd.model.normalization import nearest_among
from parfdtd.monitors.dft import SpectralRecorder
from parfdtd.monitors.ports import PortRecorder
from parfdtd.monitors.recorder import Recorder


def normalize(recorders: Sequence[Recorder]) -> None:
    """Before they finish. Every rank must call."""
    ports = [own for own in recorders if isinstance(own, PortRecorder) and own.port.accepted_power]
    if not ports:
        return
    wanted = sum(own.port.accepted_power or 0 for own in ports)
    accepted = np.sum([own.accepted() for own in ports], axis=0)  # they have the same frequencies
    gains = np.sqrt(wanted / np.where(accepted > 0, accepted, np.nan))
    for recorder in recorders:
        if isinstance(recorder, SpectralRecorder):
            recorder.gains = gains[nearest_among(ports[0].frequencies, recorder.frequencies)]
    ports[0].warn_of(
        "no accepted power",
        ~(accepted > 0),
        "it accepts no power there, so what is scaled to its accepted_power is NaN; run for longer",
    )
