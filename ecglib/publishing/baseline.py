"""Did an edit help? The unedited chapter's results, and the paired differences from them."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np
from filelock import FileLock

from ecglib.evaluation.bootstrap import across_seeds
from ecglib.publishing import edits
from ecglib.publishing.freshness import data_digest
from ecglib.publishing.results import environment, plain
from ecglib.storage import atomic_path, book_home, cache_home

_RUN = """import json, sys
from ecglib.publishing.execution import executed_aside
with executed_aside(sys.argv[1], json.loads(sys.argv[2])):
    pass"""


class Baseline:
    """The unedited chapter, whose ``parameters`` only choose the same data, size and seeds."""

    def __init__(self, chapter: str, parameters: Mapping[str, Any], data_sets: Sequence[str]):
        self._chapter = chapter
        self._parameters = dict(parameters)
        self._home = edits.original_home(chapter)
        key = edits.digest(
            edits.code_digest(self._home, chapter),
            sorted(parameters.items()),
            data_digest(data_sets),
            environment()["software"],
        )
        file = cache_home() / "baselines" / f"{chapter}-{key}.json"
        self._file = Path(os.environ.get("ECGLIB_BASELINE", file))  # set in the run that makes it
        self._so_far = self._file.with_suffix(".unfinished")
        self._making: Thread | None = None

    def read(self, table: str = "") -> dict[str, Any] | None:
        """Its ``headline``, ``scores`` and ``tables``, if some run has left them in the cache.

        After :meth:`start`, this waits for that run: to its end, or until it has this ``table``.
        """
        while self._making and self._making.is_alive():
            if table and (so_far := _load(self._so_far)) and table in so_far["tables"]:
                return so_far
            self._making.join(0.2)
        return _load(self._file)

    def keep(self, results: Mapping[str, Any]) -> None:
        """Leave an unedited run's results in the cache."""
        _save(results, self._file)
        self._so_far.unlink(missing_ok=True)

    def share(self, tables: Mapping[str, Any]) -> None:
        """In the run that :meth:`start` began: pass on the tables that it has so far."""
        if "ECGLIB_BASELINE" in os.environ:
            _save({"tables": tables}, self._so_far)

    def start(self) -> None:
        """Run the unedited chapter beside this one, unless its results are there."""
        if _load(self._file):
            return
        print("Running the unedited chapter too, to compare with.", file=sys.stderr)
        variables = {"ECGLIB_BOOK": str(self._home), "ECGLIB_BASELINE": str(self._file)}
        if edits.library_digest(self._home) != edits.library_digest(book_home()):
            variables |= {"PYTHONPATH": str(self._home), "PYTHONSAFEPATH": "1"}
        self._making = Thread(target=self._make, args=[os.environ | variables], daemon=True)
        self._making.start()

    def _make(self, variables: Mapping[str, str]) -> None:
        self._file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(self._file.with_suffix(".lock")):
            if _load(self._file):  # another run was making it
                return
            arguments = [self._chapter, json.dumps(self._parameters)]
            command = [sys.executable, "-P", "-c", _RUN, *arguments]
            done = subprocess.run(command, env=variables, capture_output=True, text=True)
        if done.returncode:
            cause = " ".join(done.stderr.splitlines()[-2:])
            print(f"There is no baseline, because that run failed. {cause}", file=sys.stderr)


def changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """For each score that both runs have: after minus before, with an interval and a verdict."""
    found = {}
    for name, score in after.items():
        if name not in before:
            continue
        old = np.array(before[name]["values"], float)
        new = np.array(score["values"], float)
        # An edit may add seeds or resamples. Only those that both runs have make pairs.
        seeds, columns = np.minimum(old.shape, new.shape)
        change = across_seeds(new[:seeds, :columns] - old[:seeds, :columns])
        found[name] = change | {"verdict": _verdict(change, score["better"])}
    return found


def _verdict(change: Mapping[str, float], better: str) -> str:
    if change["low"] > 0:
        return "better" if better == "higher" else "worse"
    if change["high"] < 0:
        return "better" if better == "lower" else "worse"
    return "no clear change"


def _load(file: Path) -> dict[str, Any] | None:
    try:
        return json.loads(file.read_bytes())
    except (OSError, ValueError):
        return None


def _save(results: Mapping[str, Any], file: Path) -> None:
    with atomic_path(file) as scratch:
        scratch.write_text(json.dumps(plain(dict(results))), encoding="utf-8")
