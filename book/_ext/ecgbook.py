"""Sphinx additions: charts that need no network, and recorded figures in prose pages."""

import os
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective, SphinxRole

from ecglib import charts
from ecglib.charts.figures import restart_numbers
from ecglib.charts.theme import vega_script
from ecglib.datasets.example import HOLTER_CREDIT, holter_example
from ecglib.features.waveform import standardise
from ecglib.publishing.results import decode_table, read_results


def _number(value: float, style: str) -> str:
    """With a real minus sign, which is left off what rounds to zero."""
    return format(value, re.sub(r"^\+?", r"\g<0>z", style)).replace("-", "−")


class Headline(SphinxRole):
    """{headline}`chapter key format` gives a figure of that chapter's reference run."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        chapter, key, style = self.text.split()
        recorded = read_results(chapter).get("headline")
        return [nodes.Text(_number(recorded[key], style) if recorded else "(not recorded)")], []


class Result(SphinxRole):
    """{result}`chapter; table; row; column; format` gives one cell of a recorded table.

    A setting may follow the chapter's name, and a row may have several parts. {interval} adds the
    cell's interval. A unit after the format, as in ``.1f %``, follows the value.
    """

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        source, table, *row, column, style = " ".join(self.text.split()).split("; ")
        style, _, unit = style.partition(" ")
        chapter, _, variant = source.partition(" ")
        results = read_results(chapter)
        if not (
            tables := (results["variants"].get(variant, {}) if variant else results).get("tables")
        ):
            return [nodes.Text("(not recorded)")], []
        cells = decode_table(tables[table]).loc[tuple(row) if row[1:] else row[0]]
        text = _number(cells[column], style) + unit
        if self.name == "interval":
            low, high = (cells.get(f"{column} {end}", cells.get(end)) for end in ("low", "high"))
            text += f" ({_number(low, style)} to {_number(high, style)})"
        return [nodes.Text(text)], []


class HolterExample(SphinxDirective):
    """A real ECG for the introduction, from an installed package."""

    def run(self) -> list[nodes.Node]:
        strip = standardise(holter_example()).crop(12, 18)
        caption = (
            "Some of these beats began in the ventricles, and look unlike the rest. A classifier "
            f"must name each one, or say that it cannot. {HOLTER_CREDIT}"
        )
        restart_numbers()
        return [nodes.raw("", charts.figure(charts.ecg_paper(strip), caption).data, format="html")]


def write_vega(app: Sphinx) -> None:
    target = Path(app.outdir) / "_static" / "vega.js"
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(vega_script(), "utf-8")


def choose_scripts(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: nodes.document | None
) -> None:
    if "ecg-chart" in context.get("body", ""):
        app.add_js_file("vega.js", loading_method="defer")
    # Thebe needs a server, and Jupyter Book declares its constants twice: a console error.
    scripts = context["script_files"]
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename} {s.attributes}".lower()]


def skip_bare_fields(app: Sphinx, kind: str, name: str, member: Any, *_: Any) -> bool | None:
    """A named tuple's signature lists its fields, and Python's own text for them says nothing."""
    return (member.__doc__ or "").startswith("Alias for field number") or None


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ["ECGLIB_BUILDING"] = "1"  # for the kernels of a plain `jupyter-book build`
    app.add_role("headline", Headline())
    for name in ("result", "interval"):
        app.add_role(name, Result())
    app.add_directive("holter-example", HolterExample)
    app.connect("autodoc-skip-member", skip_bare_fields)
    app.connect("builder-inited", write_vega)
    app.connect("html-page-context", choose_scripts, priority=900)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
