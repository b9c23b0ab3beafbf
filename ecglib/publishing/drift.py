"""Whether a fresh full run still gives the recorded figures."""

import math
import re
from collections.abc import Mapping
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import yaml

from ecglib.publishing.chapters import default_parameters
from ecglib.publishing.execution import BuildError
from ecglib.publishing.results import recorded_run, stored_in_notebook
from ecglib.storage import book_home

_ROUNDING = 1e-5  # figures are recorded to six digits


def drift_of(chapter: str, executed: Path) -> list[str]:
    """:func:`find_drift` for a chapter that has run into this folder."""
    if "record" not in default_parameters(chapter):
        return []
    fresh = stored_in_notebook(executed / f"{chapter}.ipynb")
    return find_drift(chapter, fresh) if fresh else [f"{chapter}: it does not end with run.finish"]


def fail_on(drift: list[str]) -> None:
    """Raise if there is any."""
    if drift:
        raise BuildError("\n".join(["This run does not match the recorded one.", *drift]))


def find_drift(chapter: str, fresh: Mapping[str, Any]) -> list[str]:
    """A line for each headline figure that has moved by more than ``book/tolerances.yml`` allows.

    ``fresh`` is what :meth:`~ecglib.publishing.run.Run.finish` leaves in the executed notebook.
    """
    recorded = recorded_run(chapter, fresh["variant"])
    if not fresh["comparable"] or "headline" not in recorded:
        return [f"{chapter}: no recorded run has these parameters"]
    data = recorded["provenance"]["data"]
    if not _is_the_same_data(data, fresh["data"]):
        return [f"{chapter}: it was recorded on {data}, and this run had {fresh['data']}"]
    file = book_home() / "book" / "tolerances.yml"
    rules = (
        yaml.safe_load(file.read_text(encoding="utf-8")).get(chapter, {}) if file.exists() else {}
    )
    lines = []
    for name, was in recorded["headline"].items():
        now = fresh["headline"].get(name)
        allowed = next((limit for pattern, limit in rules.items() if fnmatch(name, pattern)), 0)
        if None in (was, now):
            same = was == now
        else:
            same = math.isclose(was, now, rel_tol=_ROUNDING, abs_tol=allowed)
        if not same:
            lines.append(f"{chapter}: {name} was {was}, and is now {now} (tolerance {allowed})")
    return lines


def _is_the_same_data(was: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Another version of a data set corrects a few labels, which moves its counts a little."""

    def without_versions(data: Mapping[str, Any]) -> dict[str, Any]:
        return {re.sub(r" [\d.]+$", "", name): counts for name, counts in data.items()}

    if was.keys() == now.keys():
        return was == now
    was, now = without_versions(was), without_versions(now)
    return was.keys() == now.keys() and all(
        math.isclose(count, now[name].get(part, 0), rel_tol=0.02, abs_tol=2)
        for name, counts in was.items()
        for part, count in counts.items()
    )
