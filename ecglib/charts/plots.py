"""Plain charts of tidy tables. Column names serve as axis titles."""

from collections.abc import Mapping
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from ecglib.charts.theme import COLOURS
from ecglib.record import Array

_DASHES = [[1, 0], [6, 3], [2, 2], [8, 3, 2, 3], [12, 3]]


def base_chart(data: pd.DataFrame, *columns: str | None) -> Any:
    """A chart as wide as the page, holding only these columns, with a tooltip for each."""
    kept = data[list(dict.fromkeys(column for column in columns if column))]
    short = {c: kept[c].map(lambda v: float(f"{v:.4g}")) for c in kept.select_dtypes("float")}
    tooltips = [alt.Tooltip(field=column, type=_kind(kept[column])) for column in kept]
    return alt.Chart(kept.assign(**short)).encode(tooltip=tooltips)


def number(channel: Any, column: str, log: bool = False, domain: Any = alt.Undefined) -> Any:
    """A quantitative position."""
    scale = alt.Scale(type="log", nice=False) if log else alt.Scale(zero=False, domain=domain)
    return channel(field=column, type="quantitative", title=column, scale=scale)


def series(data: pd.DataFrame, column: str | None, second: str) -> dict[str, Any]:
    """Colour by a column, and repeat it as ``strokeDash`` or ``shape`` for those who need it."""
    if column is None:
        return {}
    names = data[column].unique().tolist()
    common: dict[str, Any] = {"field": column, "type": "nominal", "title": None}
    colour = alt.Color(**common, scale=alt.Scale(domain=names, range=COLOURS))
    if second == "shape":
        return {"color": colour, "shape": alt.Shape(**common, scale=alt.Scale(domain=names))}
    dashes = alt.StrokeDash(**common, scale=alt.Scale(domain=names, range=_DASHES))
    return {"color": colour, "strokeDash": dashes}


def lines(
    data: pd.DataFrame,
    x: str,
    y: str,
    by: str | None = None,
    log_x: bool = False,
    diagonal: bool = False,
) -> Any:
    """A line for each value of ``by``, in the table's order. Click the legend to pick one out."""
    data = data.dropna(subset=[x, y])
    chart = base_chart(data.assign(step=range(len(data))), x, y, by, "step")
    chart = chart.encode(x=number(alt.X, x, log_x), y=number(alt.Y, y))
    line = chart.mark_line().encode(order="step:Q", **series(data, by, "strokeDash"))
    if by:
        picked = alt.selection_point(fields=[by], bind="legend")
        line = line.add_params(picked).encode(
            opacity=alt.condition(picked, alt.value(1), alt.value(0.12))
        )
    few = len(data) <= 12 * (data[by].nunique() if by else 1)
    points = chart.mark_circle(size=30 if few else 80, opacity=float(few))
    if by:
        points = points.encode(color=series(data, by, "shape")["color"].legend(None))
    layers = [line, points]
    if diagonal:
        ends = [min(data[x].min(), data[y].min()), max(data[x].max(), data[y].max())]
        guide = alt.Chart(pd.DataFrame({x: ends, y: ends})).mark_line(color="gray", strokeWidth=1)
        layers.insert(0, guide.encode(x=number(alt.X, x), y=number(alt.Y, y)))
    layered = alt.layer(*layers).resolve_scale(color="independent", strokeDash="independent")
    return layered.properties(width="container")


def dots(
    data: pd.DataFrame,
    x: str,
    y: str,
    by: str | None = None,
    interval: tuple[str, str] | None = None,
) -> Any:
    """A value ``x`` for each category ``y``, with a line between the ``interval`` columns."""
    chart = base_chart(data, x, y, by, *(interval or ()))
    axis = alt.Axis(labelLimit=170, grid=True)
    chart = chart.encode(
        y=alt.Y(field=y, type="nominal", sort=data[y].unique().tolist(), title=None, axis=axis)
    )
    layers = [chart.mark_point(filled=True, size=70, opacity=0.9)]
    layers[0] = layers[0].encode(x=number(alt.X, x), **series(data, by, "shape"))
    if interval:
        rule = chart.mark_rule(color="gray", strokeWidth=2)
        layers.insert(0, rule.encode(x=number(alt.X, interval[0]).title(x), x2=interval[1]))
    return alt.layer(*layers).properties(width="container", height=alt.Step(22))


def shares(probabilities: Mapping[str, float]) -> Any:
    """A bar for each class, on a scale from 0 to 1."""
    data = pd.DataFrame(probabilities.items(), columns=["class", "probability"])
    y = alt.Y(field="class", type="nominal", sort=None, title=None)
    bars = base_chart(data, *data).mark_bar().encode(number(alt.X, "probability", domain=[0, 1]), y)
    return bars.properties(width="container", height=alt.Step(18))


def scatter(
    data: pd.DataFrame, x: str, y: str, by: str | None = None, size: str | None = None
) -> Any:
    """Points, whose area may show a count. Drag to pan, and scroll with Shift held to zoom."""
    chart = base_chart(data, x, y, by, size).mark_point(filled=True, size=25, opacity=0.65)
    chart = chart.encode(x=number(alt.X, x), y=number(alt.Y, y), **series(data, by, "shape"))
    if size:
        scale = alt.Scale(type="sqrt", range=[15, 260], zero=False)
        chart = chart.encode(
            size=alt.Size(field=size, type="quantitative", scale=scale, legend=None)
        )
    return chart.add_params(zoom("x", "y")).properties(width="container")


def ellipses(points: pd.DataFrame, centres: Array, covariances: Array) -> Any:
    """Columns x, y and a class, with lines at one and two standard deviations of each cluster."""
    x, y, by = points.columns
    angles = np.linspace(0, 2 * np.pi, 40)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rings = pd.concat(
        pd.DataFrame(
            centre + radius * circle @ np.linalg.cholesky(covariance).T, columns=[x, y]
        ).assign(ring=f"cluster {i + 1}, {radius} SD", step=range(len(circle)))
        for i, (centre, covariance) in enumerate(zip(centres, covariances, strict=True))
        for radius in (1, 2)
    )
    outline = base_chart(rings, *rings).mark_line(color="gray", strokeWidth=1, clip=True)
    outline = outline.encode(number(alt.X, x), number(alt.Y, y), detail="ring", order="step")
    return (scatter(points, x, y, by) + outline).properties(height=320)


def heatmap(data: pd.DataFrame, x: str, y: str, value: str, digits: int = 0) -> Any:
    """A grid of numbers, such as a confusion matrix."""
    data = data.dropna(subset=value)
    across = alt.X(field=x, type="nominal", sort=data[x].unique().tolist(), title=x)
    down = alt.Y(field=y, type="nominal", sort=data[y].unique().tolist(), title=y)
    chart = base_chart(data, x, y, value).encode(x=across.axis(labelAngle=-35), y=down)
    # Pale throughout, so that black text can be read on every cell in either theme.
    scale = alt.Scale(range=["#f7fbff", "#56a4d9"], interpolate="rgb")
    cells = chart.mark_rect().encode(
        alt.Color(field=value, type="quantitative", scale=scale, legend=None)
    )
    text = alt.Text(field=value, type="quantitative", format=f".{digits}f")
    labels = chart.mark_text(color="black", fontSize=11).encode(text=text)
    return (cells + labels).properties(width="container", height=alt.Step(26))


def zoom(*encodings: Any) -> Any:
    """Pan and zoom that leave the plain wheel to scroll the page."""
    wheel = "wheel![event.shiftKey]"
    return alt.selection_interval(bind="scales", encodings=list(encodings), zoom=wheel)


def _kind(column: pd.Series) -> Any:
    return "quantitative" if pd.api.types.is_numeric_dtype(column) else "nominal"
