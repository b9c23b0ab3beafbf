"""What each chapter reaches, kept between builds, since following the library takes seconds."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ecglib import reach
from ecglib.publishing.cells import all_code
from ecglib.publishing.chapters import chapter_path
from ecglib.storage import atomic_path


class Reached:
    """An answer is used again while no byte of the chapter, the package or a helper has changed.

    Args:
        library: Gives the answers. It has not read anything yet.
        folder: Where they are kept. With None, they are not.
    """

    def __init__(self, library: reach.Library, folder: Path | None):
        self._library = library
        self._folder = folder
        # Before the library reads them, so that an edit in between is not missed.
        files = reach.package_files() if folder else []
        self._package = _digest(bytes(file) + file.read_bytes() for file in files)

    def by(self, chapter: str) -> reach.Reach:
        """All that the chapter's code cells reach."""
        source = chapter_path(chapter).read_bytes()
        if self._folder is None:
            return self._library.of_script(all_code(source))

        file = self._folder / f"{chapter}.reach"
        with suppress(OSError, ValueError, TypeError):  # never kept, or damaged since
            helpers, stamp, digest, strings = json.loads(file.read_bytes())
            if stamp == self._stamp(source, helpers):
                return reach.Reach(digest, frozenset(strings))
        found = self._library.of_script(all_code(source))
        helpers = self._library.helpers_sought()
        kept = [helpers, self._stamp(source, helpers), found.digest, sorted(found.strings)]
        with atomic_path(file) as scratch:
            scratch.write_text(json.dumps(kept), encoding="utf-8")
        return found

    def _stamp(self, source: bytes, helpers: Iterable[str]) -> list[str]:
        return [self._package, _digest([source, *map(self._library.source, helpers)])]


def _digest(contents: Iterable[bytes | None]) -> str:
    each = [None if part is None else hashlib.sha256(part).hexdigest() for part in contents]
    return hashlib.sha256(repr(each).encode()).hexdigest()
