"""The look of the charts, and the HTML that carries one into a page."""

import html
import json
from collections.abc import Mapping
from typing import Any

import altair as alt
import vl_convert
from IPython.display import HTML

# Okabe and Ito's colours for colour-blind readers, without those lost on white or on black.
COLOURS = ["#1f83c4", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#8c8c8c", "#b0a300"]

# In the book, book/_static/charts.js draws the charts with no network. In Jupyter, this does.
_OUTSIDE_THE_BOOK = """<script>if (!window.ecgBook)
import("https://cdn.jsdelivr.net/npm/vega-embed@7/+esm").then((vega) =>
document.querySelectorAll(".ecg-chart > script").forEach((spec) =>
vega.default(spec.parentNode, JSON.parse(spec.textContent))))</script>"""


@alt.theme.register("ecglib", enable=True)
def _theme() -> alt.theme.ThemeConfig:
    return {
        "config": {
            "font": "system-ui, sans-serif",
            "view": {"stroke": None, "continuousHeight": 240},
            "range": {"category": COLOURS},
            "mark": {"color": COLOURS[0]},
            "axis": {"labelFontSize": 11, "titleFontSize": 12, "titleFontWeight": "normal"},
            "legend": {"orient": "bottom", "labelFontSize": 12, "labelLimit": 300, "title": None},
        }
    }


def vega_script() -> str:
    """All of Vega, for pages that must work with no network."""
    # Inside a function, or its short names collide with the page's globals.
    return f"(function () {{\n{vl_convert.javascript_bundle()}\n}})();"  # type: ignore[call-arg]


def _embed(spec: dict[str, Any]) -> str:
    text = json.dumps(spec, separators=(",", ":")).replace("<", "\\u003c")
    carrier = f'<script type="application/json">{text}</script>'
    return f'<div class="ecg-chart" style="width:100%">{carrier}</div>{_OUTSIDE_THE_BOOK}'


def _render(spec: dict[str, Any], **_: Any) -> dict[str, str]:
    return {"text/html": _embed(spec)}


alt.renderers.register("ecglib", _render)
alt.renderers.enable("ecglib")


def panels(charts: Mapping[str, Any]) -> HTML:
    """Captioned charts side by side, or one above the other on a narrow screen."""
    figures = "".join(
        f'<div class="ecg-panel"><p>{html.escape(caption)}</p>{_embed(chart.to_dict())}</div>'
        for caption, chart in charts.items()
    )
    return HTML(f'<div class="ecg-panels">{figures}</div>')
