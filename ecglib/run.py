"""One run of a chapter, shown beside the paper and the recorded reference run."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd
from IPython.display import HTML

from ecglib import results
from ecglib.cache import cpu_seconds
from ecglib.chapters import default_parameters
from ecglib.charts import panels
from ecglib.charts.text import banner, details, side_by_side
from ecglib.datasets.catalogue import is_available, locate

REFERENCE, THIS_RUN = "reference run", "this run"
_MODES = ("data", "full", "record")


def require(parameter: str, value: str, choices: Collection[str]) -> str:
    """The value, provided that it is one of the choices."""
    if value not in choices:
        raise ValueError(f"{parameter} cannot be {value!r}: choose from {', '.join(choices)}.")
    return value


class Run:
    """Chooses real or simulated data, collects a chapter's tables, and records them if asked.

    Args:
        chapter: The chapter's file name without its suffix.
        namespace: The chapter's ``globals()``, from which its parameters are read.
        needs: The data sets that a real run needs.
        variants: Parameters whose other values are recorded as runs of their own.
    """

    def __init__(
        self,
        chapter: str,
        namespace: Mapping[str, Any],
        needs: Sequence[str],
        variants: Sequence[str] = (),
    ):
        defaults = default_parameters(chapter)
        self.chapter, self.needs = chapter, needs
        self.parameters = {name: namespace.get(name, value) for name, value in defaults.items()}
        data, self.full, self.record = (self.parameters[name] for name in _MODES)
        require("data", data, ["auto", "real", "simulated"])
        if not isinstance(self.full, bool) or not isinstance(self.record, bool):
            raise ValueError("full and record must be True or False, with a capital letter.")
        if data == "real" or self.record:
            for name in needs:
                locate(name)
        self.real = data != "simulated" and all(map(is_available, needs))
        changed = {k: v for k, v in self.parameters.items() if v != defaults[k] and k not in _MODES}
        self.variant = " ".join(f"{k}={v}" for k, v in changed.items() if k in variants)
        self._other_changes = [name for name in changed if name not in variants]
        if self.record:
            if not (self.real and self.full):
                raise ValueError("Only a full run on real data can be recorded: add --full.")
            if others := self._other_changes:
                raise ValueError(f"A recorded run keeps the default of {', '.join(others)}.")
            self._commit = results.committed_revision(chapter)
        self._recorded = results.read_results(chapter)
        self._tables: dict[str, Any] = {}
        self._data: dict[str, Any] = {}
        self._started, self._cpu_at_start = time.perf_counter(), cpu_seconds()

    def _repr_html_(self) -> str:
        return banner(self.real, self.full, self.needs)

    def uses(self, dataset: str, **counts: int) -> None:
        """Note a data set's version and size for the provenance."""
        self._data[dataset] = counts

    def keep(self, name: str, table: pd.DataFrame) -> None:
        """Make an aggregate table part of this run's results."""
        self._tables[name] = results.encode_table(table)

    def reference(self, name: str, variant: str = "") -> pd.DataFrame:
        """A table of the reference run. While recording, that is this run."""
        if (table := self._reference(name, variant)) is None:
            raise KeyError(
                f"No table {name!r} is recorded for {self.chapter} {variant}. "
                f"Run `ecglib book {self.chapter} --full --record`."
            )
        return table

    def across_variants(self, name: str) -> dict[str, pd.DataFrame]:
        """That table in every recorded run of the chapter that has it."""
        variants = sorted({"", self.variant, *self._recorded["variants"]})
        tables = {variant: self._reference(name, variant) for variant in variants}
        return {variant: table for variant, table in tables.items() if table is not None}

    def compare(
        self, name: str, table: pd.DataFrame, paper: pd.DataFrame | None = None, digits: int = 2
    ) -> HTML:
        """Keep a table with a named index, and show it as paper | reference run | this run."""
        return side_by_side(self._sources(name, table, paper), digits)

    def figure(
        self,
        name: str,
        table: pd.DataFrame,
        draw: Callable[[pd.DataFrame], Any],
        paper: pd.DataFrame | None = None,
    ) -> HTML:
        """Keep a table, and draw its chart for the paper, the reference run and this run."""
        sources = self._sources(name, table, paper)
        return panels({source: draw(values.reset_index()) for source, values in sources.items()})

    def finish(self, **headline: float) -> HTML:
        """Record the run if asked, and show where the reference run came from."""
        if not self.record:
            shown = details(self._recorded_run(self.variant).get("provenance", {}))
            comparable = self.real and self.full and not self._other_changes
            fresh = {"variant": self.variant, "comparable": comparable, "data": self._data}
            # For `ecglib book --check`, which reads it from the executed notebook.
            return HTML(shown.data, metadata={"run": results.plain(fresh | {"headline": headline})})
        provenance = {
            "commit": self._commit,
            "date": datetime.now(UTC).date().isoformat(),
            "data": self._data,
            "parameters": self.parameters,
            "seeds": f"all derived from seed={self.parameters.get('seed', 0)}",
            **results.environment(),
            "duration_seconds": round(time.perf_counter() - self._started),
            "cpu_seconds_with_cached_steps": round(cpu_seconds() - self._cpu_at_start),
        }
        run = {"headline": headline, "provenance": provenance, "tables": self._tables}
        results.write_results(self.chapter, self.variant, run)
        return details(provenance)

    def _recorded_run(self, variant: str) -> dict[str, Any]:
        return self._recorded["variants"].get(variant, {}) if variant else self._recorded

    def _reference(self, name: str, variant: str) -> pd.DataFrame | None:
        tables = self._recorded_run(variant).get("tables", {})
        if self.record and variant == self.variant:
            tables = tables | self._tables
        return results.decode_table(tables[name]) if name in tables else None

    def _sources(
        self, name: str, table: pd.DataFrame, paper: pd.DataFrame | None
    ) -> dict[str, pd.DataFrame]:
        self.keep(name, table)
        mine = THIS_RUN if self.real else f"{THIS_RUN} (simulated)"
        sources = {
            "paper": paper,
            REFERENCE: self._reference(name, self.variant),
            mine: results.decode_table(self._tables[name]),
        }
        return {source: values for source, values in sources.items() if values is not None}
