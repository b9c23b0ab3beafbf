"""From chapters to HTML: jupytext, then papermill, then Jupyter Book."""

import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jupytext
import nbformat
import yaml
from papermill import PapermillExecutionError, execute_notebook
from traitlets.config import Config

from ecglib.chapters import chapter_names, chapter_path, default_parameters, sync_twin
from ecglib.drift import find_drift
from ecglib.storage import atomic_path, book_home

_NOT_RUN = ":::{note}\nThis chapter was not run in this build, so it shows no output.\n:::"
_SIMULATED = "Parts of this build ran on simulated ECGs. Only “reference run” figures are results."


class BuildError(RuntimeError):
    """A chapter or the book failed."""


def build_book(
    chapters: Sequence[str], parameters: Mapping[str, str], out: Path, check: bool = False
) -> Path:
    """Run some chapters (all, if none is named), render the book, and return its first page.

    The other chapters appear as they were last run into ``out``. With ``check``, a chapter that
    has drifted from its recorded run fails the build.
    """
    plan = plan_runs(chapters or chapter_names(), parameters)
    html = out.resolve() / "html"
    if html.exists() and any(html.iterdir()) and not (html / ".buildinfo").exists():
        raise ValueError(f"{html} is not a built book, and would be replaced. Use another --out.")
    for name, values in plan.items():
        execute(name, values, out / "executed")
    if check and (drift := [line for name in plan for line in _drift(name, out / "executed")]):
        raise BuildError("\n".join(["This run does not match the recorded one.", *drift]))
    _render(out / "executed", html)
    return html / "index.html"


def plan_runs(chapters: Sequence[str], parameters: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Each chapter with those of the parameters that it has, converted to their types."""
    names = [Path(chapter).stem for chapter in chapters]
    if unknown := [name for name in names if name not in chapter_names()]:
        raise ValueError(f"No chapter {unknown[0]!r}: choose from {', '.join(chapter_names())}.")
    for name in names:
        sync_twin(name)
    defaults = {name: default_parameters(name) for name in names}
    for parameter in parameters:
        if not any(parameter in valid for valid in defaults.values()):
            lines = [f"  {name}: {', '.join(valid)}" for name, valid in defaults.items()]
            raise ValueError("\n".join([f"No parameter {parameter!r}. The valid ones:", *lines]))
    return {
        name: {k: _convert(k, text, valid[k]) for k, text in parameters.items() if k in valid}
        for name, valid in defaults.items()
    }


def execute(name: str, parameters: Mapping[str, Any], folder: Path) -> None:
    """Run one chapter into ``folder``. Its own files are never written to."""
    print(f"Running {name}", *(f"{k}={v}" for k, v in parameters.items()), flush=True)
    start = time.perf_counter()
    run_chapter(name, parameters, folder)
    print(f"Ran {name} in {time.perf_counter() - start:.0f} s", flush=True)


def run_chapter(name: str, parameters: Mapping[str, Any], folder: Path, loud: bool = True) -> Path:
    """Give the executed notebook. Unless ``loud`` is off, show its progress and its warnings."""
    folder.mkdir(parents=True, exist_ok=True)
    failed = folder / f"{name}.failed.ipynb"
    os.environ["ECGLIB_BUILDING"] = "1"
    logging.getLogger("papermill").setLevel(logging.ERROR)  # or it repeats what stderr shows
    try:
        execute_notebook(
            jupytext.read(chapter_path(name)),
            failed,
            dict(parameters),
            progress_bar=loud and sys.stderr.isatty(),
            log_output=True,
            stderr_file=sys.stderr if loud else None,
            request_save_on_cell_execute=False,
            config=_kernel_config(),
            extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
        )
    except PapermillExecutionError as error:
        cause = f"{name} failed in cell {error.exec_count}: {error.ename}: {error.evalue}"
        raise BuildError(cause + f"\nThe traceback is in {failed}." * loud) from error
    return failed.replace(folder / f"{name}.ipynb")


def _drift(name: str, executed: Path) -> list[str]:
    if "record" not in default_parameters(name):
        return []
    cells = nbformat.read(executed / f"{name}.ipynb", as_version=4).cells
    for output in (output for cell in cells for output in cell.get("outputs", [])):
        if fresh := output.get("metadata", {}).get("text/html", {}).get("run"):
            return find_drift(name, fresh)
    return [f"{name}: it does not end with run.finish"]


def _kernel_config() -> Config:
    """Talk to the kernel through files in the temporary folder, not through open ports."""
    socket = str(Path(tempfile.gettempdir()) / f"ecglib-{uuid.uuid4().hex[:8]}")
    return Config(
        {"KernelManager": {"transport": "ipc", "ip": socket}} if os.name == "posix" else {}
    )


def _convert(name: str, text: str, default: Any) -> Any:
    try:
        if isinstance(default, bool):
            return {"true": True, "false": False}[text.lower()]
        return (
            type(default)(text) if isinstance(default, int | float | str) else yaml.safe_load(text)
        )
    except (KeyError, ValueError):
        raise ValueError(f"{name} takes a value like {default!r}, not {text!r}.") from None


def _render(executed: Path, html: Path) -> None:
    with tempfile.TemporaryDirectory(dir=html.parent) as scratch:
        stage = Path(scratch)
        shutil.copytree(book_home() / "book", stage / "book")
        shutil.copy(book_home() / "_toc.yml", stage)
        config = yaml.safe_load((book_home() / "_config.yml").read_text(encoding="utf-8"))
        config["execute"]["execute_notebooks"] = "off"
        config["exclude_patterns"] = []  # the stage has executed notebooks in place of scripts
        for name in chapter_names():
            text = nbformat.writes(_for_reading(name, executed))
            with atomic_path(stage / "notebooks" / f"{name}.ipynb") as page:
                page.write_text(text, encoding="utf-8")
            if "run-simulated" in text:
                config.setdefault("html", {})["announcement"] = _SIMULATED
        (stage / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
        command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
        options = ["build", scratch, "--warningiserror", "--keep-going", "--quiet"]
        result = subprocess.run([*command, *options], capture_output=True, text=True, check=False)
        if result.returncode:
            raise BuildError(f"Jupyter Book failed:\n{result.stdout}{result.stderr}")
        shutil.rmtree(html, ignore_errors=True)
        (stage / "_build" / "html").replace(html)


def _for_reading(name: str, executed: Path) -> nbformat.NotebookNode:
    if not (executed / f"{name}.ipynb").exists():
        notebook = jupytext.read(chapter_path(name))
        notebook.cells.insert(1, nbformat.v4.new_markdown_cell(_NOT_RUN))
        return notebook
    notebook = nbformat.read(executed / f"{name}.ipynb", as_version=4)
    # Readers can download the notebook, and warnings name folders of the builder's computer.
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):
            cell.metadata["tags"].append("hide-input")
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook
