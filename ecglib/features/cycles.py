"""Ours: every beat of a short ECG, sampled at the same places of its cycle whatever the rate."""

from typing import NamedTuple

import numpy as np

from ecglib.features.waveform import RATE
from ecglib.record import ECG, INDEPENDENT_LEADS, Array, zero_gaps
from ecglib.signal.averaging import UnmeasurableError
from ecglib.signal.filters import resample
from ecglib.signal.medians import median

# The samples of a cycle that belong to each of its parts.
PARTS = {
    "P wave": slice(0, 10),
    "QRS complex": slice(10, 23),
    "ST segment": slice(23, 29),
    "T wave": slice(29, 43),
    "stretch after the T wave": slice(43, 55),
}
_FINE_RATE = 500  # Hz, so that beats can be aligned to a fraction of a sample
_QRS_REACH = np.arange(-35, 36)
_PQ_SEGMENT = np.arange(-42, -29)
_FEWEST_BEATS = 3


class Cycles(NamedTuple):
    """What :func:`sample_cycles` gives.

    Args:
        waves: As (beats, times, leads), in mV above the PQ segment. It has only whole beats.
        times: Of each sample, in seconds from the middle of the QRS complex.
        centres: Where each of those beats lies, in seconds.
        edges: The start of the recording, every beat, and its end.
    """

    waves: Array
    times: Array
    centres: Array
    edges: Array

    @property
    def interval(self) -> float:
        """The median time between two beats."""
        return float(median(np.diff(self.edges[1:-1])))


def sample_cycles(ecg: ECG, beats: Array) -> Cycles:
    """The eight independent leads of a standardised ECG, at 55 times of each beat.

    The times from the QRS complex to the end of the T wave stretch with the cube root of the
    interval, as Fridericia's QTc does. The last twelve reach to the next P wave.
    """
    if len(beats) < _FEWEST_BEATS:
        raise UnmeasurableError("too few beats to compare")
    signal = zero_gaps(resample(ecg.pick(*INDEPENDENT_LEADS), _FINE_RATE).signal)
    centres = _middles(signal, beats * _FINE_RATE // RATE)
    times = _times(float(median(np.diff(centres))) / _FINE_RATE)
    places = centres[:, None] + np.rint(times * _FINE_RATE).astype(int)
    is_whole = (places[:, 0] >= 0) & (places[:, PARTS["T wave"].stop] < len(signal))
    if is_whole.sum() < _FEWEST_BEATS:
        raise UnmeasurableError("too few beats to compare")

    # The baseline runs straight from one PQ segment to the next.
    levels = signal.take(centres[:, None] + _PQ_SEGMENT, axis=0, mode="clip").mean(axis=1)
    baseline = [np.interp(places, centres + _PQ_SEGMENT.mean(), lead) for lead in levels.T]
    waves = signal.take(places, axis=0, mode="clip") - np.stack(baseline, axis=-1)
    edges = np.concatenate([[0], centres, [len(signal)]]) / _FINE_RATE
    return Cycles(waves[is_whole], times, centres[is_whole] / _FINE_RATE, edges)


def _middles(signal: Array, beats: Array) -> Array:
    """The centre of each complex's steepness. A detector may pick R once, and then S."""
    steepness = np.square(np.gradient(signal, axis=0)).sum(axis=1) + 1e-12
    for _ in range(2):
        near = beats[:, None] + _QRS_REACH
        weights = steepness.take(near, mode="clip")
        beats = np.rint((near * weights).sum(axis=1) / weights.sum(axis=1)).astype(int)
    return beats


def _times(interval: float) -> Array:
    t_end = 0.44 * interval ** (1 / 3)
    next_p = max(interval - 0.26, t_end + 0.04)
    return np.concatenate(
        [
            np.linspace(-0.26, -0.08, 10),
            np.linspace(-0.06, 0.06, 13),
            np.linspace(0.075, t_end, 20),
            np.linspace(t_end + 0.02, next_p, 12),
        ]
    )
