"""What a chapter's page and its recording depend on, as digests that change when any of it does."""

import ast
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ecglib import reach
from ecglib.datasets.catalogue import SOURCES, is_available, locate
from ecglib.publishing.chapters import chapter_names, chapter_path, code_cells, default_parameters
from ecglib.publishing.results import results_path
from ecglib.storage import book_home

_CANNOT_MOVE_A_RESULT = (*reach.PLUMBING, "ecglib.charts", "ecglib.publishing")


def page_stamp(chapter: str, parameters: Mapping[str, Any]) -> str:
    """Covers its code cells, its parameters and any files that they name, the library code and
    the data sets that it reaches, the results and papers' tables, and the installed packages."""
    values = default_parameters(chapter) | dict(parameters)
    reached = reach.LIBRARY.of_script(ast.parse(chapter_path(chapter).read_bytes()))
    named = reached.strings | set(_strings(values.values()))
    results = [results_path(name) for name in chapter_names() if name == chapter or name in named]
    published = (book_home() / "book" / "published").glob("*")
    folders = [locate(name) for name in _data_sets(named)]
    folders += [file for text in _strings(values.values()) for file in _files_named(text)]
    return digest(
        code_cells(chapter),
        values,
        reached.digest,
        [file.read_bytes() for file in sorted([*results, *published]) if file.is_file()],
        [[(path, s.st_size, s.st_mtime_ns) for path, s in _files_in(f)] for f in folders],
        installed_packages(),
        os.environ.get("ECGLIB_DEVICE"),
    )


def recording_stamp(source: bytes) -> dict[str, str]:
    """Of a chapter's ``code`` and ``data``. It is the same on any computer.

    Prose, captions and the library's drawing code do not count.
    """
    script = _WithoutProse().visit(ast.parse(source))
    reached = reach.LIBRARY.of_script(script, _CANNOT_MOVE_A_RESULT)
    sizes = {
        name: sorted(stat.st_size for _, stat in _files_in(locate(name)))
        for name in _data_sets(reached.strings)
    }
    return {"code": reached.digest, "data": digest(sizes)}


def installed_packages() -> list[str]:
    """Their names and versions, and Python's."""
    folders = (Path(entry) for entry in sys.path if entry.endswith("-packages"))
    return [sys.version, *sorted(p.name for folder in folders for p in folder.glob("*.dist-info"))]


def digest(*values: Any) -> str:
    """Of values that ``repr`` shows in full."""
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:20]


class _WithoutProse(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        if ast.unparse(node.func) in ("say", "run.opening"):
            node.args = []
        node.keywords = [k for k in node.keywords if k.arg != "caption"]
        return self.generic_visit(node)


def _data_sets(named: Iterable[str]) -> list[str]:
    return [name for name in sorted(SOURCES.keys() & set(named)) if is_available(name)]


def _strings(values: Iterable[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, list):
            yield from _strings(value)
        elif isinstance(value, str) and value:
            yield value


def _files_named(text: str) -> list[Path]:
    """A folder, or a file with its companions: a WFDB header is nothing without its samples."""
    from ecglib.io.read import main_file

    try:
        path = main_file(Path(text).expanduser())
        if path.suffix.lower() != ".hea" or not path.is_file():
            return [path] * path.exists()
        return sorted(file for file in path.parent.iterdir() if file.is_file())
    except (OSError, ValueError, RuntimeError):  # it is no path at all
        return []


def _files_in(path: Path) -> Iterator[tuple[str, os.stat_result]]:
    if not path.is_dir():
        yield str(path.absolute()), path.stat()
        return
    for entry in sorted(os.scandir(path.absolute()), key=lambda entry: entry.name):
        if entry.is_dir() and not entry.name.startswith("."):
            yield from _files_in(Path(entry))
        elif entry.is_file() and not entry.name.startswith("."):
            yield entry.path, entry.stat()
