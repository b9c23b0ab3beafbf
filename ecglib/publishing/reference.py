"""The runs behind the published figures: recording them, and checking them by running again."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import yaml

from ecglib.publishing.build import known_chapters
from ecglib.publishing.chapters import MODES, default_parameters
from ecglib.publishing.drift import drift_of, fail_on
from ecglib.publishing.edits import committed_revision, has_todays_code
from ecglib.publishing.execution import executed_aside, side_by_side, usable_cores
from ecglib.publishing.records import only_the_recorded_records
from ecglib.publishing.results import read_results, recorded_run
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

    def commit(self) -> str:
        """The one that it was recorded at, if any."""
        variant = self.variant()
        return (
            "" if variant is None else recorded_run(self.chapter, variant)["provenance"]["commit"]
        )

    def is_current(self) -> bool:
        """Whether that commit holds today's library and chapter."""
        return bool(self.commit()) and has_todays_code(self.commit(), self.chapter)


def stages(chapters: Sequence[str] = ()) -> list[list[Planned]]:
    """The planned runs of these chapters, or of all. A stage may read what earlier ones wrote."""
    plan = yaml.safe_load((book_home() / "book" / "reference.yml").read_text(encoding="utf-8"))
    names = known_chapters(chapters)
    runs = [[Planned(run.pop("chapter"), run) for run in stage] for stage in plan]
    return [[run for run in stage if run.chapter in names] for stage in runs]


def status(chapters: Sequence[str] = ()) -> Iterator[str]:
    """A line for each planned run."""
    for run in chain(*stages(chapters)):
        origin = f"recorded at {run.commit()[:7]}" if run.commit() else "not recorded"
        yield f"current  {run}" if run.is_current() else f"to do    {run} ({origin})"


def record(chapters: Sequence[str] = (), jobs: int | None = None, force: bool = False) -> None:
    """Each recording is written as its run ends, so after a stop only the rest is left to do."""
    for stage in stages(chapters):
        runs = [run for run in stage if force or not run.is_current()]
        for run in runs:
            committed_revision(run.chapter)  # better to hear of it now than in an hour
        side_by_side([partial(_record, run) for run in runs], jobs or usable_cores())


def check(chapters: Sequence[str] = (), jobs: int | None = None) -> None:
    """Run each again at full size, from any stored predictions, and fail if a figure has moved."""
    drift: list[str] = []

    def repeat(run: Planned) -> None:
        with executed_aside(run.chapter, {**run.parameters, "full": True}) as folder:
            drift.extend(drift_of(run.chapter, folder))

    with only_the_recorded_records():
        runs = [partial(repeat, run) for run in chain(*stages(chapters))]
        side_by_side(runs, jobs or usable_cores())
    fail_on(drift)


def _record(run: Planned) -> None:
    modes = {"full": True, "record": True}
    if "train" in default_parameters(run.chapter):
        modes["train"] = True
    with executed_aside(run.chapter, {**run.parameters, **modes}):
        pass
