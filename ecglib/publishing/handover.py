"""Whether a chapter may start from stored predictions, and the index that says what made them."""

import ast
import hashlib
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from filelock import FileLock

from ecglib import syntax
from ecglib.evaluation.predictions import predictions_path
from ecglib.publishing.cells import changes_any, code_behind
from ecglib.publishing.chapters import chapter_path
from ecglib.publishing.freshness import data_stamp, script_stamp
from ecglib.storage import atomic_path


@dataclass(frozen=True)
class Recipe:
    """A call in a chapter that makes predictions.

    Args:
        chapter: Its file name without the suffix.
        call: The call as text.
        functions: The names of the chapter's functions in it.
    """

    chapter: str
    call: str
    functions: Sequence[str]

    @classmethod
    def of(cls, chapter: str, make: Callable[..., Any], arguments: Sequence[Any]) -> "Recipe":
        """From the function and its arguments, which may be functions too."""
        functions: list[str] = []

        def as_text(value: Any) -> str:
            if isinstance(value, partial):
                return f"{as_text(value.func)}({value.args}, {value.keywords})"
            if callable(value):
                functions.append(value.__name__)
                return value.__name__
            return repr(value)

        return cls(chapter, " ".join(map(as_text, [make, *arguments])), functions)

    @cached_property
    def script(self) -> ast.Module:
        """The chapter's statements that the call depends on."""
        return code_behind(chapter_path(self.chapter).read_bytes(), self.functions)

    @cached_property
    def names(self) -> set[str]:
        """All that those statements read."""
        return {*self.functions, *(name.id for name in syntax.global_reads(self.script))}

    def stamp(self) -> str:
        """Of those statements and the library code that they reach."""
        return script_stamp(self.script)

    def is_touched_by(self, cells: Iterable[ast.Module]) -> bool:
        """Whether other code, such as an unsaved edit in Jupyter, may have changed its result."""
        return any(changes_any(statement, self.names) for cell in cells for statement in cell.body)


def file_name(chapter: str, name: str) -> str:
    """The folder and the file in ``book/predictions``, without the suffix."""
    return f"{chapter}/{re.sub(r'[^a-z0-9]+', '-', name.lower()).strip('-')}"


def why_not_stored(name: str, recipe: Recipe, same_data: bool = False) -> str:
    """Nothing, if the file of this name holds what the recipe would make at full size."""
    entry = read_index().get(name)
    if entry is None or entry["call"] != recipe.call or not predictions_path(name).is_file():
        return "no predictions are stored for these settings"
    if entry["stamp"] != recipe.stamp():
        return "the training code has changed"
    if same_data and entry["data"] != data_stamp(recipe.script):
        return "the data has changed"
    return ""


def store(name: str, content: bytes, recipe: Recipe, facts: Mapping[str, Any]) -> None:
    """Write a file of predictions, and its entry in the index. ``facts`` has the stamp."""
    with atomic_path(predictions_path(name)) as scratch:
        scratch.write_bytes(content)
    made_by = {"call": recipe.call, "functions": list(recipe.functions)}
    update_index(name, {**made_by, "data": data_stamp(recipe.script), **facts})


def content_digest(name: str) -> str:
    """Of a stored file, or nothing if it is missing."""
    path = predictions_path(name)
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12] if path.is_file() else ""


def read_index() -> dict[str, dict[str, Any]]:
    """What made each file. It stands apart, so that renewing a stamp rewrites no archive."""
    return json.loads(_index().read_text(encoding="utf-8-sig")) if _index().exists() else {}


def update_index(name: str, entry: Mapping[str, Any]) -> None:
    """Replace one file's entry."""
    with FileLock(_index().with_suffix(".lock")):
        index = read_index() | {name: dict(entry)}
        lines = [f" {json.dumps(key)}: {json.dumps(index[key])}" for key in sorted(index)]
        with atomic_path(_index()) as scratch:
            scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _index() -> Path:
    return predictions_path("index").with_suffix(".json")
