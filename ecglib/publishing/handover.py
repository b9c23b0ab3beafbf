"""Whether a chapter may start from stored predictions, and the index that says what made them."""

import json
import re
import sys
from pathlib import Path

from filelock import FileLock

from ecglib import workers
from ecglib.evaluation.predictions import predictions_path
from ecglib.publishing import edits
from ecglib.storage import atomic_path

NOT_STORED = "no predictions are stored for these settings"


def file_name(chapter: str, name: str) -> str:
    """The folder and the file in ``book/predictions``, without the suffix."""
    return f"{chapter}/{re.sub(r'[^a-z0-9]+', '-', name.lower()).strip('-')}"


def why_not_stored(name: str, digest: str) -> str:
    """Nothing, if the file of this name was made by the definitions and values of this digest."""
    if name not in read_index() or not predictions_path(name).is_file():
        return NOT_STORED
    if read_index()[name].get("digest") != digest:
        return "code or a parameter that training uses has changed"
    return ""


def why_library_differs(may_be_patched: bool) -> str:
    """Nothing, if it is as committed. Looking for a patch takes seconds."""
    if edits.library_is_edited():
        return "the library has edits that are not committed"
    loaded = [name for name in sorted(sys.modules) if name.startswith("ecglib.")]
    # A package gains each name as it is first used, which is no patch.
    modules = [name for name in loaded if not hasattr(sys.modules[name], "__path__")]
    trainers = [name for name in modules if name.split(".")[1] not in ("charts", "publishing")]
    if may_be_patched and workers.is_patched(tuple(trainers)):
        return "the library has been patched"
    return ""


def store(name: str, content: bytes, digest: str, commit: str) -> None:
    """Write a file of predictions, and its entry in the index."""
    with atomic_path(predictions_path(name)) as scratch:
        scratch.write_bytes(content)
    with FileLock(_index().with_suffix(".lock")):
        index = read_index() | {name: {"digest": digest, "commit": commit}}
        lines = [f" {json.dumps(key)}: {json.dumps(index[key])}" for key in sorted(index)]
        with atomic_path(_index()) as scratch:
            scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_index() -> dict[str, dict[str, str]]:
    """For each file, the ``digest`` of the chapter's code that made it, and the ``commit``."""
    return json.loads(_index().read_text(encoding="utf-8-sig")) if _index().exists() else {}


def _index() -> Path:
    return predictions_path("index").with_suffix(".json")
