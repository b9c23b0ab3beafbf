"""Amplitudes and durations of the waves, by the conventions of the CSE Working Party (1985)."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecglib.cache import cached
from ecglib.datasets.cohort import Cohort
from ecglib.record import ECG, Array, lead_columns
from ecglib.signal.averaging import RATE, AverageBeat, UnmeasurableError, dominant_beat
from ecglib.signal.medians import quantile
from ecglib.signal.waves import lead_boundaries

MEASUREMENTS = ["Q mV", "R mV", "S mV", "Q ms", "R ms", "ST1 mV", "ST3 mV", "ST5 mV"]
_SMALLEST_WAVE = 0.02  # mV
_SHORTEST_WAVE = 6  # ms
MeasureLead = Callable[[Array, int, int, int], Sequence[float]]


class Wave(NamedTuple):
    """One wave of a QRS complex: its size in mV and its duration in ms, or 0 if it is absent."""

    size: float = 0.0
    duration: float = 0.0


def find_qrs_waves(qrs: Array, fs: float = RATE) -> tuple[Wave, Wave, Wave]:
    """Name the waves of one lead's complex, which is in mV from the level at its onset.

    A wave must stay beyond 20 µV for 6 ms. A smaller wiggle neither counts nor splits a wave. A
    complex with no upward wave is all Q.
    """
    signs = np.where(np.abs(qrs) >= _SMALLEST_WAVE, np.sign(qrs), 0)
    edges = [0, *np.flatnonzero(np.diff(signs)) + 1, len(qrs)]
    spans: list[tuple[int, int]] = []
    for start, stop in pairwise(edges):
        if not signs[start] or 1000 * (stop - start) / fs < _SHORTEST_WAVE:
            continue
        if spans and signs[spans[-1][0]] == signs[start]:  # the same wave goes on
            start, _ = spans.pop()
        spans.append((start, stop))
    waves = [_wave(qrs, start, stop, fs) for start, stop in spans]
    if spans and signs[spans[0][0]] > 0:
        waves.insert(0, Wave())  # it starts upwards, so it has no Q
    q, r, s, *_ = [*waves, Wave(), Wave(), Wave()]
    return q, r, s


def measure_lead(lead: Array, onset: int, offset: int, t_end: int) -> list[float]:
    """Holst's eight ``MEASUREMENTS`` of one lead at 500 Hz, from the level at QRS onset.

    The ST-T amplitudes are signed, and lie 1, 3 and 5 sixths of the way from QRS offset to T end.
    """
    levelled = lead - lead[onset - 2 : onset + 1].mean()
    st_t = levelled[offset + (t_end - offset) * np.array([1, 3, 5]) // 6]
    q, r, s = find_qrs_waves(levelled[onset : offset + 1])
    return [q.size, r.size, s.size, q.duration, r.duration, *st_t]


def common_boundaries(marks: Array) -> tuple[int, int, int]:
    """Nearly the earliest onset and latest offset, lest one lead decide, and the median T end."""
    onsets, offsets, t_ends = (column[~np.isnan(column)] for column in marks.T)
    onset = round(quantile(onsets, 0.2))
    offset = round(quantile(offsets, 0.8))
    return onset, offset, round(quantile(t_ends, 0.5))


def measure(
    average: AverageBeat, leads: Sequence[str], measure_lead: MeasureLead = measure_lead
) -> pd.DataFrame:
    """Measure some leads of an average beat, between boundaries that are common to all its leads.

    Args:
        measure_lead: Your own :func:`measure_lead`. Any values past the eighth get numbers.

    Returns:
        A row of ``MEASUREMENTS`` for each lead.

    Raises:
        UnmeasurableError: If a wave is missing.
    """
    marks = lead_boundaries(average)
    columns = lead_columns(leads, average.ecg.leads)
    for lead, column in zip(leads, columns, strict=True):
        if np.isnan(marks[column, :2]).any():
            raise UnmeasurableError(f"no whole QRS complex in {lead}")
    if np.isnan(marks[:, 2]).all():
        raise UnmeasurableError("no T wave before the next beat")
    onset, offset, t_end = common_boundaries(marks)
    signal = average.ecg.signal[:, columns]
    if np.isnan(signal[onset - 2 : offset + 1]).any():
        raise UnmeasurableError("a gap in every beat")
    values = np.array([measure_lead(lead, onset, offset, t_end) for lead in signal.T], dtype=float)
    if np.isnan(values).any():
        raise UnmeasurableError("a gap in every beat")
    n_values = values.shape[1]
    names = [*MEASUREMENTS, *(f"measurement {n + 1}" for n in range(len(MEASUREMENTS), n_values))]
    return pd.DataFrame(values, list(leads), names[:n_values])


@cached
def measure_cohort(
    cohort: Cohort, leads: Sequence[str], measure_lead: MeasureLead = measure_lead
) -> pd.DataFrame:
    """A row for each record's dominant beat, with columns such as ``V2 Q mV``. It is cached.

    A record that cannot be measured keeps its row, with NaN and the reason in ``problem``.
    """
    rows = cohort.map(partial(_row, leads=leads, measure_lead=measure_lead), "Measuring")
    table = pd.DataFrame(rows, cohort.table.index)
    if len(table.columns) == 1:  # no record could be measured
        table[[f"{lead} {name}" for lead in leads for name in MEASUREMENTS]] = np.nan
    return table[[*table.columns.drop("problem"), "problem"]]


def _row(ecg: ECG, leads: Sequence[str], measure_lead: MeasureLead) -> dict[str, float | str]:
    try:
        table = measure(dominant_beat(ecg), leads, measure_lead)
    except UnmeasurableError as error:
        return {"problem": str(error)}
    names = [f"{lead} {name}" for lead in leads for name in table]
    return dict(zip(names, table.to_numpy().ravel(), strict=True)) | {"problem": ""}


def _wave(qrs: Array, start: int, stop: int, fs: float) -> Wave:
    """Each flank is continued in a straight line to the baseline, by at most 6 ms."""
    height = qrs * np.sign(qrs[start])
    n_samples = float(stop - start - 1)
    for inner, outer in [(start, max(start - 1, 0)), (stop - 1, min(stop, len(qrs) - 1))]:
        fall = height[inner] - height[outer]
        if fall > 0:
            n_samples += min(height[inner] / fall, _SHORTEST_WAVE * fs / 1000)
    return Wave(size=float(np.abs(qrs[start:stop]).max()), duration=1000 * n_samples / fs)
