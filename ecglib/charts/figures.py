"""Numbered figures with captions, panels side by side, and tabs."""

import functools
import html
from collections.abc import Mapping
from typing import Any

from IPython.display import HTML

from ecglib.charts.theme import embed

# No style sheet or script file is needed, so the tabs work in a bare notebook too.
_SWITCH = (
    "const tabs = [...this.parentNode.children];"
    "tabs.forEach((tab, i) => { tab.setAttribute('aria-selected', tab === this);"
    "this.parentNode.parentNode.children[i + 1].hidden = tab !== this; }); window.ecgDraw?.();"
)
NOTHING_TO_DRAW = "There is nothing to draw: no result has a value within this chart."


def figure(content: Any, caption: str) -> HTML:
    """A chart, a list of charts or charts by title, with a caption that gives the finding."""
    return captioned("Figure", as_html(content), caption)


def panels(charts: Mapping[str, Any]) -> HTML:
    """Titled charts side by side, or one above the other on a narrow screen."""
    figures = "".join(
        f'<div class="ecg-panel"><p>{html.escape(title)}</p>{as_html(chart)}</div>'
        for title, chart in charts.items()
    )
    return HTML(f'<div class="ecg-panels">{figures}</div>')


def tabs(contents: Mapping[str, Any]) -> HTML:
    """The first is shown, and each of the others is one click away."""
    buttons = "".join(
        f'<button type="button" role="tab" aria-selected="{str(not i).lower()}" '
        f'onclick="{_SWITCH}">{html.escape(name)}</button>'
        for i, name in enumerate(contents)
    )
    bodies = "".join(
        f'<div role="tabpanel"{" hidden" * bool(i)}>{as_html(content)}</div>'
        for i, content in enumerate(contents.values())
    )
    return HTML(f'<div class="ecg-tabs"><div role="tablist">{buttons}</div>{bodies}</div>')


def note(text: str, kind: str = "run-banner") -> HTML:
    """A paragraph that is always plain text, so it may quote a reader's file."""
    return HTML(f'<p class="{kind}">{html.escape(text)}</p>')


def captioned(kind: str, body: str, caption: str, key: str = "") -> HTML:
    """Numbered by ``key``, or else by the caption, so a cell that is run again keeps its number."""
    caption = " ".join(caption.split())
    if not caption:
        return HTML(body)
    keys = _numbered(kind)
    key = key or caption
    if key not in keys:
        keys.append(key)
    text = f"<figcaption><b>{kind} {keys.index(key) + 1}.</b> {html.escape(caption)}</figcaption>"
    content = text + body if kind == "Table" else body + text
    return HTML(f'<figure class="ecg-figure">{content}</figure>')


def restart_numbers() -> None:
    """For a new page."""
    _numbered.cache_clear()


@functools.cache
def _numbered(kind: str) -> list[str]:
    """The page's figures so far, or its tables."""
    return []


def as_html(content: Any) -> str:
    """Of HTML, a chart, a list of those one below another, or a mapping of them as panels."""
    if isinstance(content, Mapping):
        content = panels(content)
    if isinstance(content, list):
        return "".join(map(as_html, content))
    if isinstance(content, HTML):
        return content.data
    # Checking against Vega-Lite's schema would take most of the time of a report.
    spec = content.to_dict(validate=False)
    return note(NOTHING_TO_DRAW).data if _is_empty(spec) else embed(spec)


def _is_empty(spec: dict[str, Any]) -> bool:
    """Whether no layer has a row with both coordinates. Vega can give that an endless height."""
    layers = spec.get("layer", [spec])
    # A guide line has one coordinate, and is nothing to show by itself.
    marks = [layer for layer in layers if {"x", "y"} <= layer.get("encoding", {}).keys()]
    for layer in marks or layers:
        data = layer.get("data", spec.get("data", {}))
        rows = spec.get("datasets", {}).get(data.get("name"))
        x, y = (layer.get("encoding", {}).get(axis, {}).get("field") for axis in "xy")
        # A field that the rows lack is computed in the browser, so it may have a value.
        if rows is None or any(None not in (row.get(x, 0), row.get(y, 0)) for row in rows):
            return False
    return True
