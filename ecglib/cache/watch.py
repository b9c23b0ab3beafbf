"""Which files a step reads, so that its result is not reused once one of them has changed."""

import functools
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from ecglib.storage import cache_home, python_folders

Files = dict[str, str]  # a path, and its signature when it was first read
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/")
_watching: list[Files] = []


def signature(path: str | Path) -> str:
    """Changes whenever the file does. It is empty if there is no such file."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"


def unchanged(files: Mapping[str, str]) -> bool:
    """Whether every file is still as it was when it was read."""
    return all(signature(path) == was for path, was in files.items())


def without_temporary(files: Mapping[str, str]) -> Files:
    """Leave out the files that were there when they were read, and have gone since."""
    return {path: was for path, was in files.items() if not was or signature(path)}


@contextmanager
def files_read() -> Iterator[Files]:
    """Collects what Python opens or lists inside the block, other than itself and the cache."""
    files = _start_watching()
    try:
        yield files
    finally:
        _watching[:] = [other for other in _watching if other is not files]


def note(files: Mapping[str, str]) -> None:
    """Count these as read: by a worker, or by the step whose stored result is being used."""
    for collected in _watching:
        for path, was in files.items():
            collected.setdefault(path, was)


def log_each_cell(log: str) -> None:
    """In a kernel: after every cell, write the files that the notebook has read so far."""
    from IPython import get_ipython

    files = _start_watching()

    def write() -> None:
        Path(log).write_text(json.dumps(files), encoding="utf-8")

    get_ipython().events.register("post_execute", write)


def _start_watching() -> Files:
    _install_hook()
    _watching.append({})
    return _watching[-1]


@functools.cache  # since a hook can never be removed
def _install_hook() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "os.scandir", "os.listdir") or not _watching:
        return
    if not isinstance(arguments[0], str | bytes | os.PathLike):  # a file that is open already
        return
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        return
    path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100 (it also removes "..")
    if f"{path}{os.sep}".startswith(
        (*python_folders(), *_SYSTEM, f"{cache_home().absolute()}{os.sep}")
    ):
        return
    if event != "open" and _is_searched_for_modules(path):
        return
    if "__pycache__" in path:
        if not path.endswith(".pyc"):  # Numba's
            return
        path = source_from_cache(path)
    note({path: signature(path)})


def _is_searched_for_modules(folder: str) -> bool:
    is_on_path = any(Path(entry).absolute() == Path(folder) for entry in sys.path)
    return is_on_path or Path(folder, "__init__.py").exists()
