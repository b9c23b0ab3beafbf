"""A twelve-lead ECG as one vector, from its average beat."""

from collections.abc import Sequence

import numpy as np

from ecglib.features import hermite
from ecglib.features.measurements import measure
from ecglib.record import INDEPENDENT_LEADS, Array
from ecglib.signal.averaging import BEFORE, AverageBeat


def hermite_summary(average: AverageBeat) -> Array:
    """Eight Hermite coefficients for each of eight leads, with their amplitudes kept."""
    leads = average.ecg.pick(*INDEPENDENT_LEADS).signal.T
    fs = average.ecg.fs
    windows = [hermite.qrs_windows(lead, np.array([BEFORE]), fs, normalise=False) for lead in leads]
    return hermite.coefficients(np.vstack(windows), n_functions=8).ravel()


def measurement_summary(average: AverageBeat, leads: Sequence[str] = INDEPENDENT_LEADS) -> Array:
    """Holst's eight measurements of each lead."""
    return measure(average, leads).to_numpy().ravel()
