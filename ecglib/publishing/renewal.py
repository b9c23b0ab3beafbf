"""Keeping a recording through a refactor, by showing that the old code and the new agree.

Both run here at the quick size, on real data and with the same seed. The old code comes from the
commit that was recorded, so that no difference between computers can enter.
"""

import ast
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ecglib import syntax
from ecglib.publishing import handover, results
from ecglib.publishing.chapters import as_notebook, chapter_path
from ecglib.publishing.freshness import recording_stamp
from ecglib.storage import book_home

# Runs after the chapter, whose code may be that of any release.
_WRITE_TABLES = """
import json, pathlib
kept = {{
    "tables": run._own["tables"] if hasattr(run, "_own") else run._tables,
    "timed": getattr(run, "_timed", []),
    "sizes": getattr(run, "_sizes", {{}}),
    "trained": getattr(run, "_trained", {{}}),
}}
pathlib.Path({file!r}).write_text(json.dumps(kept, default=repr))
"""
_PRINT_STAMP = """
from ecglib.publishing.chapters import chapter_path
from ecglib.publishing.freshness import code_stamp
print(code_stamp(chapter_path({chapter!r}).read_bytes()))
"""


class NotRenewedError(RuntimeError):
    """The recording has to be made again. The message says why."""


def renew(chapter: str, variant: str, parameters: Mapping[str, Any]) -> None:
    """Give a recording today's stamp, and note that in its provenance."""
    run = results.recorded_run(chapter, variant)
    provenance = run["provenance"]
    commit = results.committed_revision(chapter)
    stamp = recording_stamp(chapter_path(chapter).read_bytes())
    if provenance.get("stamp", {}).get("data") != stamp["data"]:
        raise NotRenewedError("it was recorded on other data")
    with tempfile.TemporaryDirectory(prefix="ecglib-") as folder:
        _check_out_recorded_code(chapter, provenance, Path(folder))
        before = _quick_run(Path(folder), chapter, parameters)
    after = _quick_run(book_home(), chapter, parameters)

    if before["sizes"] and before["sizes"] != after["sizes"]:
        raise NotRenewedError("its full sizes have changed, which a quick run cannot check")
    for name in provenance.get("predictions", {}):
        if name in after["trained"] and before["trained"].get(name) == after["trained"][name]:
            _renew_predictions(name, chapter, commit)
    stored = provenance.get("predictions", {}).items()
    if any(handover.content_digest(name) != was for name, was in stored):
        raise NotRenewedError("it started from other predictions")
    names = sorted((before["tables"].keys() | after["tables"].keys()) - set(after["timed"]))
    if not names:
        raise NotRenewedError("it has no table that two runs could share")
    moved = [name for name in names if before["tables"].get(name) != after["tables"].get(name)]
    if moved:
        raise NotRenewedError(f"a quick run gives other tables: {', '.join(moved)}")
    provenance["stamp"] = stamp
    provenance["renewed"] = {
        "commit": commit,
        "date": datetime.now(UTC).date().isoformat(),
        "because": f"a seeded quick run on real data gave the same {len(names)} tables as before",
    }
    results.write_results(chapter, variant, run)


def _renew_predictions(name: str, chapter: str, commit: str) -> None:
    """They stay, even if a change to what follows them means that the tables cannot."""
    entry = handover.read_index()[name]
    stamp = handover.Recipe(chapter, entry["call"], entry["functions"]).stamp()
    if stamp != entry["stamp"]:
        handover.update_index(name, entry | {"stamp": stamp, "renewed": commit})


def _check_out_recorded_code(chapter: str, provenance: Mapping[str, Any], folder: Path) -> None:
    commit, stamp = provenance["commit"], provenance["stamp"]["code"]
    if archive := _git("archive", commit):
        _unpack(archive, folder)
        return
    # After a rebase or a squash, the commit that brought the stamp may hold the same code.
    commits = _git("log", "--format=%H", f"-S{stamp}", "--", results.results_path(chapter)).split()
    if commits:
        _unpack(_git("archive", commits[-1].decode()), folder)
        found = _run_script(folder, _PRINT_STAMP.format(chapter=chapter)).stdout
        if found.decode().strip() == stamp:
            return
    raise NotRenewedError(f"this checkout lacks its commit, {commit[:7]}")


def _git(*arguments: str | Path) -> bytes:
    """What it prints, or nothing if it fails."""
    done = subprocess.run(["git", "-C", book_home(), *arguments], capture_output=True, check=False)
    return b"" if done.returncode else done.stdout


def _unpack(content: bytes, folder: Path) -> None:
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            file = folder / member.name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(archive.extractfile(member).read())  # type: ignore[union-attr]


def _quick_run(home: Path, chapter: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    settings = {**parameters, "data": "real"}
    lines = []
    for cell in as_notebook((home / "notebooks" / f"{chapter}.py").read_bytes()).cells:
        if cell.cell_type == "code":
            lines.append(cell.source)
        if "parameters" in cell.metadata.get("tags", []):
            if "train" in syntax.bound_names(ast.parse(cell.source)):
                settings["train"] = True
            lines += [f"{name} = {value!r}" for name, value in settings.items()]
    with tempfile.TemporaryDirectory(prefix="ecglib-") as folder:
        kept = Path(folder, "kept.json")
        done = _run_script(home, "\n".join([*lines, _WRITE_TABLES.format(file=str(kept))]))
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise NotRenewedError(f"its quick run failed ({cause})")
        return json.loads(kept.read_bytes())


def _run_script(home: Path, source: str) -> subprocess.CompletedProcess[bytes]:
    """With the library and the book that are in ``home``."""
    paths = [str(home), str(home / "notebooks"), os.environ.get("PYTHONPATH", "")]
    variables = {
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        "ECGLIB_BOOK": str(home),
        "ECGLIB_BUILDING": "1",
    }
    with tempfile.TemporaryDirectory(prefix="ecglib-") as folder:
        script = Path(folder, "chapter.py")
        script.write_text(source, "utf-8")
        return subprocess.run(
            [sys.executable, script], env=os.environ | variables, capture_output=True, check=False
        )
