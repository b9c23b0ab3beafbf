"""Amplitudes and durations of the waves, by the conventions of the CSE Working Party (1985)."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from ecglib.cache import cached
from ecglib.datasets.cohort import Cohort
from ecglib.record import ECG, Array, lead_columns
from ecglib.signal.averaging import RATE, AverageBeat, UnmeasurableError, dominant_beat
from ecglib.signal.waves import lead_boundaries

MEASUREMENTS = ["Q mV", "R mV", "S mV", "Q ms", "R ms", "ST1 mV", "ST3 mV", "ST5 mV"]
_SMALLEST_WAVE, _SHORTEST_WAVE = 0.02, 6  # mV, ms


def measure(average: AverageBeat, leads: Sequence[str]) -> pd.DataFrame:
    """A row of ``MEASUREMENTS`` for each lead, between boundaries common to all leads.

    Amplitudes count from the level at QRS onset. Q, R and S are sizes, 0 for an absent wave; a
    QS complex is all Q. The ST-T amplitudes are signed, and lie 1, 3 and 5 sixths of the way from
    QRS offset to T end.
    """
    marks = lead_boundaries(average)
    columns = lead_columns(leads, average.ecg.leads)
    for lead, column in zip(leads, columns, strict=True):
        if np.isnan(marks[column, :2]).any():
            raise UnmeasurableError(f"no whole QRS complex in {lead}")
    if np.isnan(marks[:, 2]).all():
        raise UnmeasurableError("no T wave before the next beat")
    # Nearly the earliest onset and the latest offset: one noisy lead should not decide.
    onset, offset, t_end = (
        round(np.quantile(values[~np.isnan(values)], q))
        for values, q in zip(marks.T, (0.2, 0.8, 0.5), strict=True)
    )
    signal = average.ecg.signal[:, columns]
    signal = signal - signal[onset - 2 : onset + 1].mean(axis=0)
    st_t = signal[offset + (t_end - offset) * np.array([1, 3, 5]) // 6]
    if np.isnan(st_t).any() or np.isnan(signal[onset : offset + 1]).any():
        raise UnmeasurableError("a gap in every beat")
    qrs = [qrs_waves(complex_) for complex_ in signal[onset : offset + 1].T]
    return pd.DataFrame(np.hstack([qrs, st_t.T]), list(leads), MEASUREMENTS)


def qrs_waves(qrs: Array, fs: float = RATE) -> list[float]:
    """The sizes of Q, R and S in mV, and the durations of Q and R in ms, of a levelled complex.

    A wave must stay beyond 20 µV for 6 ms. A smaller wiggle neither counts nor splits a wave.
    """
    signs = np.where(np.abs(qrs) >= _SMALLEST_WAVE, np.sign(qrs), 0)
    edges = [0, *np.flatnonzero(np.diff(signs)) + 1, len(qrs)]
    waves: list[list[int]] = []
    for start, stop in pairwise(edges):
        if not signs[start] or 1000 * (stop - start) / fs < _SHORTEST_WAVE:
            continue
        if waves and signs[waves[-1][0]] == signs[start]:
            waves[-1][1] = stop
        else:
            waves.append([start, stop])
    sizes = [_size_and_duration(qrs, start, stop, fs) for start, stop in waves]
    absent = (0.0, 0.0)
    starts_with_r = [absent] if waves and signs[waves[0][0]] > 0 else []
    q, r, s = [*starts_with_r, *sizes, absent, absent, absent][:3]
    return [q[0], r[0], s[0], q[1], r[1]]


@cached
def measure_cohort(cohort: Cohort, leads: Sequence[str]) -> pd.DataFrame:
    """A row per record, with columns such as ``V2 Q mV``.

    A record that cannot be measured keeps its row, with NaN and the reason in ``problem``.
    """
    values, problems = zip(*cohort.map(partial(_row, leads=leads), "Measuring"), strict=True)
    columns = [f"{lead} {name}" for lead in leads for name in MEASUREMENTS]
    return pd.DataFrame(np.array(values), cohort.table.index, columns).assign(problem=problems)


def _row(ecg: ECG, leads: Sequence[str]) -> tuple[Array, str]:
    try:
        return measure(dominant_beat(ecg), leads).to_numpy().ravel(), ""
    except UnmeasurableError as error:
        return np.full(len(leads) * len(MEASUREMENTS), np.nan), str(error)


def _size_and_duration(qrs: Array, start: int, stop: int, fs: float) -> tuple[float, float]:
    """Each flank is continued in a straight line to the baseline, by at most 6 ms."""
    height = np.pad(qrs * np.sign(qrs[start]), 1, mode="edge")
    duration = float(stop - start - 1)
    for inner, outer in [(start + 1, start), (stop, stop + 1)]:
        if (fall := height[inner] - height[outer]) > 0:
            duration += min(height[inner] / fall, _SHORTEST_WAVE * fs / 1000)
    return float(np.abs(qrs[start:stop]).max()), 1000 * duration / fs
