"""What a chapter's page and its recording depend on, as digests that change when any of it does."""

import ast
import copy
import functools
import hashlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ecglib import reach, watch
from ecglib.datasets.catalogue import SOURCES, is_available, locate
from ecglib.publishing.cells import code_that_counts
from ecglib.publishing.chapters import chapter_names, chapter_path, code_cells, default_parameters
from ecglib.publishing.reached import Reached
from ecglib.publishing.results import results_path
from ecglib.storage import PLUMBING, book_home, data_home

# The catalogue only finds the data, which has a stamp of its own.
_CANNOT_MOVE_A_RESULT = (
    *PLUMBING,
    "ecglib.charts",
    "ecglib.publishing",
    "ecglib.datasets.catalogue",
)
_SHORTEST_PREFIX = 8  # letters of a file's name, by which an f-string is taken to name it


def page_stamp(chapter: str, parameters: Mapping[str, Any], notes: Path | None = None) -> str:
    """Covers its code cells, its parameters and any files that they name, the code and the data
    sets that it reaches, the results and papers' tables, and the installed packages.

    With a folder for ``notes``, the next call is quicker.
    """
    return page_stamps({chapter: parameters}, notes)[chapter]


def page_stamps(plan: Mapping[str, Mapping[str, Any]], notes: Path | None = None) -> dict[str, str]:
    """The same for several chapters. The code and the data that they share are read once."""
    reached, listing = Reached(_library(), notes), functools.cache(_listing)
    return {
        name: _page_stamp(name, values, reached.by(name), listing) for name, values in plan.items()
    }


def _page_stamp(
    chapter: str,
    parameters: Mapping[str, Any],
    reached: reach.Reach,
    listing: Callable[[Path], str],
) -> str:
    values = default_parameters(chapter) | dict(parameters)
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
        [listing(folder) for folder in folders],
        installed_packages(),
        os.environ.get("ECGLIB_DEVICE"),
    )


def not_in_page_stamp(files: watch.Files) -> watch.Files:
    """Those of the files that a chapter read which :func:`page_stamp` does not already weigh."""
    chapters = {str(chapter_path(name).absolute()) for name in chapter_names()}
    data_sets = tuple(f"{(data_home() / name).absolute()}{os.sep}" for name in SOURCES)

    def is_covered(path: str) -> bool:
        is_library = path.startswith(f"{reach.ROOT}{os.sep}") and path.endswith(".py")
        is_data = f"{path}{os.sep}".startswith(data_sets) or Path(path) == data_home().absolute()
        return is_library or is_data or path in chapters

    return {path: was for path, was in files.items() if not is_covered(path)}


def recording_stamp(source: bytes) -> dict[str, str]:
    """Of a chapter's ``code`` and ``data``. It is the same on any computer, and with any Python."""
    return {"code": code_stamp(source), "data": data_stamp(code_that_counts(source))}


def code_stamp(source: bytes) -> str:
    """Of the code that can move a chapter's results, and of the book's tables that it reads.

    Prose, display cells, captions, drawing and the words of error messages do not count.
    """
    return script_stamp(code_that_counts(source))


def script_stamp(script: ast.Module) -> str:
    """The same for some of a chapter's statements."""
    texts = [node.value for node in ast.walk(script) if isinstance(node, ast.Constant)]
    tables = [_without_comments(file) for file in _tables_named(set(_strings(texts)))]
    return digest(_reach_of_results(script).digest, tables)


def data_stamp(script: ast.Module) -> str:
    """Of the data sets that those statements name, as far as they are at hand."""
    names = _data_sets(_reach_of_results(script).strings)
    return digest({n: sorted(stat.st_size for _, stat in _files_in(locate(n))) for n in names})


def data_sets_of(source: bytes) -> list[str]:
    """Those that a chapter's results rest on, and that are at hand."""
    return _data_sets(_reach_of_results(code_that_counts(source)).strings)


def _reach_of_results(script: ast.Module) -> reach.Reach:
    library = _library(with_messages=False)
    return library.of_script(copy.deepcopy(script), _CANNOT_MOVE_A_RESULT)


def _library(with_messages: bool = True) -> reach.Library:
    return reach.Library([book_home() / "notebooks", book_home()], with_messages)


def _tables_named(texts: set[str]) -> list[Path]:
    """The papers' tables whose names begin with one of these texts, and any file that one names."""
    prefixes = tuple(text for text in texts if len(text) >= _SHORTEST_PREFIX)
    published = (book_home() / "book" / "published").glob("*.csv")
    files = {file for file in published if file.stem in texts or file.stem.startswith(prefixes)}
    for folder in (book_home(), book_home() / "notebooks"):
        files |= {folder / text for text in texts if os.path.isfile(folder / text)}  # noqa: PTH113 (any text is safe)
    return sorted(files)


def _without_comments(file: Path) -> list[bytes]:
    return [line for line in file.read_bytes().splitlines() if not line.startswith(b"#")]


def installed_packages() -> list[str]:
    """Their names and versions, and Python's."""
    folders = (Path(entry) for entry in sys.path if entry.endswith("-packages"))
    return [sys.version, *sorted(p.name for folder in folders for p in folder.glob("*.dist-info"))]


def digest(*values: Any) -> str:
    """Of values that ``repr`` shows in full."""
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:20]


NO_DATA = digest({})  # the stamp's data where none of the data sets is at hand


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


def _listing(folder: Path) -> str:
    return digest([(path, stat.st_size, stat.st_mtime_ns) for path, stat in _files_in(folder)])


def _files_in(path: Path) -> Iterator[tuple[str, os.stat_result]]:
    if not path.is_dir():
        yield str(path.absolute()), path.stat()
        return
    for entry in sorted(os.scandir(path.absolute()), key=lambda entry: entry.name):
        if entry.is_dir() and not entry.name.startswith("."):
            yield from _files_in(Path(entry))
        elif entry.is_file() and not entry.name.startswith("."):
            yield entry.path, entry.stat()
