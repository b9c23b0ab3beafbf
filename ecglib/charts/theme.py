"""The look of the charts, and the HTML that carries one into a page."""

import base64
import html
import json
import os
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import altair as alt
from IPython import get_ipython

from ecglib.cache import cached

_PICTURE_WIDTH = 680  # pixels
# Okabe and Ito's colours for colour-blind readers, without those lost on white or on black.
COLOURS = ["#1f83c4", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#8c8c8c", "#b0a300"]
_BLUE, _ORANGE, _GREEN, _PINK, _RED, _SKY, _GREY, _OLIVE = COLOURS
# A method keeps its colour throughout the book. In one chart, only the first of its variants does.
_METHODS = {
    _BLUE: (
        "network",
        "shipped network",
        "highest output",
        "softmax",
        "low probability",
        "the output",
        "ecglib",
    ),
    _ORANGE: ("TSK", "AUX"),
    _GREEN: ("LDA", "beats disagree", "SSE"),
    _PINK: ("MLP", "clusters", "the error estimate"),
    _RED: ("ENS", "ensemble"),
    _SKY: ("MCD", "new network"),
    _OLIVE: ("VI",),
    _GREY: ("paper", "peer"),
}

# In the book, book/_static/charts.js draws the charts with no network. In Jupyter, this does.
_OUTSIDE_THE_BOOK = """<script>if (!window.ecgBook) (window.ecgDraw = () =>
import("https://cdn.jsdelivr.net/npm/vega-embed@7/+esm").then((vega) =>
document.querySelectorAll(".ecg-chart > script").forEach((spec) => spec.parentNode?.clientWidth &&
vega.default(spec.parentNode, JSON.parse(spec.textContent)))))()</script>"""


def colours_of(names: Sequence[Any]) -> list[str]:
    """A method's own colour, going by the start of its name. Other names get those left over."""
    own = {method: colour for colour, methods in _METHODS.items() for method in methods}
    fixed = [own.get(re.split(r"[,+]| \(", str(name))[0]) for name in names]
    fixed = [None if colour in fixed[:n] else colour for n, colour in enumerate(fixed)]
    spare = iter(([c for c in COLOURS if c not in fixed] or COLOURS) * len(names))
    return [colour or next(spare) for colour in fixed]


def vega_script() -> str:
    """All of Vega, for pages that must work with no network."""
    # Inside a function, or its short names collide with the page's globals.
    return f"(function () {{\n{_vega_bundle(version('vl-convert-python'))}\n}})();"


@cached
def _vega_bundle(_version: str) -> str:
    import vl_convert

    return vl_convert.javascript_bundle()  # type: ignore[call-arg]


def embed(spec: dict[str, Any]) -> str:
    """A chart's specification as HTML. Its description is its alt text."""
    text = json.dumps(spec, separators=(",", ":")).replace("<", "\\u003c")
    label = html.escape(spec.get("description", "A chart"))
    picture = _picture(spec, label) if is_bare_notebook() else ""
    return (
        f'<div class="ecg-chart" role="img" aria-label="{label}" style="width:100%">'
        f'<script type="application/json">{text}</script>{picture}</div>{_OUTSIDE_THE_BOOK}'
    )


def is_bare_notebook() -> bool:
    """Whether this is a kernel whose output will be read as a notebook, and not in the book."""
    return "ECGLIB_BUILDING" not in os.environ and hasattr(get_ipython(), "kernel")


def with_fixed_width(spec: dict[str, Any]) -> dict[str, Any]:
    """For a picture, which has no page to take its width from."""
    if spec.get("width") != "container":
        return spec
    return spec | {"width": _PICTURE_WIDTH, "autosize": {"type": "fit-x", "contains": "padding"}}


def _picture(spec: dict[str, Any], label: str) -> str:
    """Jupyter runs no script in a notebook that it does not trust, such as papermill's output."""
    import vl_convert

    content = base64.b64encode(vl_convert.vegalite_to_png(with_fixed_width(spec), scale=1.5))
    source = f"data:image/png;base64,{content.decode()}"
    return f'<img alt="{label}" src="{source}" width="{_PICTURE_WIDTH}">'


def _theme() -> alt.theme.ThemeConfig:
    return {
        "config": {
            "font": "system-ui, sans-serif",
            "view": {"stroke": None, "continuousHeight": 260},
            "range": {"category": COLOURS},
            "mark": {"color": COLOURS[0]},
            "axis": {"labelFontSize": 12, "titleFontSize": 13, "titleFontWeight": "normal"},
            "legend": {"orient": "bottom", "labelFontSize": 12, "labelLimit": 300, "title": None},
        }
    }


alt.theme.register("ecglib", enable=True)(_theme)
alt.renderers.register("ecglib", lambda spec, **_: {"text/html": embed(spec)})
alt.renderers.enable("ecglib")
