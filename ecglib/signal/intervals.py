"""The measurements that head a printed ECG: intervals, axis and ST levels, of the usual beat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecglib.record import ECG, Array, zero_gaps
from ecglib.signal.averaging import RATE, AverageBeat, average_beats
from ecglib.signal.beats import detect_beats
from ecglib.signal.medians import median, quantile
from ecglib.signal.p_waves import p_boundaries
from ecglib.signal.waves import lead_boundaries

_MS = 1000 / RATE  # for each sample of an average beat
_AFTER_J = 5  # samples, so that the last slope of the complex is not taken for its ST segment
_LAST_WAVE = 30  # samples
_SMALLEST_LAST_WAVE = 0.3  # mV, in all the leads together
# Leads that face neighbouring parts of the heart's wall.
NEIGHBOURS = (
    *(("II", "aVF"), ("aVF", "III"), ("II", "III"), ("I", "aVL")),
    *(("V1", "V2"), ("V2", "V3"), ("V3", "V4"), ("V4", "V5"), ("V5", "V6")),
)


@dataclass(frozen=True)
class Intervals:
    """What cannot be measured is None. An interval is the median over the leads.

    Args:
        pr_ms: From the start of the P wave to that of the QRS complex.
        qrs_ms: The length of that complex.
        qt_ms: From its start to the end of the T wave.
        qtc_ms: The same at 60 beats a minute, by Fridericia's formula.
        axis_deg: The direction of the complex: 0 to the patient's left, and 90 to the feet.
        st_mv: For each lead, the level just after the complex, above that just before it.
        t_mv: For each lead, the T wave's furthest point from that level.
        t_width_ms: How long the tallest T wave stays above half of its height.
    """

    pr_ms: float | None = None
    qrs_ms: float | None = None
    qt_ms: float | None = None
    qtc_ms: float | None = None
    axis_deg: float | None = None
    st_mv: Mapping[str, float] = field(default_factory=dict)
    t_mv: Mapping[str, float] = field(default_factory=dict)
    t_width_ms: float | None = None


def measure_intervals(ecg: ECG, beats: Array | None = None) -> Intervals:
    """Measure the commonest kind of beat in a short recording. The axis needs leads I and II."""
    beats = detect_beats(ecg) if beats is None else beats
    if len(beats) < 2:
        return Intervals()
    gaps = np.diff(beats) / ecg.fs
    average = average_beats(ecg, beats)[0]
    marks = lead_boundaries(average)
    onsets, offsets, t_ends = marks.T
    qrs = _median(offsets - onsets)
    if qrs is None:
        return Intervals()
    p_onset, _ = p_boundaries(average, marks)
    pr = _median(onsets - p_onset)
    qt = _median(t_ends - onsets)

    onset = round(quantile(onsets[~np.isnan(onsets)], 0.2))
    j_point = round(quantile(offsets[~np.isnan(offsets)], 0.8))
    beat = average.ecg.signal - average.ecg.signal[onset - 4 : onset + 1].mean(axis=0)
    late = _last_wave(zero_gaps(beat[j_point + _AFTER_J :]))
    j_point += late
    st = beat[j_point + _AFTER_J - 2 : j_point + _AFTER_J + 3].mean(axis=0)
    t_wave = zero_gaps(beat[j_point + 20 : round(_median(t_ends) or 0)])
    heights, width = _t_wave_size(t_wave)
    return Intervals(
        pr_ms=None if pr is None else _MS * pr,
        qrs_ms=_MS * (qrs + late),
        qt_ms=None if qt is None else _MS * qt,
        qtc_ms=None if qt is None else fridericia(_MS * qt, _mean_interval(gaps)),
        axis_deg=_axis(average, beat[onset:j_point]),
        st_mv=_by_lead(ecg.leads, st),
        t_mv=_by_lead(ecg.leads, heights),
        t_width_ms=width,
    )


def fridericia(qt: float, interval: float) -> float:
    """The QTc in the unit of ``qt``, for an interval between beats in seconds."""
    return float(qt / interval ** (1 / 3))


def st_elevation_leads(
    st_mv: Mapping[str, float], age: float | None = None, sex: str | None = None
) -> list[str]:
    """Apply the universal definition of infarction (Thygesen et al. 2018) to the ST levels.

    Two neighbouring leads must each reach 0.1 mV. In V2 and V3 the limit is 0.15 mV for women, 0.2
    for men from 40, and 0.25 for younger men or where that is not known.
    """
    in_front = 0.15 if sex == "female" else 0.2 if age is not None and age >= 40 else 0.25
    limits = {"V2": in_front, "V3": in_front}
    return neighbouring([lead for lead, mv in st_mv.items() if mv >= limits.get(lead, 0.1)])


def neighbouring(leads: Sequence[str]) -> list[str]:
    """Those of the leads that have a neighbour among them."""
    paired = {lead for pair in NEIGHBOURS if set(pair) <= set(leads) for lead in pair}
    return [lead for lead in leads if lead in paired]


def _last_wave(after: Array) -> int:
    """How many more samples the complex lasts, if its end was put on top of a slow last wave.

    The second R wave of a bundle branch block soon falls away. A raised ST segment does not.
    """
    heights = np.linalg.norm(after[:_LAST_WAVE], axis=1)
    fall = heights[0] - heights
    if fall.max() < max(0.5 * heights[0], _SMALLEST_LAST_WAVE):
        return 0
    return _AFTER_J + int(np.argmax(fall > 0.9 * fall.max()))


def _median(values: Array) -> float | None:
    known = values[~np.isnan(values)]
    return float(median(known)) if len(known) else None


def _mean_interval(gaps: Array) -> float:
    """Without a pause or a missed beat, which would make the QTc look shorter."""
    return float(gaps[gaps < 1.7 * median(gaps)].mean())


def _axis(average: AverageBeat, complex_: Array) -> float | None:
    """From the complex's net area. Leads I and II lie 60 degrees apart."""
    areas = _by_lead(average.ecg.leads, complex_.sum(axis=0))
    if not {"I", "II"} <= areas.keys():
        return None
    downwards = (2 * areas["II"] - areas["I"]) / np.sqrt(3)
    return float(np.degrees(np.arctan2(downwards, areas["I"])))


def _t_wave_size(t_wave: Array) -> tuple[Array, float | None]:
    if not len(t_wave):
        return np.full(t_wave.shape[1], np.nan), None
    heights = t_wave[np.abs(t_wave).argmax(axis=0), np.arange(t_wave.shape[1])]
    tallest = t_wave[:, heights.argmax()]
    return heights, float(_MS * np.sum(tallest > heights.max() / 2))


def _by_lead(leads: Sequence[str], values: Array) -> dict[str, float]:
    return {lead: float(v) for lead, v in zip(leads, values, strict=True) if not np.isnan(v)}
