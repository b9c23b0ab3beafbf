"""One run of a chapter, shown beside the paper and the recorded reference run."""

import html
import os
import sys
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd
from IPython.display import HTML

from ecglib import charts
from ecglib.cache import cpu_seconds
from ecglib.charts.figures import captioned
from ecglib.charts.text import Digits, View
from ecglib.datasets.catalogue import PartialDataWarning, is_available, locate
from ecglib.publishing import results
from ecglib.publishing.chapters import chapter_path, default_parameters
from ecglib.publishing.freshness import recording_stamp
from ecglib.storage import book_home

REFERENCE, THIS_RUN = "reference run", "this run"
_MODES = ("data", "full", "record")


def require(parameter: str, value: str, choices: Collection[str]) -> str:
    """The value, provided that it is one of the choices."""
    if value not in choices:
        raise ValueError(f"{parameter} cannot be {value!r}: choose from {', '.join(choices)}.")
    return value


def published(name: str, index: Sequence[str] = ()) -> pd.DataFrame:
    """A paper's table from ``book/published``, indexed by these columns or by its first."""
    table = pd.read_csv(book_home() / "book" / "published" / f"{name}.csv", comment="#")
    return table.set_index(list(index) or table.columns[0])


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
            self._source = chapter_path(chapter).read_bytes()
        self._kind = ("real, full" if self.full else "real, quick") if self.real else "simulated"
        # Whoever asked for a particular run came to see it. A reader came for the reference run.
        self._own_first = bool(changed) or self.full or "ECGLIB_BUILDING" not in os.environ
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        self._recorded = results.read_results(chapter)
        self._tables: dict[str, Any] = {}
        self._data: dict[str, Any] = {}
        self._started, self._cpu_at_start = time.perf_counter(), cpu_seconds()

    def _repr_html_(self) -> str:
        size = "at full size" if self.full else "at a quick size"
        text = f"This run used {'real' if self.real else 'simulated'} ECGs, {size}."
        if not self.real:
            text += f" For real ones: <code>ecglib fetch {' '.join(self.needs)}</code>."
        if self._own_first:
            text += (
                " Its results come first, but the text is about the recorded <i>reference run</i>."
            )
        else:
            text = (
                "The text, tables and charts give the <b>reference run</b>, recorded at full size "
                f"on real ECGs. The tabs named “This run” hold what this build computed. {text}"
            )
        return f'<div class="run-banner run-{"real" if self.real else "simulated"}">{text}</div>'

    def opening(self, steps: Sequence[tuple[str, str, str]], caption: str) -> HTML:
        """The method as a :func:`~ecglib.charts.diagram`, and the note on what the page shows."""
        return HTML(charts.diagram(steps, caption).data + self._repr_html_())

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
        self,
        name: str,
        table: pd.DataFrame,
        paper: pd.DataFrame | None = None,
        digits: Digits = 2,
        caption: str = "",
        show: View | None = None,
    ) -> HTML:
        """Keep a table with a named index. Show the reference run's, with this run's in a tab.

        The other arguments are those of :func:`ecglib.charts.table`.
        """
        versions = self._versions(name, table)
        tables = {k: charts.table(t, digits, "", show, paper) for k, t in versions.items()}
        return captioned("Table", charts.tabs(tables).data, self._about(caption))

    def figure(
        self,
        name: str,
        table: pd.DataFrame,
        draw: Callable[[pd.DataFrame], Any],
        paper: pd.DataFrame | None = None,
        caption: str = "",
    ) -> HTML:
        """Keep a table. Draw the reference run's beside the paper's, with this run's in a tab."""
        drawn = {k: draw(t.reset_index()) for k, t in self._versions(name, table).items()}
        if paper is not None:
            drawn = {k: {k: ours, "Paper": draw(paper.reset_index())} for k, ours in drawn.items()}
        return charts.figure(charts.tabs(drawn), self._about(caption))

    def finish(self, **headline: float) -> HTML:
        """Record the run if asked, and show where the reference run came from."""
        if not self.record:
            shown = _details(self._recorded_run(self.variant).get("provenance", {}))
            comparable = self.real and self.full and not self._other_changes
            fresh = {"variant": self.variant, "comparable": comparable, "data": self._data}
            # For `ecglib book --check`, which reads it from the executed notebook.
            return HTML(shown, metadata={"run": results.plain(fresh | {"headline": headline})})
        provenance = {
            "commit": self._commit,
            "stamp": recording_stamp(self._source),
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
        return HTML(_details(provenance))

    def _recorded_run(self, variant: str) -> dict[str, Any]:
        return self._recorded["variants"].get(variant, {}) if variant else self._recorded

    def _reference(self, name: str, variant: str) -> pd.DataFrame | None:
        tables = self._recorded_run(variant).get("tables", {})
        if self.record and variant == self.variant:
            tables = tables | self._tables
        return results.decode_table(tables[name]) if name in tables else None

    def _versions(self, name: str, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        self.keep(name, table)
        versions = [
            (REFERENCE.capitalize(), self._reference(name, self.variant)),
            (f"{THIS_RUN.capitalize()}: {self._kind}", results.decode_table(self._tables[name])),
        ]
        return {k: t for k, t in versions[:: -1 if self._own_first else 1] if t is not None}

    def _about(self, caption: str) -> str:
        return f"In the reference run: {caption}" if caption and self._own_first else caption


def _details(provenance: Mapping[str, Any]) -> str:
    def flat(value: Any) -> str:
        if isinstance(value, dict):
            return "(" + ", ".join(f"{key} {flat(item)}" for key, item in value.items()) + ")"
        return str(value)

    items = "".join(
        f"<li>{key.replace('_', ' ')}: {html.escape(flat(value))}</li>"
        for key, value in provenance.items()
    )
    body = f"<ul>{items}</ul>" if items else "<p>No run with these parameters is recorded.</p>"
    summary = "<summary>Provenance of the reference run</summary>"
    return f'<details class="provenance">{summary}{body}</details>'


def _show_warning(
    message: Warning | str, category: type[Warning], *where: Any, **more: Any
) -> None:
    """A partial copy of a data set is an ordinary state of affairs, and gets a plain line."""
    plain = f"{message}\n" if category is PartialDataWarning else ""
    sys.stderr.write(plain or warnings.formatwarning(message, category, *where[:2]))
