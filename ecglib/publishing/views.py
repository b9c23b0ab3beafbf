"""How a page shows a run: beside the recorded one, or after an edit beside the baseline."""

import html
import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
from IPython.display import HTML

from ecglib import charts
from ecglib.charts.figures import captioned
from ecglib.charts.theme import is_bare_notebook
from ecglib.publishing import quotes, results
from ecglib.publishing.chapters import default_parameters

_REFERENCE = "Reference run"
_OTHER_SHAPE = "This table has another shape than the edited code expects. Here it is plain."
_FEW_ROWS = 8
Show = Callable[[pd.DataFrame, str], str]  # from a table and a name for its file, to HTML


class _Version(NamedTuple):
    title: str
    results: Mapping[str, Any]
    caption: str


@dataclass
class Page:
    """What a page needs to know of a run.

    Args:
        chapter: Its name.
        variant: The recorded setting that it has, if any.
        own: This run's ``headline``, ``scores`` and ``tables``, which grow as it goes.
        is_recording: Whether this is the reference run.
        settings: The parameters that do not have their default.
        is_edited: Says whether any code that has run is the reader's.
        is_changed: Says whether this run differs from the baseline.
        real: Whether it has real ECGs.
        full: Whether it is at full size.
        stored: Whether its predictions are those that the reference run stored.
        before: Gives the baseline's results, if there are any, as ``Baseline.read`` does.
    """

    chapter: str
    variant: str
    own: Mapping[str, Any]
    is_recording: bool
    settings: Mapping[str, Any]
    is_edited: Callable[[], bool]
    is_changed: Callable[[], bool]
    real: bool
    full: bool
    stored: bool = False
    before: Callable[..., Mapping[str, Any] | None] = lambda table="": None
    baseline_parameters: Mapping[str, Any] = field(default_factory=dict)
    changes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    has_finished: bool = False
    _why_trained: str = ""
    _is_aside: bool = False

    def note_training(
        self, reason: str, real: bool, is_beside_stored: bool, full: bool, is_first: bool
    ) -> None:
        """The main models settle the page's size. Smaller ones, trained later, stand alone."""
        if not is_first:
            self._is_aside = not is_beside_stored
            return
        self._why_trained = reason
        self.stored = False
        self.real = real
        self.full = full or is_beside_stored

    @cached_property
    def recorded(self) -> Mapping[str, Any]:
        """The reference run's results."""
        return self.own if self.is_recording else results.recorded_run(self.chapter, self.variant)

    @property
    def is_the_readers(self) -> bool:
        """A reader of the book came for the reference run. Anybody else came for their own."""
        if self.settings or self.is_edited() or self._why_trained or not self.recorded:
            return True
        return not self.stored and (self.full or "ECGLIB_BUILDING" not in os.environ)

    def banner(self, needs: Sequence[str]) -> str:
        """Says which run the page shows, and how it differs from the book's."""
        sentences = []
        if self.settings:
            settings = ", ".join(f"{name} = {value!r}" for name, value in self.settings.items())
            sentences.append(f"<b>This run has {html.escape(settings)}.</b>")
        if self.is_edited():
            sentences.append("<b>The code has been edited.</b>")
        if not self.is_the_readers and not self.stored:
            sentences.append(
                "The text, tables and charts give the <b>reference run</b>, recorded at full size "
                "on real ECGs. The tabs named “This run” hold what this build computed."
            )
        if self._why_trained:
            sentences.append(f"It had to train, because {self._why_trained}.")
        if self.stored:
            sentences.append(
                "This page starts from the <b>stored predictions</b> of models that were trained "
                "at full size on real ECGs, and needs no download. To train them again, set "
                "<code>train</code>."
            )
        else:
            size = "at full size" if self.full else "at a quick size"
            sentences.append(f"This run used {'real' if self.real else 'simulated'} ECGs, {size}.")
        if not self.real:
            sentences.append(f"For real ones: <code>ecglib fetch {' '.join(needs)}</code>.")
        if not self.recorded:
            sentences.append("No reference run is recorded for it.")
        kind = "real" if self.real else "simulated"
        return f'<div class="run-banner run-{kind}">{" ".join(sentences)}</div>'

    def before_and_after(self) -> str:
        """Once the run has finished: its main figures, beside the baseline's if it has changed."""
        if not self.has_finished or not self.is_the_readers or not self.own["headline"]:
            return ""
        after = self.own["headline"]
        baseline = self.before() if self.is_changed() else None
        if not baseline:
            rows = {self._title(name): [_figure(value)] for name, value in after.items()}
            table = _unnumbered(f"The main figures, {self._conditions}", rows, ["this run"])
            return table + self._how_to_get_a_baseline() if self.is_changed() else table

        before = baseline["headline"]
        rows = {}
        for name, change in self.changes.items():
            figures = [before[name], after[name], *(change[k] for k in ("value", "low", "high"))]
            was, now, value, low, high = _figures_alike(figures)
            is_one_seed = len(self.own["scores"][name]["values"]) == 1
            difference = f"{value} ({low} to {high}){'*' if is_one_seed else ''}"
            rows[self._title(name)] = [was, now, difference, change["verdict"]]
        if not rows:  # the chapter gives nothing from which to make an interval
            rows = {self._title(k): _figures_alike([before.get(k), v]) for k, v in after.items()}
            caption = f"The main figures, {self._conditions}. They have no intervals to judge by."
            return _unnumbered(caption, rows, ["before", "after"])
        caption = (
            f"Did it help? Before is the unedited chapter with its default parameters. Both ran "
            f"{self._conditions}, with the same seeds. Brackets hold 95% intervals of the paired "
            "differences."
        )
        if any("*" in row[2] for row in rows.values()):
            caption += (
                " A star marks one that covers the choice of patients, and no luck in training."
            )
        columns = ["before", "after", "difference", "verdict"]
        moved = [self._title(name) for name in self.changes if before[name] != after[name]]
        return _unnumbered(caption, rows, columns, moved if len(rows) > _FEW_ROWS else [])

    def prose(self, text: str) -> str:
        """Markdown in which each quote has become its number.

        The words were written for the reference run, so they never get another run's numbers.
        """
        text = inspect.cleandoc(text)
        main = self.recorded if not self.variant else results.recorded_run(self.chapter)
        own = self._filled_in(text, self.own)
        if not main:  # a new chapter, whose author is writing about this very run
            return own
        recorded = self._filled_in(text, main)
        if not self.is_the_readers or own == recorded:
            return recorded
        state = "" if self.is_changed() or self.settings else " open"
        title = "<summary>What the book's own run found, unedited and at full size</summary>"
        return f'<details class="recorded"{state}>{title}\n\n{recorded}\n\n</details>'

    def versions(self, kind: str, name: str, show: Show, caption: str, note: str) -> HTML:
        """A kept table, in each run that it is fair to set beside this one."""
        figures = {}
        for title, run, finding in self._versions_of(name, caption):
            table = results.decode_table(run["tables"][name])
            try:
                body = show(table, f"{self.chapter} {self.variant} {name} {title.lower()}")
            except (LookupError, ValueError):
                if run is self.own or not self.is_the_readers:
                    raise
                body = charts.note(_OTHER_SHAPE, "").data + charts.table(table).data
            words = f"{finding} {note}" if caption else ""
            figures[title] = captioned(kind, body, words, key=f"{name} {caption}")
        if len(figures) == 1:
            return figures.popitem()[1]
        # Tabs need a script, which Jupyter does not run in a notebook that it has not run itself.
        return charts.panels(figures) if is_bare_notebook() else charts.tabs(figures)

    def of_variant(self, variant: str, name: str, show: Show, caption: str, note: str) -> HTML:
        """A table that only another setting of the chapter computes, as that recorded it."""
        stored = results.recorded_run(self.chapter, variant).get("tables", {}).get(name)
        if stored is None:
            return charts.note(quotes.NOT_RECORDED, "")
        body = show(results.decode_table(stored), f"{self.chapter} {variant} {name} reference run")
        source = f"This is the reference run with {variant or 'the default parameters'}."
        return captioned("Table", body, f"{caption} {note} {source}", key=f"{name} {caption}")

    @property
    def _conditions(self) -> str:
        if self.stored and not self._is_aside:
            return "on the stored predictions for real patients"
        if not self.real:
            return "on simulated ECGs, so it is no result"
        is_full = self.full and not self._is_aside
        return "on real ECGs at full size" if is_full else "on real ECGs at a quick size"

    def _versions_of(self, name: str, caption: str) -> list[_Version]:
        """The caption's finding is stated only of the run that it was written for."""
        finding = caption if not self.variant else f"The reference run with {self.variant}."
        reference = _Version(_REFERENCE, self.recorded, finding)
        kind = "simulated" if not self.real else "real, full" if self.full else "real, quick"
        own = _Version(f"This run: {kind}", self.own, f"This run, {self._conditions}.")
        if name not in self.own["tables"]:
            if name not in self.recorded.get("tables", {}):
                raise KeyError(f"No table {name!r} has been kept: call run.keep first.")
            return [reference._replace(caption=f"{finding} This is the reference run.")]
        if not self.is_the_readers:
            versions = [reference._replace(results=self.own)] if self.stored else [reference, own]
        elif not results.recorded_run(self.chapter) and not self.is_changed():
            versions = [own._replace(caption=f"{caption} {own.caption}")]
        elif self.is_changed() and not self._is_aside and (baseline := self.before(name)):
            before = _Version("Before", baseline, f"The unedited chapter, {self._conditions}.")
            versions = [own._replace(title="After"), before]
        elif self.full and self.real and not self.is_changed() and not self.is_recording:
            versions = [own, reference]
        else:
            versions = [own]
        return [version for version in versions if name in version.results.get("tables", {})]

    def _title(self, name: str) -> str:
        return self.own["scores"].get(name, {}).get("title", name.replace("_", " "))

    def _filled_in(self, text: str, run: Mapping[str, Any]) -> str:
        def quoted(found: re.Match[str]) -> str:
            quote = quotes.Quote.parse(found[1])
            if quote.chapter:
                other = results.recorded_run(quote.chapter, quote.variant)
                return quote.text(other) or quotes.NOT_RECORDED
            number = quote.text(run)
            if number and run is self.own and not self.real:
                return f"{number} (simulated)"
            return number or ("…" if run is self.own else quotes.NOT_RECORDED)

        return quotes.IN_PROSE.sub(quoted, text)

    def _how_to_get_a_baseline(self) -> str:
        defaults = default_parameters(self.chapter) | {"data": "real"}
        same = self.baseline_parameters.items()
        flags = [f"-p {name} {value}" for name, value in same if value != defaults[name]]
        command = " ".join(["ecglib book", self.chapter, *flags])
        return charts.note(
            "There is no baseline to compare with: the unedited chapter has not run here on this "
            f"data and at this size. To make one, run “{command}”, and then run this again."
        ).data


def provenance(facts: Mapping[str, Any]) -> str:
    """A drop-down that says where the reference run came from."""
    items = "".join(
        f"<li>{key.replace('_', ' ')}: {html.escape(_flat(value))}</li>"
        for key, value in facts.items()
    )
    body = f"<ul>{items}</ul>" if items else "<p>No run with these parameters is recorded.</p>"
    summary = "<summary>Provenance of the reference run</summary>"
    return f'<details class="provenance">{summary}{body}</details>'


def _flat(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} {_flat(item)}" for key, item in value.items()) + ")"
    return str(value)


def _unnumbered(
    caption: str, rows: Mapping[str, list[str]], columns: list[str], first: Sequence[str] = ()
) -> str:
    """It has no number, since it is made last. Rows beyond the ``first`` are in a drop-down."""
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="figure"), columns)
    shown = charts.table(table, show=lambda whole: whole.loc[list(first or rows)])
    body = f"<figcaption>{html.escape(caption)}</figcaption>{shown.data}"
    return f'<figure class="ecg-figure unnumbered">{body}</figure>'


def _figure(value: float | None) -> str:
    return _figures_alike([value])[0]


def _figures_alike(values: Sequence[float | None]) -> list[str]:
    """With the decimals that suit the largest: one for a percentage, and three for a score."""
    numbers = pd.Series(values, dtype=float)
    style = ",.1f" if numbers.abs().max() >= 10 else ".2f" if numbers.abs().max() > 1 else ".3f"
    return ["–" if pd.isna(value) else quotes.number(value, style) for value in numbers]
