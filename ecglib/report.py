"""The your_ecg chapter, run on one file, as a page that needs nothing beside it."""

import functools
import html
import itertools
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from markdown_it import MarkdownIt

from ecglib.build import run_chapter
from ecglib.charts.theme import vega_script
from ecglib.storage import atomic_path, book_home

_PAGE = """<!doctype html>
<html lang="en" data-theme="light"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>ECG report: {title}</title><style>{styles}</style>{scripts}</head>
<body class="bd-content"><main class="cell_output">{body}</main></body></html>
"""


def write_report(file: Path, parameters: Mapping[str, Any], folder: Path) -> Path:
    """Write the cells tagged ``report``, without their code. An existing page is never replaced."""
    with tempfile.TemporaryDirectory() as scratch:
        executed = run_chapter("your_ecg", {**parameters, "file": str(file)}, Path(scratch), False)
        cells = nbformat.read(executed, as_version=4).cells
    body = "".join(_as_html(cell) for cell in cells if "report" in cell.metadata.get("tags", []))
    title = html.escape(file.name)
    page = _PAGE.format(title=title, body=f"<h1>{title}</h1>{body}", **_assets())
    names = (f"{file.stem}{f'-{n}' * (n > 1)}.html" for n in itertools.count(1))
    path = next(folder / name for name in names if not (folder / name).exists())
    with atomic_path(path) as unfinished:
        unfinished.write_text(page, encoding="utf-8", errors="replace")
    return path


def _as_html(cell: nbformat.NotebookNode) -> str:
    if cell.cell_type == "markdown":
        return MarkdownIt("js-default").render(cell.source)
    return "".join(output.get("data", {}).get("text/html", "") for output in cell.outputs)


@functools.cache
def _assets() -> dict[str, str]:
    def read(name: str) -> str:
        return (book_home() / "book" / "_static" / name).read_text(encoding="utf-8")

    scripts = [vega_script(), read("charts.js")]
    closed = [script.replace("</script", "<\\/script") for script in scripts]
    return {
        "styles": read("book.css") + read("report.css"),
        "scripts": "".join(f"<script>{script}</script>" for script in closed),
    }
