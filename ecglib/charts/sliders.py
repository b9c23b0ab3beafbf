"""Charts with a control that the reader drags."""

from collections.abc import Mapping
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from ecglib.charts.plots import base_chart, lines, number, series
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
    return chart.properties(width="container")


def referral(curves: pd.DataFrame, y: str, by: str) -> Any:
    """Curves over the column ``referred %``, with their values at a draggable threshold."""
    x = "referred %"
    steps = np.unique(curves[x]).tolist()
    control = alt.binding_range(
        min=steps[0], max=steps[-1], step=steps[1] - steps[0], name="refer % "
    )
    chosen = alt.param(name="referred", value=min(steps, key=lambda v: abs(v - 25)), bind=control)
    here = base_chart(curves.dropna(subset=y), x, y, by).transform_filter(
        f"datum['{x}'] == referred"
    )
    rule = here.mark_rule(color="gray").encode(x=number(alt.X, x))
    readout = (
        here.transform_window(rank="row_number()", sort=[alt.SortField(y, "descending")])
        .transform_calculate(label=f"datum['{by}'] + '  ' + format(datum['{y}'], '.3r')")
        .transform_joinaggregate(n="count()")
        .mark_text(align="left", x=0, y=0, fontSize=11)
        .encode(text="label:N")
    )
    # Above the plot, where no curve can cross it.
    readout.mark.dy = alt.expr("-8 - 13 * (datum.n - datum.rank)")
    return (lines(curves, x, y, by) + rule + readout).add_params(chosen).properties(height=300)
