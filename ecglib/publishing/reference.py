"""The runs behind the published figures: which of them are stale, and recording those."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ecglib.publishing.build import known_chapters
from ecglib.publishing.chapters import MODES, chapter_path, default_parameters
from ecglib.publishing.execution import execute, side_by_side, usable_cores
from ecglib.publishing.freshness import NO_DATA, recording_stamp
from ecglib.publishing.handover import content_digest
from ecglib.publishing.renewal import NotRenewedError, renew
from ecglib.publishing.results import committed_revision, read_results, recorded_run
from ecglib.storage import book_home


class Planned(NamedTuple):
    """One run that ``book/reference.yml`` lists."""

    chapter: str
    parameters: Mapping[str, Any]

    def __str__(self) -> str:
        return " ".join([self.chapter, *(f"{k}={v}" for k, v in self.parameters.items())])

    def variant(self) -> str | None:
        """The name under which it is recorded, or None if it is not."""
        results = read_results(self.chapter)
        defaults = default_parameters(self.chapter)
        wanted = defaults | dict(self.parameters)
        for variant, run in {"": results, **results["variants"]}.items():
            # A parameter that was added since then had its default.
            used = defaults | run.get("provenance", {}).get("parameters", {})
            settings = [name for name in wanted if name not in MODES]
            if "provenance" in run and all(used[name] == wanted[name] for name in settings):
                return variant
        return None

    def why_stale(self) -> str:
        """Nothing, if its recording comes from today's code and data."""
        variant = self.variant()
        if variant is None:
            return "not recorded"
        provenance = recorded_run(self.chapter, variant)["provenance"]
        then = provenance.get("stamp", {})
        now = recording_stamp(chapter_path(self.chapter).read_bytes())
        if now["data"] == NO_DATA:  # which says nothing against the recording
            del now["data"]
        moved = [part for part in now if then.get(part) != now[part]]
        if any(content_digest(k) != was for k, was in provenance.get("predictions", {}).items()):
            moved.append("predictions")
        return f"other {' and '.join(moved)}" if moved else ""


def stages(chapters: Sequence[str] = ()) -> list[list[Planned]]:
    """The planned runs of these chapters, or of all. A stage may read what earlier ones wrote."""
    plan = yaml.safe_load((book_home() / "book" / "reference.yml").read_text(encoding="utf-8"))
    names = known_chapters(chapters)
    runs = [[Planned(run.pop("chapter"), run) for run in stage] for stage in plan]
    return [[run for run in stage if run.chapter in names] for stage in runs]


def status(chapters: Sequence[str] = ()) -> Iterator[str]:
    """A line for each planned run."""
    for run in (run for stage in stages(chapters) for run in stage):
        yield f"stale    {run} ({why})" if (why := run.why_stale()) else f"current  {run}"


def record_stale(
    chapters: Sequence[str] = (), jobs: int | None = None, force: bool = False
) -> None:
    """Each recording is written as its run ends, so after a stop only the rest is left to do."""
    for stage in stages(chapters):
        _record_together([run for run in stage if force or run.why_stale()], jobs)
    # The chapters that write the shipped models also rest on them, so new models make them stale.
    for stage in stages(chapters):
        _record_together([run for run in stage if run.why_stale()], jobs)


def renew_stale(chapters: Sequence[str] = (), jobs: int | None = None) -> list[str]:
    """Renew each stale recording whose quick run has not changed. Says why of the others."""
    refused = []

    def attempt(run: Planned) -> None:
        try:
            variant = run.variant()
            if variant is None:
                raise NotRenewedError("it is not recorded")
            renew(run.chapter, variant, run.parameters)
        except NotRenewedError as error:
            refused.append(f"{run} must be recorded again: {error}.")
        else:
            print(f"Renewed {run}\n", end="", flush=True)

    stale = [run for stage in stages(chapters) for run in stage if run.why_stale()]
    side_by_side([partial(attempt, run) for run in stale], jobs or usable_cores())
    return sorted(refused)


def _record_together(runs: Sequence[Planned], jobs: int | None) -> None:
    for run in runs:
        committed_revision(run.chapter)  # better to hear of it now than in an hour
    side_by_side([partial(_record, run) for run in runs], jobs or usable_cores())


def _record(run: Planned) -> None:
    folder = Path(tempfile.mkdtemp(prefix="ecglib-"))  # which stays if it holds a traceback
    execute(run.chapter, {**run.parameters, "full": True, "record": True}, folder)
    (folder / f"{run.chapter}.ipynb").unlink()
    folder.rmdir()
