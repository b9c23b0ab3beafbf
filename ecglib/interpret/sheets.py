"""ECG paper as plain SVG, measured in millimetres so that it prints at 25 mm/s and 10 mm/mV."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecglib.charts.geometry import (
    GAIN,
    GRID,
    INK,
    LABEL,
    LARGE_SQUARE,
    PAPER,
    SMALL_SQUARE,
    SPEED,
    reach,
    stacked,
    whole_squares,
)
from ecglib.record import ECG, Array
from ecglib.signal.filters import resample

LINE = 10  # seconds across the paper
STANDARD_LAYOUT = (("I", "aVR", "V1", "V4"), ("II", "aVL", "V2", "V5"), ("III", "aVF", "V3", "V6"))
_MARGIN = 10  # mm on the left, for the calibration pulse
_SHEET_HEIGHT = 145  # mm: what a landscape A4 page has left under its heading
_ROW_HEIGHTS = (15, 60)
_DRAWN_RATE = 500
_TINT = "#1f83c430"


class Trace(NamedTuple):
    """One lead, from some second across the paper."""

    name: str
    start: float
    millivolts: Array


class Mark(NamedTuple):
    """Text above the last row, at some second across the paper."""

    time: float
    text: str


def sheet(ecg: ECG, marks: Sequence[Mark] = ()) -> str:
    """Ten seconds of twelve leads: four columns that follow each other, above lead II."""
    ecg = _centred(ecg)
    edges = np.linspace(0, len(ecg.signal), 5).astype(int)
    rows = [
        [
            Trace(lead, edges[n] / ecg.fs, ecg.lead(lead)[edges[n] : edges[n + 1]])
            for n, lead in enumerate(row)
        ]
        for row in STANDARD_LAYOUT
    ]
    rows.append([Trace("II", 0, ecg.lead("II"))])
    above, below = _reach(rows[0])[0], _reach(rows[-1])[1]
    tallest = max(max(_reach(row)) for row in rows)
    gain = _gain_for(max(above + below, tallest), room=55)
    top, bottom = (max(whole_squares(gain * mv), 15) for mv in (above, below))
    spacing = min((_SHEET_HEIGHT - 5 - top - bottom) // 15 * 5, 35)
    zeros = [top + number * spacing for number in range(4)]
    about = "Twelve leads in the standard layout, with a rhythm strip of lead II"
    return _drawing(rows, zeros, zeros[-1] + bottom + 5, ecg.fs, gain, marks, None, about)


def strip(ecg: ECG, marks: Sequence[Mark] = (), shaded: tuple[float, float] | None = None) -> str:
    """Up to ten seconds, with a row for each lead."""
    ecg = _centred(ecg)
    rows = [[Trace(lead, 0, ecg.lead(lead))] for lead in ecg.leads]
    gain = _gain_for(max(sum(_reach(row)) for row in rows), room=_ROW_HEIGHTS[1])
    zeros, height = stacked(list(ecg.signal.T), gain, headroom=_ROW_HEIGHTS[0])
    about = f"{ecg.duration:.0f} seconds on ECG paper, leads {' '.join(ecg.leads)}"
    return _drawing(rows, zeros, height + 5, ecg.fs, gain, marks, shaded, about)


def trend(hours: Array, rates: Array) -> str:
    """The heart rate through a long recording."""
    top = 50 * np.ceil(np.nanmax(rates) / 50)
    x, y = 40 + 540 * hours / hours[-1], 130 - 120 * rates / top
    parts = [f'<path d="{_path(x, y)}" fill="none" stroke="#1f83c4" stroke-width="1.5"/>']
    for rate in np.linspace(0, top, 3):
        level = 130 - 120 * rate / top
        parts.append(f'<path d="M40 {level:g}H580" stroke="#8884"/>')
        parts.append(f'<text x="34" y="{level + 4:g}" text-anchor="end">{rate:g}</text>')
    for share in (0, 0.5, 1):
        minutes = round(60 * share * hours[-1])
        clock = f"{minutes // 60}:{minutes % 60:02}"
        parts.append(f'<text x="{40 + 540 * share:g}" y="148" text-anchor="middle">{clock}</text>')
    style = 'viewBox="0 0 600 155" fill="currentColor" font-size="13" style="max-width:45rem"'
    return f'<svg role="img" aria-label="The heart rate over time" {style}>{"".join(parts)}</svg>'


def _centred(ecg: ECG) -> ECG:
    ecg = resample(ecg, min(ecg.fs, _DRAWN_RATE))
    levels = [
        np.median(lead[~np.isnan(lead)]) if not np.isnan(lead).all() else 0 for lead in ecg.signal.T
    ]
    return ECG(ecg.signal - levels, ecg.fs, ecg.leads)


def _reach(row: Sequence[Trace]) -> tuple[float, float]:
    return reach(np.concatenate([trace.millivolts for trace in row]))


def _gain_for(millivolts: float, room: float) -> float:
    """The standard one if that fits, or else half of it, as a machine would, or else far less."""
    for gain in (GAIN, GAIN / 2):
        if gain * millivolts <= room:
            return gain
    return float(10 ** np.floor(np.log10(room / millivolts)))


def _drawing(
    rows: Sequence[Sequence[Trace]],
    zeros: Sequence[float],
    height: float,
    fs: float,
    gain: float,
    marks: Sequence[Mark],
    shaded: tuple[float, float] | None,
    about: str,
) -> str:
    width = _MARGIN + SPEED * LINE
    parts = [f'<rect width="{width}" height="{height:g}" fill="{PAPER}"/>']
    for step, thickness in ((SMALL_SQUARE, 0.05), (LARGE_SQUARE, 0.18)):
        lines = [f"M{x} 0V{height:g}" for x in range(0, width + 1, step)]
        lines += [f"M0 {y}H{width}" for y in range(0, int(height) + 1, step)]
        parts.append(f'<path d="{"".join(lines)}" stroke="{GRID}" stroke-width="{thickness}"/>')
    if shaded:
        left, right = _MARGIN + SPEED * np.clip(shaded, 0, LINE)
        parts.append(
            f'<rect x="{left:.1f}" width="{right - left:.1f}" height="{height:g}" fill="{_TINT}"/>'
        )
    ink = f'fill="none" stroke="{INK}" stroke-width="0.25" stroke-linejoin="round"'
    for row, zero in zip(rows, zeros, strict=True):
        parts.append(f'<path class="pulse" d="M1 {zero:g}h1.5v{-gain:g}h5v{gain:g}h1.5" {ink}/>')
        for trace in row:
            x = _MARGIN + SPEED * (trace.start + np.arange(len(trace.millivolts)) / fs)
            parts.append(
                f'<path class="trace" d="{_path(x, zero - gain * trace.millivolts)}" {ink}/>'
            )
            name = html.escape(trace.name)
            parts.append(
                f'<text x="{x[0] + 1:.1f}" y="{zero - 7:g}" font-weight="bold">{name}</text>'
            )
            if trace.start:
                parts.append(f'<path d="M{x[0]:.1f} {zero - 4:g}v8" {ink}/>')
    for time, text in marks:
        place = f'x="{_MARGIN + SPEED * time:.1f}" y="{height - 1.2:g}" text-anchor="middle"'
        parts.append(f'<text {place} fill="{LABEL}">{html.escape(text)}</text>')
    size = f'width="{width}mm" height="{height:g}mm" viewBox="0 0 {width} {height:g}"'
    style = f'fill="{INK}" font-family="sans-serif" font-size="3.2"'
    scale = f"{SPEED} mm/s, {gain:g} mm/mV" + (
        "" if gain == GAIN else ": reduced, to fit the paper"
    )
    drawing = (
        f'<svg role="img" aria-label="{html.escape(about)}" {size} {style}>{"".join(parts)}</svg>'
    )
    return f'<div class="ecg-sheet">{drawing}</div><p class="ecg-scale">{scale}</p>'


def _path(x: Array, y: Array) -> str:
    """The pen lifts at each gap."""
    is_known = ~np.isnan(y)
    moves = np.where(is_known & ~np.append(False, is_known[:-1]), "M", " ")[is_known]
    points = zip(moves, x[is_known].tolist(), y[is_known].tolist(), strict=True)
    return "".join(f"{move}{across:.2f} {down:.1f}" for move, across, down in points)
