"""Plain charts of tidy tables. Column names serve as axis titles."""

import re
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from ecglib.charts.theme import colours_of

_DASHES = [[1, 0], [6, 3], [2, 2], [8, 3, 2, 3], [12, 3]]
_LABEL_ROOM = alt.ExprRef("min(300, containerSize()[0] * 0.62 || 300)")  # pixels
ORDER, _POSITION = "order_in_table", "slider_position"


def field(column: str) -> str:
    """A column's name without the characters that Vega would read as code."""
    return re.sub(r"""['"\\.\[\]\x00-\x1f\u2028\u2029]""", lambda c: f"_{ord(c[0])}_", column)


def channel(kind: Any, column: str, scale_type: Any = "quantitative", **options: Any) -> Any:
    """An encoding of a column, under its own name."""
    title = re.sub(r"[\x00-\x1f\u2028\u2029]", " ", column).replace("\\", "⧵")
    return kind(field=field(column), type=scale_type, **{"title": title, **options})


def base_chart(data: pd.DataFrame, *columns: str | None, slider: str | None = None) -> Any:
    """A chart that holds only these columns, with a tooltip for each.

    With a ``slider`` column, it shows the rows of one of its values at a time.
    """
    kept = data[list(dict.fromkeys(column for column in (*columns, slider) if column))].copy()
    tooltips = [channel(alt.Tooltip, column, _kind(kept[column])) for column in kept]
    for column in kept.select_dtypes("float"):
        kept[column] = kept[column].map(lambda value: float(f"{value:.4g}"))
    kept[ORDER] = range(len(kept))
    if slider:
        kept[_POSITION] = pd.factorize(kept[slider])[0]
    chart = alt.Chart(kept.rename(columns=field)).encode(tooltip=tooltips)
    return chart.transform_filter(f"datum.{_POSITION} == chosen") if slider else chart


def number(kind: Any, column: str, log: bool = False, domain: Any = alt.Undefined) -> Any:
    """A quantitative position."""
    if log:
        scale, axis = (
            alt.Scale(type="log", nice=False, padding=12),
            alt.Axis(tickCount=4, format=",~r", labelFlush=12),
        )
        return channel(kind, column, scale=scale, axis=axis)
    return channel(kind, column, scale=alt.Scale(zero=False, domain=domain))


def series(data: pd.DataFrame, column: str | None, second: str) -> dict[str, Any]:
    """Colour by a column, and repeat it as ``strokeDash`` or ``shape`` for those who need it."""
    if column is None:
        return {}
    names = data[column].unique().tolist()
    ranges: dict[str, Any] = {
        "color": (alt.Color, colours_of(names)),
        "strokeDash": (alt.StrokeDash, _DASHES),
        "shape": (alt.Shape, ["circle", "square", "triangle-up", "diamond", "cross"]),
    }
    return {
        key: channel(
            kind, column, "nominal", title=None, scale=alt.Scale(domain=names, range=values)
        )
        for key, (kind, values) in ranges.items()
        if key in ("color", second)
    }


def lines(
    data: pd.DataFrame,
    x: str,
    y: str,
    by: str | None = None,
    log_x: bool = False,
    diagonal: bool = False,
    slider: str | None = None,
) -> Any:
    """A line for each value of ``by``, in the table's order. Click the legend to pick one out.

    Args:
        diagonal: Draw the line on which y equals x.
        slider: A column of which one value is shown at a time.
    """
    data = data.dropna(subset=[x, y])
    chart = base_chart(data, x, y, by, slider=slider)
    chart = chart.encode(
        x=number(alt.X, x, log_x), y=number(alt.Y, y, domain=_span(data[y], slider))
    )
    line = chart.mark_line().encode(order=f"{ORDER}:Q", **series(data, by, "strokeDash"))
    if by:
        picked = alt.selection_point(fields=[field(by)], bind="legend")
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
        guide = base_chart(pd.DataFrame({x: ends, y: ends}), x, y)
        guide = guide.mark_line(color="gray", strokeWidth=1)
        layers.insert(0, guide.encode(x=number(alt.X, x), y=number(alt.Y, y)))
    layered = _layered(layers, data, slider, f"Lines of {y} against {x}", by)
    return layered.resolve_scale(color="independent", strokeDash="independent")


def dots(
    data: pd.DataFrame,
    x: str,
    y: str,
    by: str | None = None,
    interval: tuple[str, str] | None = None,
    log_x: bool = False,
    mark: float | None = None,
    slider: str | None = None,
) -> Any:
    """A value ``x`` for each category ``y``, with a line between the ``interval`` columns.

    ``mark`` draws a dashed line at one value. A ``slider`` column is shown a value at a time.
    """
    chart = base_chart(data, x, y, by, *(interval or ()), slider=slider)
    order = alt.Scale(domain=data[y].unique().tolist())
    axis = alt.Axis(labelLimit=_LABEL_ROOM, grid=True)
    chart = chart.encode(y=channel(alt.Y, y, "nominal", scale=order, title=None, axis=axis))
    # Intervals of one row would hide each other.
    dodged = bool(interval and by and data.duplicated(y).any())
    if dodged and by:
        chart = chart.encode(yOffset=channel(alt.YOffset, by, "nominal", sort=None))
    across = number(alt.X, x, log_x, _span(data[x], slider))
    points = chart.mark_point(filled=True, size=70, opacity=0.9)
    layers = [points.encode(x=across, **series(data, by, "shape"))]
    if interval:
        ends = (
            number(alt.X, interval[0], log_x).title(across["title"]),
            alt.X2(field=field(interval[1])),
        )
        layers.insert(0, chart.mark_rule(color="gray", strokeWidth=2).encode(*ends))
    if mark is not None:
        guide = base_chart(pd.DataFrame({x: [mark]}), x).mark_rule(color="gray", strokeDash=[4, 3])
        layers.insert(0, guide.encode(x=across))
    layered = _layered(layers, data, slider, f"Dots of {x} for each {y}", by)
    return layered.properties(height=alt.Step(12 if dodged else 24))


def scatter(
    data: pd.DataFrame, x: str, y: str, by: str | None = None, size: str | None = None
) -> Any:
    """Points, whose area may show a count. Drag to pan, and scroll with Shift held to zoom."""
    chart = base_chart(data, x, y, by, size).mark_point(filled=True, size=25, opacity=0.65)
    chart = chart.encode(x=number(alt.X, x), y=number(alt.Y, y), **series(data, by, "shape"))
    if size:
        scale = alt.Scale(type="sqrt", range=[15, 260], zero=False)
        chart = chart.encode(size=channel(alt.Size, size, scale=scale, legend=None))
    return chart.add_params(zoom("x", "y")).properties(
        width="container", description=f"Points of {y} against {x}" + f", by {by}" * bool(by)
    )


def referral(curves: pd.DataFrame, y: str, by: str) -> Any:
    """Curves over the column ``referred %``, with their values at a draggable threshold."""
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


def heatmap(data: pd.DataFrame, x: str, y: str, value: str, digits: int = 0) -> Any:
    """A grid of numbers, such as a confusion matrix."""
    data = data.dropna(subset=value)
    across, down = (
        channel(kind, name, "nominal", scale=alt.Scale(domain=data[name].unique().tolist()))
        for kind, name in [(alt.X, x), (alt.Y, y)]
    )
    chart = base_chart(data, x, y, value)
    chart = chart.encode(x=across.axis(labelAngle=-35), y=down.axis(labelLimit=_LABEL_ROOM))
    # Pale throughout, so that black text can be read on every cell in either theme.
    scale = alt.Scale(range=["#f7fbff", "#56a4d9"], interpolate="rgb")
    cells = chart.mark_rect().encode(channel(alt.Color, value, scale=scale, legend=None))
    text = channel(alt.Text, value, format=f".{digits}f")
    labels = chart.mark_text(color="black", fontSize=11).encode(text=text)
    layered = _layered([cells, labels], data, None, f"A grid of {value} by {x} and {y}")
    return layered.properties(height=alt.Step(26))


def zoom(*encodings: Any) -> Any:
    """Pan and zoom that leave the plain wheel to scroll the page."""
    wheel = "wheel![event.shiftKey]"
    return alt.selection_interval(bind="scales", encodings=list(encodings), zoom=wheel)


def _layered(
    layers: list[Any], data: pd.DataFrame, slider: str | None, about: str, by: str | None = None
) -> Any:
    if slider:  # its values are shown above the plot, since the control only counts them
        steps = base_chart(data.drop_duplicates(slider), slider=slider)
        readout = steps.mark_text(align="left", x=0, y=-12, fontSize=13, fontWeight="bold")
        control = alt.binding_range(
            min=0, max=data[slider].nunique() - 1, step=1, name=f"{slider} "
        )
        chosen = alt.param(name="chosen", value=0, bind=control)
        layers = [
            *layers,
            readout.encode(text=channel(alt.Text, slider, "nominal")).add_params(chosen),
        ]
    return alt.layer(*layers).properties(
        width="container", description=about + f", by {by}" * bool(by)
    )


def _span(values: pd.Series, slider: str | None) -> Any:
    """The axis stands still while a slider moves."""
    return [float(values.min()), float(values.max())] if slider else alt.Undefined


def _kind(column: pd.Series) -> Any:
    return "quantitative" if pd.api.types.is_numeric_dtype(column) else "nominal"
