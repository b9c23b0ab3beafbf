"""Where files live, and how to write one so that nobody ever sees half of it."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_path

INSTALLED_BOOK = Path(__file__).resolve().parent / "_book"  # only in a wheel


def data_home() -> Path:
    """``$ECGLIB_DATA``, or else the user's cache folder."""
    return Path(os.environ.get("ECGLIB_DATA") or user_cache_path("ecglib")).expanduser()


def cache_home() -> Path:
    """``$ECGLIB_CACHE``, or else ``computed`` beside the data. Always safe to delete."""
    return Path(os.environ.get("ECGLIB_CACHE") or data_home() / "computed").expanduser()


def book_home() -> Path:
    """The folder that holds ``_config.yml``, ``book/`` and ``notebooks/``."""
    default = INSTALLED_BOOK if INSTALLED_BOOK.is_dir() else INSTALLED_BOOK.parent.parent
    return Path(os.environ.get("ECGLIB_BOOK") or default)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A scratch file that replaces ``path`` once the block has finished without error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
