"""A downloaded notebook has no book beside it, so its links must lead somewhere else."""

import json
import os
import re
from pathlib import Path, PurePosixPath

from docutils import nodes
from sphinx.application import Sphinx

_LINK = re.compile(r"\[([^\[\]]+)\]\(((?:\.\./book/[\w/]+\.md|\w+\.ipynb))(?:#([\w-]+))?\)")


def make_self_contained(app: Sphinx, error: Exception | None) -> None:
    """Its terms and works go into a last cell. Other links lead to the site, if it has one."""
    if error:
        return
    notes = _terms(app) | _works(app)
    for copy in Path(app.outdir).glob("_sources/notebooks/*.ipynb"):
        source = Path(app.srcdir, "notebooks", copy.name).read_text(encoding="utf-8")
        copy.write_text(_relinked(source, notes), encoding="utf-8")


def _relinked(source: str, notes: dict[tuple[str, str], tuple[str, str]]) -> str:
    used = {}

    def relink(link: re.Match[str]) -> str:
        words, address, anchor = link.groups("")
        page = PurePosixPath(address)
        if (page.stem, anchor) in notes:
            title, text = notes[page.stem, anchor]
            used[title] = text
            return f"[{words}](#{title.replace(' ', '-')})"
        owner, _, name = os.environ.get("GITHUB_REPOSITORY", "").partition("/")
        if not name:
            return words
        site = f"https://{owner}.github.io/{name}/notebooks"
        return f"[{words}]({site}/{page.with_suffix('.html')}#{anchor})"

    notebook = json.loads(_LINK.sub(relink, source))
    if used:
        entries = [f"### {title}\n\n{text}" for title, text in sorted(used.items())]
        text = "\n\n".join(["## Terms and references", *entries])
        cell = {"cell_type": "markdown", "id": "terms", "metadata": {}, "source": text}
        notebook["cells"].append(cell)
    return json.dumps(notebook)


def _terms(app: Sphinx) -> dict[tuple[str, str], tuple[str, str]]:
    if "book/glossary" not in app.env.all_docs:
        return {}
    terms = {}
    for item in app.env.get_doctree("book/glossary").findall(nodes.definition_list_item):
        *names, definition = (part.astext() for part in item.children)
        terms |= {("glossary", nodes.make_id(name)): (name, definition) for name in names}
    return terms


def _works(app: Sphinx) -> dict[tuple[str, str], tuple[str, str]]:
    works = app.env.get_domain("cite").citations
    return {
        ("bibliography", work.key): (work.key, work.formatted_entry.text.render_as("text"))
        for work in works
    }
