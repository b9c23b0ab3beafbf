"""Sphinx additions: charts that need no network, recorded figures in prose pages, and links."""

import html
import os
import re
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import quote

from docutils import nodes
from downloads import make_self_contained
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.docutils import SphinxDirective, SphinxRole
from sphinx.util.nodes import make_refnode

from ecglib import charts
from ecglib.charts.figures import restart_numbers
from ecglib.charts.theme import vega_script
from ecglib.publishing.quotes import NOT_RECORDED, Quote
from ecglib.publishing.results import recorded_run

_SPELT_OUT_ARRAY = re.compile(r"[~\w.]*ndarray\[.*?dtype\[.*?\]\]|[~\w.]*NDArray\[.*?\]")
_CITED_EQUATIONS = re.compile(r"[Ee]quations?\s\d+(?:(?:,|\sand|\sto)\s\d+)*")
_CAPTION_OR_ROW = re.compile(r'<figcaption>.*?</figcaption>|<th scope="row">.*?</th>')


class Result(SphinxRole):
    """{result}`chapter; quote` gives a figure of that chapter's reference run, on a Markdown page.

    The quote is as in ``ecglib.publishing.quotes``.
    """

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        wanted = Quote.parse(f"@{self.text}")
        found = wanted.text(recorded_run(wanted.chapter, wanted.variant))
        return [nodes.Text(found or NOT_RECORDED)], []


class PlainLinks(SphinxPostTransform):
    """Resolves the links of a chapter, which are plain Markdown so that Jupyter can show them.

    One to ``glossary.md#some-term`` leads to that term, one to ``bibliography.md#key`` to that
    work, and one to ``chapter.ipynb#a-heading`` to that chapter.
    """

    default_priority = 6  # after the citations are collected, and before MyST's own resolver

    def run(self, **kwargs: Any) -> None:
        for link in list(self.document.findall(pending_xref)):
            if link["reftype"] != "myst":
                continue
            address, _, anchor = link["reftarget"].partition("#")
            anchor = link.get("reftargetid") or anchor
            page = PurePosixPath(address).stem
            if page == "glossary" and anchor:
                link.attributes.update(
                    refdomain="std", reftype="term", reftarget=self._term(anchor), refwarn=True
                )
            elif page == "bibliography" and anchor:
                self._cite(link, anchor)
            elif address.endswith(".ipynb"):
                link.attributes.update(
                    refdomain="doc", reftarget=f"notebooks/{page}", reftargetid=anchor or None
                )

    def _term(self, anchor: str) -> str:
        terms = [name for kind, name in self.env.get_domain("std").objects if kind == "term"]
        return next((term for term in terms if nodes.make_id(term) == anchor), anchor)

    def _cite(self, link: pending_xref, key: str) -> None:
        for work in self.env.get_domain("cite").citations:
            if work.key == key:
                pages = self.env.docname, work.bibliography_key.docname
                link.replace_self(
                    make_refnode(self.app.builder, *pages, work.citation_id, link.children)
                )
                return


def summary_first(app: Sphinx, tree: nodes.document) -> None:
    """A chapter's summary has to run after its set-up, but is read before it."""
    for cell in list(tree.findall(nodes.container)):
        if "tag_summary" in cell["classes"] and isinstance(cell.parent.parent, nodes.section):
            section = cell.parent
            section.remove(cell)
            section.parent.insert(section.parent.index(section), cell)


def link_equations(app: Sphinx, tree: nodes.document, page: str) -> None:
    """The words "equation 3" lead to the page's formula with that tag, in prose and in captions."""
    numbers = set()
    for formula in tree.findall(nodes.math_block):
        if tag := re.search(r"\\tag\{(\d+)\}", formula.astext()):
            formula["ids"].append(f"equation-{tag[1]}")
            numbers.add(tag[1])

    def linked(text: str) -> str:
        def link(found: re.Match[str]) -> str:
            address = f'<a href="#equation-{found[0]}">{found[0]}</a>'
            return address if found[0] in numbers else found[0]

        return _CITED_EQUATIONS.sub(lambda cited: re.sub(r"\d+", link, cited[0]), text)

    for text in list(tree.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph) and _CITED_EQUATIONS.search(text):
            text.parent.replace(text, nodes.raw("", linked(html.escape(text)), format="html"))
        elif isinstance(text.parent, nodes.raw):
            marked = _CAPTION_OR_ROW.sub(lambda found: linked(found[0]), text)
            text.parent.replace(text, nodes.Text(marked))


def launch_button(app: Sphinx, tree: nodes.document) -> None:
    """Under a chapter's title. Binder needs a public repository, which the workflow names."""
    page = app.env.docname
    section = next(tree.findall(nodes.section), None)
    if not page.startswith("notebooks/") or section is None:
        return
    repository = os.environ.get("GITHUB_REPOSITORY")
    address = "../book/guide/running.html#binder"
    if repository:
        address = f"https://mybinder.org/v2/gh/{quote(repository)}/HEAD?labpath={page}.ipynb"
    button = (
        f'<p><a class="ecg-launch" href="{address}">Run this chapter on Binder (untried)</a></p>'
    )
    section.insert(1, nodes.raw("", button, format="html"))


class HolterExample(SphinxDirective):
    """A real ECG for the introduction, from an installed package."""

    def run(self) -> list[nodes.Node]:
        # These are slow to import, and most builds leave the introduction as it is.
        from ecglib.datasets.example import HOLTER_CREDIT, holter_example
        from ecglib.features.waveform import standardise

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


def plain_types(app: Sphinx, kind: str, name: str, *_: Any) -> None:
    """Autodoc spells out an alias, and `Array` then fills a line."""
    hints = app.env.temp_data.get("annotations", {}).get(name, {})
    for argument, hint in hints.items():
        hints[argument] = _SPELT_OUT_ARRAY.sub("array", hint)


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ["ECGLIB_BUILDING"] = "1"  # for the kernels of a plain `jupyter-book build`
    app.add_role("result", Result())
    app.add_directive("holter-example", HolterExample)
    app.add_post_transform(PlainLinks)
    app.connect("doctree-read", summary_first)
    app.connect("doctree-read", launch_button)
    app.connect("doctree-resolved", link_equations)
    app.connect("autodoc-process-signature", plain_types, priority=900)
    app.connect("builder-inited", write_vega)
    app.connect("build-finished", make_self_contained)
    app.connect("html-page-context", choose_scripts, priority=900)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
