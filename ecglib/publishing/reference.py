"""The runs behind the published figures: which of them are stale, and recording those."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ecglib.publishing.build import known_chapters
from ecglib.publishing.chapters import chapter_path, default_parameters
from ecglib.publishing.execution import execute, side_by_side, usable_cores
from ecglib.publishing.freshness import recording_stamp
from ecglib.publishing.results import committed_revision, read_results
from ecglib.storage import book_home


class Planned(NamedTuple):
    """One run that ``book/reference.yml`` lists."""

    chapter: str
    parameters: Mapping[str, Any]

    def __str__(self) -> str:
        return " ".join([self.chapter, *(f"{k}={v}" for k, v in self.parameters.items())])

    def why_stale(self) -> str:
        """Nothing, if its recording comes from today's code and data."""
        results = read_results(self.chapter)
        wanted = default_parameters(self.chapter) | dict(self.parameters)
        wanted = {k: v for k, v in wanted.items() if k not in ("data", "full", "record")}
        for run in [results, *results["variants"].values()]:
            provenance = run.get("provenance", {"parameters": None})
            if provenance["parameters"] and wanted.items() <= provenance["parameters"].items():
                now = recording_stamp(chapter_path(self.chapter).read_bytes())
                moved = [part for part in now if provenance.get("stamp", {}).get(part) != now[part]]
                return f"other {' and '.join(moved)}" if moved else ""
        return "not recorded"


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
        stale = [run for run in stage if force or run.why_stale()]
        for run in stale:
            committed_revision(run.chapter)  # better to hear of it now than in an hour
        side_by_side([partial(_record, run) for run in stale], jobs or usable_cores())


def _record(run: Planned) -> None:
    folder = Path(tempfile.mkdtemp(prefix="ecglib-"))  # which stays if it holds a traceback
    execute(run.chapter, {**run.parameters, "full": True, "record": True}, folder)
    (folder / f"{run.chapter}.ipynb").unlink()
    folder.rmdir()
