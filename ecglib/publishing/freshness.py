"""Whether a page must run again, by a digest of whole files. When in doubt, it must."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import ecglib
from ecglib.cache import watch
from ecglib.datasets.catalogue import SOURCES, is_available, locate
from ecglib.publishing import edits
from ecglib.publishing.chapters import chapter_names, chapter_path, code_cells, default_parameters
from ecglib.storage import book_home, data_home

_LIBRARY = Path(ecglib.__file__).parent


def shared_digest() -> str:
    """Of what every page rests on: the library, the book's tables, the data and the packages."""
    files = [file for file in sorted(_LIBRARY.rglob("*")) if file.suffix in (".py", ".json")]
    for pattern in ("results/*.json", "published/*.csv", "predictions/*.json"):
        files += sorted((book_home() / "book").glob(pattern))
    return edits.digest(
        [file.read_bytes() for file in files],
        data_digest(SOURCES),
        installed_packages(),
        os.environ.get("ECGLIB_DEVICE"),
    )


def page_digest(chapter: str, parameters: Mapping[str, Any], shared: str) -> str:
    """Adds its code cells, its parameters, any files that they name, and what it was before."""
    values = default_parameters(chapter) | dict(parameters)
    named = [path for text in _strings(values.values()) for path in _files_named(text)]
    unedited = edits.code_digest(edits.original_home(chapter), chapter)
    return edits.digest(code_cells(chapter), values, list(map(_listing, named)), unedited, shared)


def other_files(files: watch.Files) -> watch.Files:
    """Those that a chapter read beyond what the digests cover, such as the reader's own modules."""
    chapters = {str(chapter_path(name).absolute()) for name in chapter_names()}
    folders = [_LIBRARY, book_home() / "ecglib", book_home() / ".unedited"]
    folders += [data_home() / name for name in SOURCES]
    covered = tuple(f"{folder.absolute()}{os.sep}" for folder in folders)
    return {
        path: was
        for path, was in files.items()
        if not f"{path}{os.sep}".startswith(covered) and path not in chapters
        if Path(path) != data_home().absolute()
    }


def data_digest(names: Iterable[str]) -> str:
    """Of the files of those data sets that are at hand."""
    return edits.digest([_listing(locate(name)) for name in names if is_available(name)])


def installed_packages() -> list[str]:
    """Their names and versions, and Python's."""
    folders = (Path(entry) for entry in sys.path if entry.endswith("-packages"))
    return [sys.version, *sorted(p.name for folder in folders for p in folder.glob("*.dist-info"))]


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
            return [path] if path.exists() else []
        return sorted(file for file in path.parent.iterdir() if file.is_file())
    except (OSError, ValueError, RuntimeError):  # it is no path at all
        return []


def _listing(folder: Path) -> str:
    return edits.digest(
        [(path, stat.st_size, stat.st_mtime_ns) for path, stat in _files_in(folder)]
    )


def _files_in(path: Path) -> Iterator[tuple[str, os.stat_result]]:
    if not path.is_dir():
        yield str(path.absolute()), path.stat()
        return
    for entry in sorted(os.scandir(path.absolute()), key=lambda entry: entry.name):
        if entry.is_dir() and not entry.name.startswith("."):
            yield from _files_in(Path(entry))
        elif entry.is_file() and not entry.name.startswith("."):
            yield entry.path, entry.stat()
