"""Charts with a control that the reader drags."""

from collections.abc import Mapping
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from ecglib.charts.plots import base_chart, channel, field, lines, number, series
from ecglib.charts.theme import colours_of
from ecglib.record import Array


def reconstruction(
    window: Array, fits: Mapping[int, Array], fs: float = 360, start: int = 6
) -> Any:
    """A beat, and its approximation by a chosen number of functions."""
    time = 1000 * (np.arange(len(window)) - len(window) // 2) / fs
    data = pd.concat(
        pd.DataFrame({"ms": time, "scaled amplitude": y, "n": n, "curve": "fit" if n else "beat"})
        for n, y in {0: window, **fits}.items()
    )
    control = alt.binding_range(min=min(fits), max=max(fits), step=1, name="functions ")
    chosen = alt.param(name="functions", value=start, bind=control)
    chart = base_chart(data.round(3), "ms", "scaled amplitude", "curve", "n").mark_line()
    y = number(alt.Y, "scaled amplitude", domain=[-1.2, 1.2])
    chart = chart.encode(x=number(alt.X, "ms"), y=y, **series(data, "curve", "strokeDash"))
    chart = chart.transform_filter("datum.n == 0 || datum.n == functions").add_params(chosen)
    return chart.properties(width="container", description="A beat and its Hermite approximation")


def referral(curves: pd.DataFrame, y: str, by: str) -> Any:
    """Curves over the column ``referred %``, with their values at a draggable threshold.

    Args:
        curves: As from :func:`~ecglib.evaluation.metrics.referral_curves`.
        y: The column to draw.
        by: A column that names each curve.

    Returns:
        The chart.
    """
    x = "referred %"
    steps = np.unique(curves[x]).tolist()
    control = alt.binding_range(
        min=steps[0], max=steps[-1], step=steps[1] - steps[0], name="refer % "
    )
    chosen = alt.param(name="referred", value=min(steps, key=lambda v: abs(v - 25)), bind=control)
    curves = curves.dropna(subset=y)
    # The words travel as data, so that no name is ever read as an expression.
    ranked = curves.groupby(x)[y].rank(method="first")
    words = curves[by].astype(str) + curves[y].map("  {:.3g}".format)
    here = base_chart(
        curves.assign(readout_text=words, readout_line=ranked), x, "readout_text", "readout_line"
    )
    here = here.transform_filter(alt.datum[field(x)] == chosen).encode(tooltip=alt.value(None))
    rule = here.mark_rule(color="gray").encode(x=number(alt.X, x))
    readout = here.mark_text(align="left", x=0, y=0, fontSize=12).encode(text="readout_text:N")
    # Above the plot, where no curve can cross it.
    readout.mark.dy = alt.expr("5 - 14 * datum.readout_line")
    return (lines(curves, x, y, by) + rule + readout).add_params(chosen).properties(height=280)


def among_clusters(clusters: pd.DataFrame, x: str, y: str, error: str) -> Any:
    """Holst's estimate for a point that the reader moves. ``x`` and ``y`` are standardised."""
    data = clusters[[x, y, error]].set_axis(["x", "y", "error"], axis=1).round(4)
    limit = float(np.ceil(data[["x", "y"]].abs().max(axis=None) + 2))
    controls = [
        alt.param(
            name=name, value=value, bind=alt.binding_range(min=low, max=high, step=0.05, name=label)
        )
        for name, value, low, high, label in [
            ("across", 0, -limit, limit, "left or right "),
            ("up", 0, -limit, limit, "down or up "),
            ("temperature", 1, 0.1, 4, "temperature T "),
        ]
    ]
    scale = alt.Scale(domain=[-limit, limit], nice=False)
    position = [
        channel(kind, name, scale=scale).title(channel(kind, title)["title"])
        for kind, name, title in [(alt.X, "x", x), (alt.Y, "y", y)]
    ]
    chart = (
        alt.Chart(data)
        .transform_calculate(
            near="exp(-(pow(datum.x - across, 2) + pow(datum.y - up, 2)) / temperature)"
        )
        .transform_joinaggregate(total="sum(near)")
        .transform_calculate(weight="datum.near / datum.total", px="across", py="up")
        .transform_calculate(part="datum.weight * datum.error")
        .encode(*position)
    )
    width = alt.StrokeWidth("weight:Q", scale=alt.Scale(domain=[0, 1], range=[0, 14]), legend=None)
    pulls = chart.mark_rule(color="gray", opacity=0.7).encode(
        x2="px:Q", y2="py:Q", strokeWidth=width
    )
    area = alt.Size("error:Q", scale=alt.Scale(range=[40, 900]), legend=None)
    centres = chart.mark_circle(color=colours_of(["clusters"])[0], opacity=1).encode(size=area)
    labels = chart.mark_text(dy=-22, fontSize=11).encode(text=alt.Text("error:Q", format=".2r"))
    point = chart.transform_aggregate(estimate="sum(part)", x="mean(px)", y="mean(py)")
    point = point.transform_calculate(words="'error estimate ' + format(datum.estimate, '.2r')")
    readout = point.mark_text(align="left", fontSize=13, fontWeight="bold")
    readout = readout.encode(x=alt.value(0), y=alt.value(-12), text="words:N")
    layers = (
        pulls,
        centres,
        labels,
        point.mark_point(shape="diamond", size=200, filled=True),
        readout,
    )
    about = f"Cluster centres by {x} and {y}, and a movable point that each pulls on"
    return (
        alt.layer(*layers)
        .add_params(*controls)
        .properties(width="container", height=340, description=about)
    )
