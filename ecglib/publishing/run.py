"""One run of a chapter: its data and size, the tables that it keeps, and its recording."""

import ast
import os
import sys
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from types import SimpleNamespace
from typing import Any

import pandas as pd
from IPython.display import HTML, Markdown, display

from ecglib import charts
from ecglib.cache import cpu_seconds, fingerprint
from ecglib.charts.figures import as_html
from ecglib.charts.text import Digits, View, csv_link
from ecglib.datasets.catalogue import SOURCES, PartialDataWarning, is_available, locate
from ecglib.evaluation import predictions as stored_form
from ecglib.evaluation.predictions import Predictions
from ecglib.publishing import handover, results, views
from ecglib.publishing.cells import parse_cell
from ecglib.publishing.chapters import MODES, chapter_path, code_cells, default_parameters
from ecglib.publishing.freshness import code_stamp, data_sets_of, recording_stamp
from ecglib.publishing.records import note_records
from ecglib.publishing.views import REFERENCE, THIS_RUN
from ecglib.storage import book_home
from ecglib.threads import use_few_threads

__all__ = ["REFERENCE", "THIS_RUN", "Run", "published", "require"]


def require(parameter: str, value: str, choices: Collection[str]) -> str:
    """Check a parameter.

    Args:
        parameter: Its name, for the error.
        value: What it was set to.
        choices: What it may be.

    Returns:
        The value.
    """
    if value not in choices:
        raise ValueError(f"{parameter} cannot be {value!r}: choose from {', '.join(choices)}.")
    return value


def published(name: str, index: Sequence[str] = ()) -> pd.DataFrame:
    """Read a paper's table.

    Args:
        name: A file in ``book/published``, without its suffix.
        index: The columns that name its rows. By default, the first.

    Returns:
        The table.
    """
    table = pd.read_csv(book_home() / "book" / "published" / f"{name}.csv", comment="#")
    return table.set_index(list(index) or table.columns[0])


class Run:
    """Chooses real or simulated data, collects a chapter's tables, and records them if asked.

    Args:
        chapter: The chapter's file name without its suffix.
        namespace: The chapter's ``globals()``, from which its parameters are read.
        needs: The data sets that a real run needs.
        variants: Parameters whose other values are recorded as runs of their own.

    Attributes:
        real: Whether the data sets are here, and wanted.
    """

    def __init__(
        self,
        chapter: str,
        namespace: Mapping[str, Any],
        needs: Sequence[str],
        variants: Sequence[str] = (),
    ):
        defaults = default_parameters(chapter)
        self.chapter = chapter
        self.needs = needs
        self.parameters = {name: namespace.get(name, value) for name, value in defaults.items()}
        self.full = self.parameters["full"]
        self.record = self.parameters["record"]
        self._may_start_from_stored = self.parameters.get("train") is False
        self.real = self._choose_data()
        self._changed = {
            name: value
            for name, value in self.parameters.items()
            if value != defaults[name] and name not in MODES
        }
        settings = [f"{name}={value}" for name, value in self._changed.items() if name in variants]
        self.variant = " ".join(settings)
        self._other_changes = [name for name in self._changed if name not in variants]
        self._namespace = namespace
        self._own: dict[str, Any] = {"headline": {}, "tables": {}}
        self._timed: list[str] = []
        self._sizes: dict[str, Any] = {}
        self._data: dict[str, Any] = {}
        self._refreshes: list[Callable[[], None]] = []
        self._has_banner = False
        self._stored: dict[str, str] = {}  # a digest of each file of predictions that was used
        self._trained: dict[str, str] = {}  # and of the outputs that were made here

        if self.record:
            self._check_recordable()
            # Now, so that a file edited during a long run is not taken for the code that ran.
            self._commit = results.committed_revision(chapter)
            self._stamp = recording_stamp(chapter_path(chapter).read_bytes())
        self._recorded = results.recorded_run(chapter, self.variant)
        # A reader of the book came for the reference run. Anybody else came for their own.
        is_read_in_book = "ECGLIB_BUILDING" in os.environ
        own_first = self.full or not is_read_in_book or bool(self._differences())
        shown = self._own if self.record else self._recorded
        label = f"{chapter} {self.variant}"
        self._page = views.Page(label, self._own, shown, self.real, self.full, own_first)
        if self._may_start_from_stored:
            self._page.stored = self._page.real = self._page.full = True
            self._page.own_first = bool(self._differences())
        use_few_threads()
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        self._started = time.perf_counter()
        self._cpu_at_start = cpu_seconds()

    def sizes(self, **sizes: Mapping[str, Any]) -> SimpleNamespace:
        """Choose between the quick and the full size of everything in the chapter.

        Args:
            sizes: For each name, a value under ``"quick"`` and one under ``"full"``.

        Returns:
            This run's values, as attributes.
        """
        for name, values in sizes.items():
            if set(values) != {"quick", "full"}:
                raise ValueError(f"The size {name} needs a value for quick and one for full.")
        self._sizes |= {name: values["full"] for name, values in sizes.items()}
        column = "full" if self.full else "quick"
        return SimpleNamespace(**{name: values[column] for name, values in sizes.items()})

    @property
    def stored(self) -> bool:
        """Whether all its predictions so far are the reference run's."""
        return self._page.stored

    def predictions(
        self, name: str, make: Callable[..., Mapping[str, Predictions]], *arguments: Any
    ) -> dict[str, Predictions]:
        """Read the predictions that the reference run stored, or else train and make them.

        It trains if the parameter ``train`` says so, if nothing is stored for these arguments, or
        if any code or parameter that ``make`` depends on has changed. A recording stores them.

        Args:
            name: Of the file, in this chapter's folder of ``book/predictions``.
            make: A function of the chapter, which returns predictions for each set of ECGs.
            arguments: For that function: plain values, or other functions of the chapter.

        Returns:
            What ``make`` returns, rounded as in a file.
        """
        return self.paired_predictions({name: (make, *arguments)})[name]

    def paired_predictions(
        self, calls: Mapping[str, Sequence[Any]]
    ) -> dict[str, dict[str, Predictions]]:
        """As :meth:`predictions`, for models whose answers are compared or combined ECG by ECG.

        A quick run has fewer ECGs than a stored one. So if it has to train one, it trains them all.

        Args:
            calls: For each name, the function and then its arguments.

        Returns:
            The predictions for each name.
        """
        files = {name: handover.file_name(self.chapter, name) for name in calls}
        recipes = {
            name: handover.Recipe.of(self.chapter, make, arguments)
            for name, (make, *arguments) in calls.items()
        }
        reasons = {name: self._why_train(files[name], recipes[name]) for name in calls}
        for_all = "" if self.full else next(filter(None, reasons.values()), "")
        found = {}
        for name, (make, *arguments) in calls.items():
            reason = reasons[name] or for_all
            if self._may_start_from_stored and not reason:
                found[name] = self.stored_predictions(files[name])
            else:
                call = partial(make, *arguments)
                found[name] = self._train(files[name], recipes[name], call, reason)
        return found

    def stored_predictions(self, name: str) -> dict[str, Predictions]:
        """Read the stored predictions of any chapter, and note that this run rests on them.

        Args:
            name: The folder and the file in ``book/predictions``, without the suffix.

        Returns:
            The predictions for each set of ECGs.
        """
        self._stored[name] = handover.content_digest(name)
        self._page.any_stored = True
        return stored_form.load_predictions(name)

    def keep(self, name: str, table: pd.DataFrame, timed: bool = False) -> None:
        """Make an aggregate table part of this run's results.

        Args:
            name: By which to show it or quote from it.
            table: Its index is kept only if that has a name.
            timed: It reads a clock, so that no two runs give the same.
        """
        self._own["tables"][name] = results.encode_table(table)
        if timed:
            self._timed.append(name)

    def uses(self, dataset: str, **counts: int) -> None:
        """Note a data set for the provenance.

        Args:
            dataset: Its name and version.
            counts: How much of it was used.
        """
        self._data[dataset] = counts

    def finish(self, **headline: float) -> HTML:
        """End the chapter, and record the run if that was asked for.

        Args:
            headline: The main figures, by name.

        Returns:
            The provenance of the reference run, for the last cell to display. It carries this
            run's results into the notebook, for :func:`~ecglib.publishing.results.read_notebook`.
        """
        self._own["headline"] = results.plain(headline)
        provenance = self._write() if self.record else self._recorded.get("provenance", {})
        for refresh in self._refreshes if self._page.own_first else []:
            refresh()
        stored = {
            "chapter": self.chapter,
            "parameters": self.parameters,
            "variant": self.variant,
            "real": self._page.real,
            "comparable": self._page.real and self._page.full and not self._other_changes,
            "data": self._data,
            **self._own,
        }
        return HTML(views.provenance(provenance), metadata={"run": results.plain(stored)})

    def summary(self, text: str) -> None:
        """Open the page: say which run it shows, and then :meth:`say` what was found.

        Args:
            text: As for :meth:`say`.
        """
        self._has_banner = True
        self._show(lambda: HTML(self._repr_html_() + self._page.headlines()))
        self.say(text)

    def say(self, text: str) -> None:
        """Show prose with results in it. One that is not known yet is filled in at the end.

        Args:
            text: Markdown. ``{test_error; .1f %}`` quotes a headline figure, with its format and
                unit. ``{table; row; column; .1f % with interval}`` quotes a cell of a kept table.
                A first field such as ``@comparison task=structure`` names another recorded run.
        """
        self._show(lambda: Markdown(self._page.prose(text)))

    def opening(self, steps: Sequence[tuple[str, str, str]], caption: str) -> HTML:
        """Draw the method. Without a :meth:`summary`, also say which run the page shows.

        Args:
            steps: As for :func:`~ecglib.charts.diagram`.
            caption: The method's idea in a sentence.

        Returns:
            The figure.
        """
        diagram = charts.diagram(steps, caption).data
        return HTML(diagram if self._has_banner else diagram + self._repr_html_())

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
            name: The table's.
            caption: The finding. It stands only beside the reference run.
            note: How to read the table, which is true of any run.
            paper: See :func:`ecglib.charts.table`, as for the next two.
            digits: Decimals.
            show: Picks what to see at first.
            variant: Show instead what another setting recorded. The main one is ``""``.

        Returns:
            The numbered table.
        """

        def as_table(table: pd.DataFrame, file: str) -> str:
            return charts.table(table, digits, "", show, paper, file).data

        if variant is not None:
            return self._page.of_variant(self.chapter, variant, name, as_table, caption, note)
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

        Returns:
            The numbered figure.
        """

        def as_chart(table: pd.DataFrame, file: str) -> str:
            drawn = draw(table.reset_index())
            if paper is not None:
                drawn = {"Ours": drawn, "The paper's": draw(paper.reset_index())}
            return as_html(drawn) + csv_link(table, file, paper)

        return self._page.versions("Figure", name, as_chart, caption, note)

    def compare(
        self,
        name: str,
        table: pd.DataFrame,
        paper: pd.DataFrame | None = None,
        digits: Digits = 2,
        caption: str = "",
        show: View | None = None,
    ) -> HTML:
        """:meth:`keep` and :meth:`table` in one call, with their arguments."""
        self.keep(name, table)
        return self.table(name, caption, "", paper, digits, show)

    def figure(
        self,
        name: str,
        table: pd.DataFrame,
        draw: Callable[[pd.DataFrame], Any],
        paper: pd.DataFrame | None = None,
        caption: str = "",
    ) -> HTML:
        """:meth:`keep` and :meth:`chart` in one call, with their arguments."""
        self.keep(name, table)
        return self.chart(name, draw, caption, "", paper)

    def reference(self, name: str, variant: str = "") -> pd.DataFrame:
        """Read a table of the reference run. While recording, that is this run.

        Args:
            name: The table's.
            variant: Another setting of this chapter, such as ``task=triage``.

        Returns:
            The table.
        """
        tables = self.across_variants(name)
        if variant not in tables:
            raise KeyError(
                f"No table {name!r} is recorded for {self.chapter} {variant}. "
                f"Run `ecglib book {self.chapter} --full --record`."
            )
        return tables[variant]

    def across_variants(self, name: str) -> dict[str, pd.DataFrame]:
        """Read a table from every recorded run of this chapter that has it.

        Args:
            name: The table's.

        Returns:
            The table for each variant. The main run's is ``""``.
        """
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
        return self._page.banner(self.needs, self._differences() if self._page.own_first else [])

    def _show(self, make: Callable[[], Any]) -> None:
        """Display something now, and again in the same place when the run has finished."""
        handle = display(make(), display_id=True)
        if handle:
            self._refreshes.append(lambda: handle.update(make()))

    def _choose_data(self) -> bool:
        data = require("data", self.parameters["data"], ["auto", "real", "simulated"])
        if not isinstance(self.full, bool) or not isinstance(self.record, bool):
            raise ValueError("full and record must be True or False, with a capital letter.")
        if not isinstance(self.parameters.get("train", False), bool):
            raise ValueError("train must be True or False, with a capital letter.")
        if data == "simulated":
            self._may_start_from_stored = False
        if self.record or (data == "real" and not self._may_start_from_stored):
            for name in self.needs:
                locate(name)  # which names a missing one
        return data != "simulated" and all(map(is_available, self.needs))

    def _train(
        self,
        name: str,
        recipe: handover.Recipe,
        make: Callable[[], Mapping[str, Predictions]],
        reason: str,
    ) -> dict[str, Predictions]:
        if self.parameters["data"] == "real" or self._stored:  # never mix real with simulated
            self._require_data(f"{name} has to be trained, because {reason or 'train is set'}.")
        if not self.real:
            self._may_start_from_stored = False
        if not self.record:
            self._page.stored = False
            self._page.real = self.real
            self._page.full = self.full
            self._page.own_first = True
            self._page.why_trained = self._page.why_trained or reason
        stamp = recipe.stamp()
        credit = "; ".join(f"{n}: {SOURCES[n].credit}" for n in self.needs)
        content = stored_form.to_bytes(make(), credit)
        parts = stored_form.from_bytes(content)
        outputs = [[p.logits, p.log_variances, *p.measures.values()] for p in parts.values()]
        self._trained[name] = fingerprint(outputs, [p.ecgs.to_csv() for p in parts.values()])
        if self.record:
            self._refuse_other_code()
            handover.store(name, content, recipe, {"stamp": stamp, "commit": self._commit})
            self._stored[name] = handover.content_digest(name)
        return parts

    def _why_train(self, name: str, recipe: handover.Recipe) -> str:
        if not self._may_start_from_stored:
            return ""
        changed = sorted(recipe.names & self._changed.keys())
        if changed:
            return f"{changed[0]} is not the reference run's"
        if recipe.is_touched_by(self._other_code()):
            return "the training code has changed"
        return handover.why_not_stored(name, recipe, same_data=self.record)

    def _require_data(self, purpose: str) -> None:
        try:
            for name in self.needs:
                locate(name)
        except FileNotFoundError as error:
            raise FileNotFoundError(f"{purpose} {error}") from None

    def _check_recordable(self) -> None:
        if not (self.real and self.full):
            raise ValueError("Only a full run on real data can be recorded: add --full.")
        if self._other_changes:
            names = ", ".join(self._other_changes)
            raise ValueError(f"A recorded run keeps the default of {names}.")

    def _differences(self) -> list[str]:
        """A sentence for each way in which this is not the reference run's experiment."""
        sentences = []
        if self._changed:
            settings = ", ".join(f"{name} = {value!r}" for name, value in self._changed.items())
            sentences.append(f"This run has {settings}.")
        recorded = self._recorded.get("provenance", {}).get("stamp", {}).get("code")
        is_edited = recorded not in (None, code_stamp(chapter_path(self.chapter).read_bytes()))
        if not self.record and (is_edited or self._other_code()):
            sentences.append("The code differs from that of the reference run.")
        return sentences

    def _other_code(self) -> list[ast.Module]:
        """Cells that ran and are not in the file, as in a copy or after an unsaved edit."""
        other = []
        known = {ast.dump(parse_cell(source)) for source, _ in code_cells(self.chapter)}
        for source in self._namespace.get("In", []):
            try:
                cell = parse_cell(source)
            except SyntaxError:  # then it did not run
                continue
            only_parameters = all(
                isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) in self.parameters
                for line in cell.body
            )
            if ast.dump(cell) not in known and not only_parameters:
                other.append(cell)
        return other

    def _refuse_other_code(self) -> None:
        if self._other_code():
            raise ValueError("This notebook ran code that the chapter's .py file does not hold.")

    def _write(self) -> dict[str, Any]:
        self._refuse_other_code()
        provenance = {
            "commit": self._commit,
            "stamp": self._stamp,
            "date": datetime.now(UTC).date().isoformat(),
            "data": self._data,
            **({"predictions": self._stored} if self._stored else {}),
            "parameters": self.parameters,
            "sizes": self._sizes,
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
        note_records(data_sets_of(chapter_path(self.chapter).read_bytes()))
        results.write_results(self.chapter, self.variant, run)
        return provenance


def _show_warning(
    message: Warning | str, category: type[Warning], *where: Any, **more: Any
) -> None:
    """A partial copy of a data set is an ordinary state of affairs, and gets a plain line."""
    plain = f"{message}\n" if category is PartialDataWarning else ""
    sys.stderr.write(plain or warnings.formatwarning(message, category, *where[:2]))
