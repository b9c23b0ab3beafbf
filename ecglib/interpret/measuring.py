"""The measurements of a whole recording, and the alerts that rest on them."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import find_objects, label, median_filter

from ecglib.features.waveform import RATE, standardise
from ecglib.interpret.result import Alert
from ecglib.interpret.survey import Survey
from ecglib.io.recording import Recording
from ecglib.record import ECG, lead_columns, zero_gaps
from ecglib.signal.intervals import NEIGHBOURS, Intervals, measure_intervals, st_elevation_leads
from ecglib.signal.medians import quantile
from ecglib.trained.scan import twelve_at_most

LONG_QTC = 500  # ms
_WIDE_QRS = 120
_VERY_WIDE_QRS = 140  # which distorts the ST segment, whatever the cause
_WINDOW = 10  # seconds
_MOST_WINDOWS = 24
_STEADY_BEATS = 5  # whose median ignores a jolt of the baseline
_RISE = 0.1  # mV
_SMOOTH = 0.14  # the steepest step in 10 ms, as a share of the signal's span. A QRS has twice that
_ROUNDED = {"pr_ms": 0, "qrs_ms": 0, "qt_ms": 0, "qtc_ms": 0, "axis_deg": 0}


class Stretch(NamedTuple):
    """Some seconds of a recording, measured in the leads that are sound there."""

    start: float
    end: float
    found: Intervals
    is_smooth: bool  # nothing in it is as sharp as a QRS complex


class Measured(NamedTuple):
    """What :func:`measure_recording` finds."""

    usual: Intervals  # the median over the stretches
    stretches: list[Stretch]
    raised: list[Stretch]  # where the ST segment is higher than in the rest of the recording


def measure_recording(recording: Recording, seen: Survey) -> Measured:
    """In up to 24 stretches of about ten seconds, spread over it and rich in its commonest beat."""
    spread = _stretches(recording.duration, seen)
    stretches, raised = (
        [each for span in spans if (each := _measure(recording, seen, *span))]
        for spans in (spread, _rises(seen))
    )
    return Measured(_median([stretch.found for stretch in stretches]), stretches, raised)


def as_json(found: Intervals) -> dict[str, Any]:
    """Whole milliseconds and degrees, and hundredths of a millivolt."""
    values = {name: getattr(found, name) for name in _ROUNDED}
    rounded: dict[str, Any] = {k: None if v is None else round(v) for k, v in values.items()}
    levels = {lead: round(mv, 2) + 0.0 for lead, mv in found.st_mv.items()}
    return rounded | {"st_mv": levels or None}


def alerts_of(measured: Measured, recording: Recording, present: Sequence[str]) -> list[Alert]:
    """``st_elevation`` and ``long_qt``. ``present`` names the statements that are."""
    usual = measured.usual
    found = []
    if usual.qtc_ms and round(usual.qtc_ms) >= LONG_QTC and (usual.qrs_ms or 0) < _WIDE_QRS:
        found.append(Alert(kind="long_qt", start=0.0, end=recording.duration))
    if {"LBBB", "PACED"} & set(present):
        return found
    # Thick walls raise the ST segment in the leads that look at them from the right.
    hidden = ("V1", "V2", "V3") if "LVH" in present else ()
    raised: list[Alert] = []
    for start, end, own, _ in [*measured.raised, *measured.stretches]:
        levels = {lead: mv for lead, mv in own.st_mv.items() if lead not in hidden}
        leads = st_elevation_leads(levels, recording.age, recording.sex)
        is_known = any(start < alert["end"] and end > alert["start"] for alert in raised)
        if leads and (own.qrs_ms or 0) < _VERY_WIDE_QRS and not is_known:
            raised.append(Alert(kind="st_elevation", start=start, end=end, leads=leads))
    return found + raised


def _measure(recording: Recording, seen: Survey, start: float, end: float) -> Stretch | None:
    """A long stretch is measured in its middle ten seconds or so."""
    spare = (end - start - _WINDOW) / 2 if end - start > 1.5 * _WINDOW else 0
    first, last = max(start + spare, 0), end - spare
    piece = seen.only_piece
    if piece:  # then its calibration pulses are out of the way already
        begin = max(first - piece.offset, 0)
        if begin >= min(last - piece.offset, piece.ecg.duration) - 1:
            return None
        ecg = piece.ecg.crop(begin, last - piece.offset)
        filtered = piece.filtered.crop(begin, last - piece.offset)
        first = begin + piece.offset
    else:
        ecg = twelve_at_most(recording, round(first * recording.fs), round(last * recording.fs))
        filtered = standardise(ecg)
    overlaps = np.minimum(seen.windows[:, 1], last) - np.maximum(seen.windows[:, 0], first)
    faulty = {lead for n in np.flatnonzero(overlaps > 1) for _, lead in seen.faults[n]}
    leads = [lead for lead in ecg.leads if lead not in faulty]
    times = seen.beats["time"].to_numpy(float)
    beats = np.rint((times[(times >= first) & (times < last)] - first) * ecg.fs).astype(int)
    found = Intervals()
    if leads:
        found = measure_intervals(ecg.pick(*leads), beats[beats < len(ecg.signal)])
    return Stretch(start, end, found, _is_smooth(filtered))


def _rises(seen: Survey) -> list[tuple[float, float]]:
    """Where two neighbouring leads stay above their usual ST level, the 24 highest first."""
    is_conducted = seen.beats["label"].to_numpy() != "V"
    if not seen.st_levels or is_conducted.sum() < 2 * _STEADY_BEATS:
        return []
    leads = list(seen.st_levels)
    levels = np.column_stack(list(seen.st_levels.values()))[is_conducted]
    steady = median_filter(levels, (_STEADY_BEATS, 1), mode="mirror")
    rise = steady - quantile(steady, 0.25)
    if rise.max() < _RISE:  # as nearly always
        return []
    pairs = [lead_columns(pair, leads) for pair in NEIGHBOURS if set(pair) <= set(leads)]
    in_both = rise[:, pairs].min(axis=2).max(axis=1)
    runs = [run for (run,) in find_objects(label(in_both >= _RISE)[0]) if run.stop - run.start > 3]
    runs.sort(key=lambda run: -in_both[run].max())
    times = seen.beats["time"].to_numpy(float)[is_conducted]
    return [(times[run][0] - 0.4, times[run][-1] + 0.5) for run in runs[:_MOST_WINDOWS]]


def _stretches(duration: float, seen: Survey) -> list[tuple[float, float]]:
    edges = np.linspace(0, duration, max(round(duration / _WINDOW), 1) + 1)
    if len(edges) == 2:
        return [(0.0, duration)]
    beats = seen.beats
    window = np.digitize(beats["time"], edges[1:-1])
    is_usual = beats["label"].isin(beats["label"].mode()[:1]) & ~beats["doubtful"].astype(bool)
    counts = np.bincount(window, minlength=len(edges) - 1)
    shares = np.bincount(window, is_usual, len(edges) - 1) / counts.clip(1)
    groups = np.array_split(np.arange(len(shares)), min(_MOST_WINDOWS, len(shares)))
    best = np.array([group[shares[group].argmax()] for group in groups])
    best = best[shares[best] >= 0.5 * shares.max()]
    return [(float(edges[number]), float(edges[number + 1])) for number in best]


def _median(found: list[Intervals]) -> Intervals:
    if len(found) < 2:
        return found[0] if found else Intervals()
    medians: dict[str, Any] = {}
    for name in (field.name for field in fields(Intervals)):
        values = [getattr(each, name) for each in found]
        known = [value for value in values if value is not None]
        if name in ("st_mv", "t_mv"):
            medians[name] = pd.DataFrame(values).median().to_dict()
        elif 2 * len(known) >= len(values):
            medians[name] = float(np.median(known))
    axes = np.radians([each.axis_deg for each in found if each.axis_deg is not None])
    if "axis_deg" in medians:  # 179 degrees lies beside -179
        medians["axis_deg"] = float(
            np.degrees(np.arctan2(np.median(np.sin(axes)), np.median(np.cos(axes))))
        )
    return replace(Intervals(), **medians)


def _is_smooth(filtered: ECG) -> bool:
    signal = zero_gaps(filtered.signal)
    length = 2 * RATE
    parts = signal[: len(signal) // length * length].reshape(-1, length, signal.shape[1])
    spans = np.ptp(parts, axis=1)
    if not len(parts) or spans.max() < 0.06:  # a flat line has a fault of its own
        return False
    steepness = np.abs(np.diff(parts, axis=1)).max(axis=1) / (spans + 1e-9)
    return bool(np.median(steepness, axis=0).max() < _SMOOTH)
