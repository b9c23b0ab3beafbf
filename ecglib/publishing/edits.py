"""What the book was before the reader edited it: the last commit, or else as first seen."""

import ast
import hashlib
import io
import os
import shutil
import subprocess
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from filelock import FileLock

from ecglib.publishing.chapters import as_notebook, chapter_names
from ecglib.storage import INSTALLED_BOOK, book_home

_PARTS = ("ecglib", "notebooks", "book", "_toc.yml")


def unedited_home() -> Path:
    """A copy of the book and the library as they were."""
    home = book_home()
    if home == INSTALLED_BOOK or "ECGLIB_BASELINE" in os.environ:
        return home
    commit = _git("rev-parse", "--verify", "HEAD").decode().strip()
    copies = home / ".unedited"
    copy = copies / (commit or "first-seen")
    copies.mkdir(exist_ok=True)
    with FileLock(copies / ".lock"):
        if not copy.exists():
            for older in copies.glob("[!.]*"):
                shutil.rmtree(older)
            (copies / ".gitignore").write_text("*")
            _copy_into(copies / "unfinished", commit)
            (copies / "unfinished").rename(copy)
    return copy


def original_home(chapter: str) -> Path:
    """Where a chapter's unedited form is. A new chapter is its own, until it is committed."""
    home = unedited_home()
    return home if (home / "notebooks" / f"{chapter}.py").exists() else book_home()


def code_digest(home: Path, chapter: str) -> str:
    """Of a chapter's code cells, the library, and the modules that were beside the chapters."""
    source = (home / "notebooks" / f"{chapter}.py").read_bytes()
    beside = {file.stem for file in unedited_home().glob("notebooks/*.py")} - {*chapter_names()}
    helpers = [home / "notebooks" / f"{name}.py" for name in sorted(beside)]
    return digest(cell_trees(source), library_digest(home), _contents(helpers))


def library_digest(home: Path) -> str:
    """Of the library's source in this copy of the book."""
    return digest(_contents(sorted(home.glob("ecglib/**/*.py"))))


def is_edited(chapter: str) -> bool:
    """Whether any code that it could run has changed."""
    return code_digest(book_home(), chapter) != code_digest(original_home(chapter), chapter)


def library_is_edited() -> bool:
    """Whether it has changes that are not committed."""
    return library_digest(book_home()) != library_digest(unedited_home())


def cell_trees(source: bytes) -> list[str]:
    """Each code cell of a chapter, without its comments and layout."""
    cells = [cell.source for cell in as_notebook(source).cells if cell.cell_type == "code"]
    return [ast.dump(tree) for tree in map(parse_cell, cells) if tree.body]


def parse_cell(source: str) -> ast.Module:
    """What is not plain Python, such as a magic of IPython's, counts as its text."""
    try:
        return ast.parse(source)
    except SyntaxError:
        return ast.Module([ast.Expr(ast.Constant(source))], [])


def committed_revision(chapter: str) -> str:
    """The current commit, provided that it holds the library and the chapter as they are."""
    commit = _git("rev-parse", "--verify", "HEAD").decode().strip()
    if not commit:
        raise ValueError(f"Recording needs a git checkout, and {book_home()} is none.")
    changes = _git("status", "--porcelain", "--", *_code_of(chapter)).decode()
    if changes:
        raise ValueError(f"Commit these changes before recording:\n{changes}")
    return commit


def has_todays_code(commit: str, chapter: str) -> bool:
    """Whether a commit is in this checkout, and holds the library and the chapter as they are."""
    is_here = _git("cat-file", "-t", commit)
    return bool(is_here) and not _git("diff", "--name-only", commit, "--", *_code_of(chapter))


def digest(*values: Any) -> str:
    """Of values that ``repr`` shows in full."""
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:20]


def _code_of(chapter: str) -> list[str]:
    # The shipped models are a result: an earlier chapter of this run may have written them.
    return ["ecglib", ":!ecglib/pretrained", f"notebooks/{chapter}.py"]


def _contents(files: Iterable[Path]) -> list[bytes]:
    return [file.read_bytes().replace(b"\r\n", b"\n") for file in files if file.exists()]


def _copy_into(folder: Path, commit: str) -> None:
    folder.mkdir()
    if commit:
        archive = _git("archive", "--format=zip", "-0", commit)
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            files.extractall(folder, [name for name in files.namelist() if name.startswith(_PARTS)])
        return
    for part in filter(Path.exists, map(book_home().joinpath, _PARTS)):
        (shutil.copytree if part.is_dir() else shutil.copy)(part, folder / part.name)


def _git(*arguments: str) -> bytes:
    """What it prints, or nothing if it fails or the book is no checkout."""
    if not (book_home() / ".git").exists() or not shutil.which("git"):
        return b""
    done = subprocess.run(["git", "-C", book_home(), *arguments], capture_output=True, check=False)
    return b"" if done.returncode else done.stdout
