"""From executed chapters and Markdown pages to HTML, through Jupyter Book."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

import ecglib
from ecglib.publishing.chapters import chapter_names, read_chapter
from ecglib.publishing.edits import digest
from ecglib.publishing.execution import BuildError
from ecglib.publishing.freshness import installed_packages
from ecglib.storage import book_home

_NOT_RUN = ":::{note}\nThis chapter was not run in this build, so it shows no output.\n:::"
_SIMULATED = "This copy was built without the data sets. Whatever is simulated says so."
_TITLE = re.compile(rb'(?:^|")# (.*?)(?:$|\\n|")', re.MULTILINE)  # in Markdown, or in its JSON
_PROMPTS = {
    "parameters": "the parameters",
    "injected-parameters": "this run's parameters",
    "solution": "a solution",
}
# In one process: with several, Sphinx warns that one of Jupyter Book's extensions is not safe.
# Its pages are millions of small objects, and searching them for garbage takes seconds.
_SPHINX = """import atexit, gc, sys
gc.set_threshold(500_000)
atexit.register(gc.freeze)
from jupyter_book.sphinx import build_sphinx
sys.exit(build_sphinx(
    "source", "html", path_config="source/_config.yml", noconfig=True, doctreedir="doctrees",
    confoverrides={"external_toc_path": "_toc.yml", "latex_individualpages": False},
    quiet=True, warningiserror=True, keep_going=True))"""


def render(out: Path, force: bool = False) -> None:
    """Make ``out/html`` from ``out/executed``, unless it already shows just that."""
    files, stage = _sources(out / "executed"), out / ".sphinx"
    library = [file.read_bytes() for file in sorted(Path(ecglib.__file__).parent.rglob("*.py"))]
    # Sphinx notices an edited page, but not new results, docstrings or extensions behind one,
    # nor that another page's title has changed in its menu.
    pages = {name for name in files if name.endswith((".md", ".ipynb"))}
    behind = digest(
        [files[name] for name in sorted(files.keys() - pages)],
        [_TITLE.findall(files[name])[:1] for name in sorted(pages)],
        library,
        installed_packages(),
        os.environ.get("GITHUB_REPOSITORY"),
    )
    stamp, note = f"{behind} {digest(files)}", out / "html" / ".stamp"
    before = note.read_text() if note.exists() and not force else ""
    if before == stamp:
        return
    print("Rendering the pages", flush=True)
    if not before.startswith(behind):
        shutil.rmtree(stage, ignore_errors=True)
    _mirror(files, stage / "source")
    note.unlink(missing_ok=True)  # a failure leaves the last HTML, and the next build starts anew
    command = [sys.executable, "-X", "utf8", "-c", _SPHINX]
    done = subprocess.run(command, cwd=stage, capture_output=True, encoding="utf-8", check=False)
    if done.returncode:
        raise BuildError(f"Jupyter Book failed:\n{done.stdout}{done.stderr}")
    shutil.rmtree(out / "html", ignore_errors=True)
    shutil.copytree(stage / "html", out / "html")  # with its own copy, Sphinx writes only changes
    note.write_text(stamp)


def _sources(executed: Path) -> dict[str, bytes]:
    home = book_home()
    files = {
        file.relative_to(home).as_posix(): file.read_bytes()
        for file in [home / "_toc.yml", *sorted((home / "book").rglob("*"))]
        if file.is_file() and file.suffix not in (".pyc", ".lock", ".npz")
    }
    config = yaml.safe_load((home / "_config.yml").read_text(encoding="utf-8"))
    config["execute"]["execute_notebooks"] = "off"
    config["exclude_patterns"] = ["**.py"]  # the stage has executed notebooks in place of scripts
    for name in chapter_names():
        notebook = _for_reading(name, executed)
        files[f"notebooks/{name}.ipynb"] = json.dumps(notebook).encode()
        if any("run-simulated" in str(cell.get("outputs")) for cell in notebook["cells"]):
            config.setdefault("html", {})["announcement"] = _SIMULATED
    return files | {"_config.yml": yaml.safe_dump(config).encode()}


def _mirror(files: Mapping[str, bytes], folder: Path) -> None:
    """A file that is already right keeps its date, so that Sphinx does not read it again."""
    for file in list(folder.rglob("*")):
        if file.is_file() and file.relative_to(folder).as_posix() not in files:
            file.unlink()
    for name, content in files.items():
        if not (file := folder / name).exists() or file.read_bytes() != content:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)


def _for_reading(name: str, executed: Path) -> dict[str, Any]:
    notebook, file = read_chapter(name), executed / f"{name}.ipynb"
    if file.exists():
        ran = json.loads(file.read_bytes())
        cells = _with_todays_prose(ran["cells"], notebook.cells)
        notebook.metadata["language_info"] = ran["metadata"]["language_info"]
    else:
        note = {"cell_type": "markdown", "metadata": {}, "source": _NOT_RUN}
        cells = [notebook.cells[0], note, *notebook.cells[1:]]
    for number, cell in enumerate(cells):
        cell["id"] = f"cell-{number}"
        if _is_injected(cell):
            cell["metadata"]["tags"].append("hide-input")
        for tag in _PROMPTS.keys() & cell["metadata"].get("tags", []):
            prompts = {
                f"code_prompt_{verb.lower()}": f"{verb} {_PROMPTS[tag]}"
                for verb in ("Show", "Hide")
            }
            cell["metadata"]["mystnb"] = prompts
        if "outputs" in cell:  # readers can download it, and warnings name the builder's folders
            cell["outputs"] = [out for out in cell["outputs"] if out.get("name") != "stderr"]
    return {**notebook, "cells": cells, "nbformat_minor": 5}


def _with_todays_prose(ran: list[dict], source: list[dict]) -> list[dict]:
    """The source's cells with the run's outputs or, if their code differs, the run as it was."""
    code = [cell for cell in ran if cell["cell_type"] == "code" and not _is_injected(cell)]
    todays = [cell for cell in source if cell["cell_type"] == "code"]
    if ["".join(cell["source"]) for cell in code] != [cell["source"] for cell in todays]:
        return ran
    for cell, done in zip(todays, code, strict=True):
        cell.update(outputs=done["outputs"], execution_count=done["execution_count"])
    cells = []
    for cell in source:
        is_parameters = "parameters" in cell["metadata"].get("tags", [])
        cells += [cell, *filter(_is_injected, ran if is_parameters else [])]
    return cells


def _is_injected(cell: dict) -> bool:
    return "injected-parameters" in cell["metadata"].get("tags", [])
