"""One run of a chapter: its data and size, the tables that it keeps, and its recording."""

import ast
import os
import sys
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import HTML, Markdown, display

from ecglib import charts
from ecglib.cache import cpu_seconds
from ecglib.cache.digest import SourceDescription
from ecglib.charts.figures import as_html
from ecglib.charts.text import Digits, View, csv_link
from ecglib.datasets.catalogue import SOURCES, PartialDataWarning, is_available, locate
from ecglib.evaluation.predictions import Predictions, from_bytes, load_predictions, to_bytes
from ecglib.publishing import edits, handover, results, views
from ecglib.publishing.baseline import Baseline, changes
from ecglib.publishing.chapters import MODES, chapter_path, default_parameters
from ecglib.publishing.parameters import assigned_names, checked_parameters, require
from ecglib.publishing.records import has_the_recorded_records, note_records
from ecglib.storage import book_home
from ecglib.threads import use_few_threads

__all__ = ["Run", "published", "require"]


def published(name: str, index: Sequence[str] = ()) -> pd.DataFrame:
    """Read a paper's table from ``book/published``. By default its first column names the rows."""
    table = pd.read_csv(book_home() / "book" / "published" / f"{name}.csv", comment="#")
    return table.set_index(list(index) or table.columns[0])


class Run:
    """Chooses real or simulated data, collects a chapter's results, and records them if asked.

    Args:
        chapter: The chapter's file name without its suffix.
        namespace: The chapter's ``globals()``, from which its parameters are read.
        needs: The data sets that a real run needs.
        variants: Parameters whose other values are recorded as runs of their own.
        inputs: Parameters that choose the patients or the question. The baseline gets their values
            too, as it gets ``data``, ``full`` and ``seed``.
        compares: False if there is nothing to compare with, as for a reader's own files.

    Attributes:
        real: Whether the data sets are here, and wanted.
    """

    def __init__(
        self,
        chapter: str,
        namespace: Mapping[str, Any],
        needs: Sequence[str],
        variants: Sequence[str] = (),
        inputs: Sequence[str] = (),
        compares: bool = True,
    ):
        defaults = default_parameters(chapter)
        self.chapter = chapter
        self.needs = needs
        self.parameters = checked_parameters(defaults, namespace)
        self.full = self.parameters["full"]
        self.record = self.parameters["record"]
        self._compares = compares
        self.real = self._choose_data()
        self._settings = {
            name: value
            for name, value in self.parameters.items()
            if value != defaults[name] and name not in MODES
        }
        self.variant = " ".join(f"{k}={v}" for k, v in self._settings.items() if k in variants)
        self._unrecorded_settings = [name for name in self._settings if name not in variants]
        self._inputs = [name for name in ("seed", *inputs) if name in defaults]
        self._namespace = namespace
        self._own: dict[str, Any] = {"headline": {}, "scores": {}, "tables": {}}
        self._sizes: list[tuple[SimpleNamespace, dict[str, Any]]] = []  # each with its full values
        self._data: dict[str, Any] = {}
        self._stored: dict[str, str] = {}  # the commit that made each file of predictions
        self._baseline: Baseline | None = None
        self._refreshes: list[Callable[[], None]] = []
        self._has_banner = False
        if self.record:
            self._check_recordable()
            # Now, so that a commit during a long run is not taken for the code that ran.
            self._commit = edits.committed_revision(chapter)
        self._file_is_edited = not self.record and edits.is_edited(chapter)
        self._cells = set(edits.cell_trees(chapter_path(chapter).read_bytes()))
        self._page = views.Page(
            chapter=chapter,
            variant=self.variant,
            own=self._own,
            is_recording=self.record,
            settings=self._settings,
            is_edited=self._is_edited,
            is_changed=self._is_changed,
            real=self.real,
            full=self.full,
        )
        if self._may_start_from_stored():
            self._page.stored = self._page.real = self._page.full = True
        else:
            self._find_baseline()
        if str(chapter_path(chapter).parent) not in sys.path:  # for the reader's own modules
            sys.path.append(str(chapter_path(chapter).parent))
        use_few_threads()
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        self._started = time.perf_counter()
        self._cpu_at_start = cpu_seconds()

    def sizes(self, **sizes: Mapping[str, Any]) -> SimpleNamespace:
        """Take each size's value for ``"quick"`` or for ``"full"``, and give them as attributes."""
        for name, values in sizes.items():
            if set(values) != {"quick", "full"}:
                raise ValueError(f"The size {name} needs a value for quick and one for full.")
        column = "full" if self.full else "quick"
        chosen = SimpleNamespace(**{name: values[column] for name, values in sizes.items()})
        self._sizes.append((chosen, {name: values["full"] for name, values in sizes.items()}))
        return chosen

    def predictions(
        self, name: str, make: Callable[..., Mapping[str, Predictions]], *arguments: Any
    ) -> dict[str, Predictions]:
        """Read the predictions that are stored under a name, or else call ``make(*arguments)``.

        It is called if ``train`` is set, if nothing is stored, or if any of the chapter's code or
        values that it uses has changed. A recording stores what it returns.
        """
        return self.paired_predictions({name: (make, *arguments)})[name]

    def paired_predictions(
        self, calls: Mapping[str, Sequence[Any]], slow: Collection[str] = ()
    ) -> dict[str, dict[str, Predictions]]:
        """As :meth:`predictions`, for models that are compared, and so must be of one size.

        ``calls`` has, for each name, the function and then its arguments. A model that is new is
        trained at full size, to join the stored ones. If one has changed, a quick run trains all.
        It leaves out those that are named as ``slow``, unless they alone have changed.
        """
        files = {name: handover.file_name(self.chapter, name) for name in calls}
        digests = {name: self._digest_of(call) for name, call in calls.items()}
        reasons = self._reasons_to_train({files[name]: digests[name] for name in calls})
        if not self._baseline:
            self._find_baseline()
        quick_ones_changed = any(reasons.get(files[name]) for name in calls if name not in slow)
        found = {}
        for name, (make, *arguments) in calls.items():
            is_wanted = name not in slow or (reasons.get(files[name]) and not quick_ones_changed)
            if not self._page.full and not is_wanted:
                continue
            if files[name] not in reasons:
                found[name] = self.stored_predictions(files[name])
                continue
            credit = "; ".join(f"{each}: {SOURCES[each].credit}" for each in self.needs)
            content = to_bytes(make(*arguments), credit)
            found[name] = from_bytes(content)  # rounded, so that it is what the file would give
            if self.record:
                self._refuse_other_code()
                handover.store(files[name], content, digests[name], self._commit)
                self._stored[files[name]] = self._commit
        return found

    def stored_predictions(self, name: str) -> dict[str, Predictions]:
        """Read any chapter's file in ``book/predictions``, and note that this run rests on it."""
        self._stored[name] = handover.read_index().get(name, {}).get("commit", "")
        return load_predictions(name)

    @property
    def stored(self) -> bool:
        """Whether all its predictions so far are the reference run's."""
        return self._page.stored

    def keep(self, name: str, table: pd.DataFrame) -> None:
        """Make an aggregate table part of this run's results, with its row labels."""
        self._own["tables"][name] = results.encode_table(table)
        if self._baseline:
            self._baseline.share(self._own["tables"])

    def score(self, name: str, values: Any, better: str, title: str = "") -> None:
        """Keep a headline figure by which an edit is judged, with what its interval needs.

        Args:
            values: One for each of three or more seeded draws. Or a row for each seed, with a first
                column for the test patients and the others for their resamples.
            better: ``"higher"`` or ``"lower"``.
        """
        require("better", better, ["higher", "lower"])
        values = np.array(values, float)
        values = values[:, None] if values.ndim == 1 else values
        self._own["headline"][name] = results.plain(pd.Series(values[:, 0]).mean())
        score = {"values": results.plain(values.tolist()), "better": better}
        self._own["scores"][name] = score | {"title": title or name.replace("_", " ")}

    def uses(self, dataset: str, **counts: int) -> None:
        """Note a data set's name and version, and how much of it was used, for the provenance."""
        self._data[dataset] = counts

    def finish(self, **headline: float) -> HTML:
        """End the chapter with any more headline figures, and record the run if that was asked for.

        The last cell must display what it returns: the provenance of the reference run. That also
        carries this run's results into the notebook, for ``read_notebook``.
        """
        page = self._page
        self._own["headline"] |= results.plain(headline)
        baseline = self._baseline or self._find_baseline()
        if self._compares and not self._is_changed() and self._ran_every_cell():
            baseline.keep(self._own)
        before = baseline.read() if self._compares else None
        page.changes = changes(before["scores"], self._own["scores"]) if before else {}
        page.has_finished = True
        provenance = self._write() if self.record else page.recorded.get("provenance", {})
        for refresh in self._refreshes:
            refresh()
        stored = {
            "chapter": self.chapter,
            "parameters": self.parameters,
            "variant": self.variant,
            "real": page.real,
            "full": page.full,
            "comparable": page.real and page.full and not self._unrecorded_settings,
            "data": self._data,
            "headline": self._own["headline"],
            "tables": self._own["tables"],
            "is_changed": self._is_changed(),
            "baseline": before and before["headline"],
            "changes": page.changes,
        }
        return HTML(views.provenance(provenance), metadata={"run": results.plain(stored)})

    def summary(self, text: str) -> None:
        """Open the page: say which run it shows, whether an edit helped, and what was found."""
        self._has_banner = True
        self._show(lambda: HTML(self._repr_html_()))
        self.say(text)

    def say(self, text: str) -> None:
        """Show Markdown with results in it. One that is not known yet is filled in at the end.

        ``{test_error; .1f %}`` quotes a headline figure, with its format and unit.
        ``{table; row; column; .1f % with interval}`` quotes a cell of a kept table. A first field
        such as ``@comparison task=structure`` names another recorded run.
        """
        self._show(lambda: Markdown(self._page.prose(text)))

    def opening(self, steps: Sequence[tuple[str, str, str]], caption: str) -> HTML:
        """Draw the method. Without a :meth:`summary`, also say which run the page shows."""
        if not self._has_banner:
            self._has_banner = True
            self._show(lambda: HTML(self._repr_html_()))
        return charts.diagram(steps, caption)

    def table(
        self,
        name: str,
        caption: str = "",
        note: str = "",
        paper: pd.DataFrame | None = None,
        digits: Digits = 2,
        show: View | None = None,
        variant: str | None = None,
    ) -> HTML:
        """Show a kept table, as the reference run has it and as this run does.

        Args:
            caption: The finding. It stands only beside the reference run.
            note: How to read the table, which is true of any run.
            variant: Show instead what another setting recorded. The main one is ``""``.
        """

        def as_table(table: pd.DataFrame, file: str) -> str:
            return charts.table(table, digits, "", show, paper, file).data

        if variant is not None:
            return self._page.of_variant(variant, name, as_table, caption, note)
        return self._page.versions("Table", name, as_table, caption, note)

    def chart(
        self,
        name: str,
        draw: Callable[[pd.DataFrame], Any],
        caption: str = "",
        note: str = "",
        paper: pd.DataFrame | None = None,
    ) -> HTML:
        """Draw a kept table, as the reference run has it and as this run does.

        Args:
            name: The table's.
            draw: Is given the table with its index as columns, and returns a chart or several.
            caption: The finding. It stands only beside the reference run.
            note: How to read the chart, which is true of any run.
            paper: A published table of the same shape, to draw beside ours.
        """

        def as_chart(table: pd.DataFrame, file: str) -> str:
            drawn = draw(table.reset_index())
            if paper is not None:
                drawn = {"Ours": drawn, "The paper's": draw(paper.reset_index())}
            return as_html(drawn) + csv_link(table, file, paper)

        return self._page.versions("Figure", name, as_chart, caption, note)

    def reference(self, name: str, variant: str = "") -> pd.DataFrame:
        """A table of the reference run, or of a variant such as ``task=triage``."""
        tables = self.across_variants(name)
        if variant not in tables:
            raise KeyError(
                f"No table {name!r} is recorded for {self.chapter} {variant}. "
                f"Run `ecglib book {self.chapter} --full --record`."
            )
        return tables[variant]

    def across_variants(self, name: str) -> dict[str, pd.DataFrame]:
        """A table from every recorded run that has it, by variant. The main run's is ``""``."""
        recorded = results.read_results(self.chapter)
        runs = {"": recorded, **recorded["variants"]}
        if self.record and name in self._own["tables"]:
            runs[self.variant] = self._own
        return {
            variant: results.decode_table(run["tables"][name])
            for variant, run in sorted(runs.items())
            if name in run.get("tables", {})
        }

    def _repr_html_(self) -> str:
        return self._page.banner(self.needs) + self._page.before_and_after()

    def _show(self, make: Callable[[], Any]) -> None:
        """Display something now, and again in the same place when the run has finished."""
        handle = display(make(), display_id=True)
        if handle:
            self._refreshes.append(lambda: handle.update(make()))

    def _may_start_from_stored(self) -> bool:
        has_stored = self._compares and self.parameters.get("train") is False
        return has_stored and self.parameters["data"] != "simulated"

    def _choose_data(self) -> bool:
        data = self.parameters["data"]
        if self.record or (data == "real" and not self._may_start_from_stored()):
            for name in self.needs:
                locate(name)  # which names a missing one
        return data != "simulated" and all(map(is_available, self.needs))

    def _find_baseline(self) -> Baseline:
        """As soon as the size and the data are settled. A build makes one that is missing."""
        page = self._page
        same = {name: self.parameters[name] for name in self._inputs}
        same |= {"data": "real" if page.real else "simulated", "full": page.full}
        is_from_stored = self._may_start_from_stored() and page.full
        if "train" in self.parameters:
            same["train"] = not is_from_stored
        reads = self.needs if page.real and not is_from_stored else []
        self._baseline = Baseline(self.chapter, same, reads)
        if self._is_changed() and "ECGLIB_BUILDING" in os.environ and not self.record:
            self._baseline.start()
            if self.full:  # one such run keeps the cores busy, and two would double the memory
                self._baseline.read()
        page.before = self._baseline.read
        page.baseline_parameters = same
        return self._baseline

    def _digest_of(self, call: Sequence[Any]) -> str:
        """Of the chapter's definitions and values behind it, as they would be at full size."""
        stand_ins = {id(chosen): SimpleNamespace(**full) for chosen, full in self._sizes}
        return SourceDescription({id(self): None, **stand_ins}).add(list(call)).digest

    def _reasons_to_train(self, digests: Mapping[str, str]) -> dict[str, str]:
        """The files to make, each with any reason of its own. This also settles their size."""
        page = self._page
        reasons = {name: handover.why_not_stored(name, digest) for name, digest in digests.items()}
        if self.record:
            return {name: "" for name in digests if reasons[name] or self._is_to_be_remade(name)}
        is_small_already = self._baseline is not None and not page.full
        if not self._may_start_from_stored() or is_small_already:
            return dict.fromkeys(digests, "")
        for_all = handover.why_library_differs(may_be_patched=self._is_edited())
        reasons = {name: for_all or why for name, why in reasons.items() if for_all or why}
        if not reasons:
            return {}

        reason = next(iter(reasons.values()))
        if self.parameters["data"] == "real" or self._stored:  # never mix real with simulated
            self._require_data(f"{next(iter(reasons))} has to be trained, because {reason}.")
        is_an_addition = set(reasons.values()) == {handover.NOT_STORED} and len(reasons) < len(
            digests
        )
        can_join = (
            self.real and (self.full or is_an_addition) and has_the_recorded_records(self.needs)
        )
        if can_join:
            for chosen, full in self._sizes:
                vars(chosen).update(full)
        page.note_training(reason, self.real, can_join, self.full, is_first=not self._baseline)
        return reasons if can_join else dict.fromkeys(digests, "") | reasons

    def _is_to_be_remade(self, name: str) -> bool:
        """While recording with ``train``: unless another run of this recording has just made it."""
        commit = handover.read_index()[name]["commit"]
        return self.parameters["train"] and not edits.has_todays_code(commit, self.chapter)

    def _require_data(self, purpose: str) -> None:
        try:
            for name in self.needs:
                locate(name)
        except FileNotFoundError as error:
            raise FileNotFoundError(f"{purpose} {error}") from None

    def _check_recordable(self) -> None:
        if not (self.real and self.full):
            raise ValueError("Only a full run on real data can be recorded: add --full.")
        if self._unrecorded_settings:
            names = ", ".join(self._unrecorded_settings)
            raise ValueError(f"A recorded run keeps the default of {names}.")

    def _is_edited(self) -> bool:
        return self._file_is_edited or bool(self._cells_that_ran() - self._cells)

    def _is_changed(self) -> bool:
        """Whether this is anything but the baseline."""
        has_settings = not set(self._settings) <= set(self._inputs)
        return self._compares and (has_settings or self._is_edited())

    def _ran_every_cell(self) -> bool:
        missing = self._cells - self._cells_that_ran()
        return "In" not in self._namespace or len(missing) <= 1  # that of the parameters

    def _cells_that_ran(self) -> set[str]:
        """Such as an unsaved edit in Jupyter, but not one that only sets parameters."""
        cells = map(edits.parse_cell, self._namespace.get("In", []))
        return {
            ast.dump(cell)
            for cell in cells
            if sum(name in self.parameters for name in assigned_names(cell)) < len(cell.body)
        }

    def _refuse_other_code(self) -> None:
        if self._is_edited():
            raise ValueError("This notebook ran code that the chapter's .py file does not hold.")

    def _write(self) -> dict[str, Any]:
        self._refuse_other_code()
        provenance = {
            "commit": self._commit,
            "date": datetime.now(UTC).date().isoformat(),
            "data": self._data,
            **({"predictions": self._stored} if self._stored else {}),
            "parameters": self.parameters,
            "sizes": {name: value for _, full in self._sizes for name, value in full.items()},
            "seeds": f"all derived from seed={self.parameters.get('seed', 0)}",
            **results.environment(),
            "duration_seconds": round(time.perf_counter() - self._started),
            "cpu_seconds_with_cached_steps": round(cpu_seconds() - self._cpu_at_start),
        }
        run = {
            "headline": self._own["headline"],
            "provenance": provenance,
            "tables": self._own["tables"],
        }
        note_records(self.needs)
        results.write_results(self.chapter, self.variant, run)
        return provenance


def _show_warning(
    message: Warning | str, category: type[Warning], *where: Any, **more: Any
) -> None:
    """A partial copy of a data set is an ordinary state of affairs, and gets a plain line."""
    plain = f"{message}\n" if category is PartialDataWarning else ""
    sys.stderr.write(plain or warnings.formatwarning(message, category, *where[:2]))
