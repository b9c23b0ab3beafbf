"""The chapters as files: their order, their parameters, and their notebook twins."""

import ast
import copy
import functools
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import jupytext
import yaml
from jupytext.combine import combine_inputs_with_outputs
from nbformat import NotebookNode

from ecglib.storage import INSTALLED_BOOK, atomic_path, book_home

MODES = ("data", "full", "record", "train")  # parameters that say how to run, and not what


def chapter_names() -> list[str]:
    """The chapters in the order of the table of contents."""
    contents = yaml.safe_load((book_home() / "_toc.yml").read_text(encoding="utf-8"))
    files = [Path(entry["file"]) for part in contents["parts"] for entry in part["chapters"]]
    return [file.stem for file in files if file.parent.name == "notebooks"]


def chapter_path(name: str) -> Path:
    """The ``.py`` file of a chapter."""
    return book_home() / "notebooks" / f"{name}.py"


def read_chapter(name: str) -> NotebookNode:
    """A chapter as a notebook without outputs."""
    return as_notebook(chapter_path(name).read_bytes())


def as_notebook(source: bytes) -> NotebookNode:
    """The same for a chapter's text. Jupyter is told to fold away the code that the page hides."""
    notebook = copy.deepcopy(_parsed(source.decode("utf-8-sig").replace("\r\n", "\n")))
    for cell in notebook.cells:
        if {"hide-input", "remove-input"} & set(cell.metadata.get("tags", [])):
            cell.metadata["jupyter"] = {"source_hidden": True}
    return notebook


def code_cells(name: str) -> list[tuple[str, bool]]:
    """The source of each, and whether it is tagged ``parameters``."""
    cells = [cell for cell in read_chapter(name).cells if cell.cell_type == "code"]
    return [(cell.source, "parameters" in cell.metadata.get("tags", [])) for cell in cells]


def default_parameters(name: str) -> dict[str, Any]:
    """The assignments in the cell tagged ``parameters``."""
    source = "\n".join(code for code, is_parameters in code_cells(name) if is_parameters)
    defaults = {}
    for statement in ast.parse(source).body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=parameter)], value=value):
                defaults[parameter] = ast.literal_eval(value)
            case _:
                raise ValueError(
                    f"The parameters cell of {name} may hold only `name = value` lines, "
                    f"not `{ast.unparse(statement)}`."
                )
    return defaults


def sync_twin(name: str) -> None:
    """Carry an edit from a chapter's ``.py`` to its ``.ipynb``, or back.

    ``jupytext --sync`` lets the newer file win. This refuses when both were edited.
    """
    if book_home() == INSTALLED_BOOK:  # not the user's to edit, and perhaps read-only
        return
    script = chapter_path(name)
    twin, note = script.with_suffix(".ipynb"), script.with_name(f".{name}.synced")
    source = read_chapter(name)
    notebook = jupytext.read(twin) if twin.exists() else None
    last_agreed = note.read_text() if note.exists() else None
    if notebook is None:
        _write(source, twin, "ipynb")
    elif any("injected-parameters" in cell.metadata.get("tags", []) for cell in notebook.cells):
        raise ValueError(f"{twin} holds a papermill run. Move it away, and it will be made anew.")
    elif _digest(notebook) == _digest(source):
        pass
    elif _digest(notebook) == last_agreed:
        _write(combine_inputs_with_outputs(source, notebook), twin, "ipynb")
    elif _digest(source) == last_agreed:
        source.cells = notebook.cells
        for cell in source.cells:
            cell.metadata.pop("jupyter", None)
        _write(source, script, "py:percent")
    else:
        raise ValueError(
            f"{script} and {twin.name} were both edited. Copy what you want to keep into the "
            ".py file, and delete the other."
        )
    # Jupytext will not open a notebook that is newer than its script.
    os.utime(twin, ns=(script.stat().st_atime_ns, script.stat().st_mtime_ns))
    note.write_text(_digest(source))


@functools.cache
def _parsed(text: str) -> NotebookNode:
    return jupytext.reads(text, "py:percent")


def _digest(notebook: NotebookNode) -> str:
    cells = [(c.cell_type, c.source.strip(), c.metadata.get("tags", [])) for c in notebook.cells]
    return hashlib.sha256(json.dumps(cells).encode()).hexdigest()


def _write(notebook: NotebookNode, path: Path, form: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(jupytext.writes(notebook, form), encoding="utf-8")
