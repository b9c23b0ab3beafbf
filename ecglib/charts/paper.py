"""ECG traces on ECG paper: a large square is 0.2 s by 0.5 mV."""

import json
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from ecglib.charts.geometry import (
    GAIN,
    GRID,
    INK,
    LABEL,
    LARGE_SQUARE,
    PAPER,
    SMALL_SQUARE,
    SPEED,
    stacked,
)
from ecglib.charts.plots import base_chart, series, zoom
from ecglib.record import ECG, Array

_MOST_SAMPLES = 60_000
_HOVER_TARGET = {"fill": "transparent", "filled": True, "aria": False}


def ecg_paper(ecg: ECG, marks: pd.DataFrame | None = None, shading: Array | None = None) -> Any:
    """Every lead, one below another. Drag to pan, and scroll with Shift held to zoom.

    Args:
        ecg: A few seconds of signal.
        marks: Columns ``time`` in seconds and ``kind``. With a ``lead`` column they sit on that
            trace; without, in a row for each kind above the first one. A ``text`` column is
            written above the traces, with a pointer to the lead if there is one.
        shading: Weights from 0 to 1, evenly spread over the duration, to tint the paper with.
    """
    if ecg.signal.size > _MOST_SAMPLES:
        raise ValueError(f"{ecg!r} is too much for one chart: use ecg.crop or ecg.pick.")
    depths, height = stacked(list(ecg.signal.T))
    zeros = (depths[0] - np.array(depths)) / GAIN  # in mV, from the first lead's
    has_a_row_above = marks is not None and ("lead" not in marks or "text" in marks)
    limits = [(depths[0] - height) / GAIN, (depths[0] + LARGE_SQUARE * has_a_row_above) / GAIN]
    x = alt.X("time:Q", title="seconds (large square: 0.2 s × 0.5 mV)", axis=alt.Axis(grid=False))
    x = x.scale(domain=[0, ecg.duration], nice=False)
    y = alt.Y("height:Q", scale=alt.Scale(domain=limits, nice=False), axis=_side_axis(ecg, zeros))
    layers = _grid(x, y, ecg.duration, limits)
    if shading is not None:
        edges = np.linspace(0, ecg.duration, len(shading) + 1).round(3)
        bands = pd.DataFrame({"time": edges[:-1], "end": edges[1:], "weight": shading.round(2)})
        tint = alt.Opacity("weight:Q", scale=alt.Scale(domain=[0, 1], range=[0, 0.55]), legend=None)
        layers.append(alt.Chart(bands).mark_rect(clip=True).encode(x, x2="end", opacity=tint))
    layers.append(_traces(ecg, zeros).encode(x, y).add_params(zoom("x")))
    if marks is not None and len(marks):
        layers += [layer.encode(x, y) for layer in _marks(ecg, marks, zeros, limits[1])]
    squares = [ecg.duration * SPEED / LARGE_SQUARE, (limits[1] - limits[0]) * GAIN / LARGE_SQUARE]
    return alt.layer(*layers, view=alt.ViewBackground(fill=PAPER)).properties(
        width=640,
        height=640 * squares[1] / squares[0],
        usermeta={"squares": squares},
        description=f"{ecg.duration:.0f} seconds on ECG paper, leads {' '.join(ecg.leads)}",
    )


def _side_axis(ecg: ECG, zeros: Array) -> alt.Axis:
    if len(ecg.leads) == 1:
        return alt.Axis(title=f"{ecg.leads[0]} (mV)", grid=False, tickMinStep=0.5)
    names = f"{json.dumps(ecg.leads)}[indexof({zeros.tolist()}, datum.value)]"
    return alt.Axis(
        title=None, grid=False, values=zeros.tolist(), labelExpr=names, labelOverlap=False
    )


def _grid(x: Any, y: Any, duration: float, limits: list[float]) -> list[Any]:
    layers = []
    for square, width in [(SMALL_SQUARE, 0.2), (LARGE_SQUARE, 0.7)]:
        style: dict[str, Any] = {"color": GRID, "strokeWidth": width, "clip": True, "aria": False}
        times = alt.sequence(0, duration + 1e-6, square / SPEED, as_="time")
        heights = alt.sequence(limits[0], limits[1] + 1e-6, square / GAIN, as_="height")
        layers.append(alt.Chart(times).mark_rule(**style).encode(x))
        layers.append(alt.Chart(heights).mark_rule(**style).encode(y))
    return layers


def _traces(ecg: ECG, zeros: Array) -> Any:
    """One array of microvolts per lead, unpacked in the browser: far smaller than a row each."""
    rows = [
        {
            "lead": lead,
            "zero": zero,
            "uV": [None if np.isnan(v) else round(1000 * v) for v in values],
        }
        for lead, zero, values in zip(ecg.leads, zeros.tolist(), ecg.signal.T.tolist(), strict=True)
    ]
    tooltip = ["lead:N", alt.Tooltip("time:Q", format=".3f", title="seconds"), "mV:Q"]
    return (
        alt.Chart({"values": rows})
        .transform_flatten(["uV"])
        .transform_window(sample="row_number()", groupby=["lead"])
        .transform_calculate(
            time=f"(datum.sample - 1) / {ecg.fs}",
            mV="datum.uV == null ? null : datum.uV / 1000",
            height="datum.uV == null ? null : datum.mV + datum.zero",
        )
        .mark_line(color=INK, strokeWidth=1.1, clip=True, point=_HOVER_TARGET)
        .encode(detail="lead:N", tooltip=tooltip)
    )


def _marks(ecg: ECG, marks: pd.DataFrame, zeros: Array, top: float) -> list[Any]:
    marks = marks[marks["time"].between(0, ecg.duration)]
    if "lead" in marks:
        marks = marks[marks["lead"].isin(ecg.leads)]
        columns = [ecg.leads.index(lead) for lead in marks["lead"]]
        rows = np.rint(marks["time"] * ecg.fs).astype(int).clip(upper=len(ecg.signal) - 1)
        heights = zeros[columns] + ecg.signal[rows, columns]
    else:
        heights = top - 0.22 - 0.25 * pd.factorize(marks["kind"])[0]
    chart = base_chart(marks.assign(height=heights), *marks.columns, "height")
    if "text" not in marks:
        points = chart.mark_point(size=60, strokeWidth=2, opacity=1, clip=True)
        return [points.encode(**series(marks, "kind", "shape"))]
    pointers = []
    if "lead" in marks:
        ends = marks.assign(height=heights + 0.05, label=top - 0.36)
        pointer = base_chart(ends, "time", "height", "label").mark_rule(color=LABEL, clip=True)
        pointers = [pointer.encode(y2="label:Q")]
        chart = base_chart(marks.assign(height=top - 0.22), *marks.columns, "height")
    words = chart.mark_text(color=LABEL, fontWeight="bold", fontSize=12, clip=True)
    return [*pointers, words.encode(text="text:N")]
