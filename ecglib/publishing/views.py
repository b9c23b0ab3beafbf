"""How a page shows a run's results beside the recorded ones."""

import html
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from IPython.display import HTML

from ecglib import charts
from ecglib.charts.figures import captioned
from ecglib.charts.theme import is_bare_notebook
from ecglib.publishing import quotes, results

REFERENCE, THIS_RUN = "reference run", "this run"
_OTHER_SHAPE = (
    "The recorded table has another shape than the edited code expects. Here it is plain."
)


@dataclass
class Page:
    """What a page needs to know of a run.

    Args:
        chapter: Its name, with any variant after it.
        own: This run's ``headline`` and ``tables``, which grow as it goes.
        recorded: Those of the reference run.
        real: Whether this run has real ECGs.
        full: Whether it is at full size.
        own_first: Whoever asked for a particular run came to see it.
        stored: Whether every prediction so far is one that the reference run stored.
        any_stored: Whether at least one is.
        why_trained: Why this run made predictions of its own, if it was not asked to.
    """

    chapter: str
    own: Mapping[str, Any]
    recorded: Mapping[str, Any]
    real: bool
    full: bool
    own_first: bool
    stored: bool = False
    any_stored: bool = False
    why_trained: str = ""

    @property
    def kind(self) -> str:
        """Of this run, in a few words."""
        if self.stored:
            return "stored predictions"
        if not self.real:
            return "simulated"
        return "real, full" if self.full else "real, quick"

    @property
    def conditions(self) -> str:
        """The same, as part of a sentence."""
        if self.stored:
            return "on the stored predictions for real patients"
        if not self.real:
            return "on simulated ECGs, so it is no result"
        return "on real ECGs at full size" if self.full else "on real ECGs at a quick size"

    def banner(self, needs: Sequence[str], differences: Sequence[str]) -> str:
        """Says which run the page shows, and how this one differs from the reference run."""
        size = "at full size" if self.full else "at a quick size"
        used = f"This run used {'real' if self.real else 'simulated'} ECGs, {size}."
        if not self.real:
            used += f" For real ones: <code>ecglib fetch {' '.join(needs)}</code>."
        if self.why_trained:
            used = f"It had to train, because {self.why_trained}. {used}"
        if self.why_trained and self.any_stored and not self.full:
            used += (
                " The models that needed no training are the reference run's, at full size and on "
                "more ECGs. For a fair comparison with them, set <code>full</code>."
            )
        if self.stored:
            used = (
                "This page starts from the <b>stored predictions</b> of models that were trained "
                "at full size on real ECGs, and needs no download. To train them again, set "
                "<code>train</code>."
            )
        if self.stored and not self.own_first:
            sentences = [used]
        elif self.own_first:
            sentences = [f"<b>{html.escape(difference)}</b>" for difference in differences]
            sentences += [
                used,
                "This run's results come first, with the recorded ones beside them. The words "
                "round the numbers are about that <i>reference run</i>, and may not hold for "
                "this one.",
            ]
        else:
            sentences = [
                "The text, tables and charts give the <b>reference run</b>, recorded at full size "
                "on real ECGs. The tabs named “This run” hold what this build computed.",
                used,
            ]
        kind = "real" if self.real else "simulated"
        return f'<div class="run-banner run-{kind}">{" ".join(sentences)}</div>'

    def headlines(self) -> str:
        """This run's main figures beside the recorded ones, once it has them."""
        if not self.own_first or not self.own["headline"]:
            return ""
        columns = {f"{THIS_RUN}: {self.kind}": self.own["headline"]}
        columns[REFERENCE] = self.recorded.get("headline", {})
        table = pd.DataFrame(columns, dtype=float).map(_figure, na_action="ignore")
        table = table.rename(index=lambda name: name.replace("_", " ")).rename_axis("figure")
        # It has no number, since it is made last and shown first.
        title = "<figcaption>The main figures</figcaption>"
        return f'<figure class="ecg-figure unnumbered">{title}{charts.table(table).data}</figure>'

    def prose(self, text: str) -> str:
        """Markdown in which each quote has become its number."""
        return quotes.IN_PROSE.sub(lambda found: self._quoted(found[1]), inspect.cleandoc(text))

    def versions(
        self,
        kind: str,
        name: str,
        show: Callable[[pd.DataFrame, str], str],
        caption: str,
        note: str,
    ) -> HTML:
        """A kept table of both runs. The caption's finding is stated only of the reference run.

        ``show`` is given each version with a name for its file, and returns HTML.
        """
        if not any(name in run.get("tables", {}) for run in (self.own, self.recorded)):
            raise KeyError(f"No table {name!r} has been kept: call run.keep first.")
        own_title = f"{THIS_RUN.capitalize()}: {self.kind}"
        versions = [
            (REFERENCE.capitalize(), self.recorded, caption),
            (own_title, self.own, f"This run, {self.conditions}."),
        ]
        is_the_reference = self.stored and not self.own_first
        if is_the_reference:  # so one version is enough
            run = self.own if name in self.own["tables"] else self.recorded
            versions = [(REFERENCE.capitalize(), run, caption)]
        figures = {}
        for title, run, finding in reversed(versions) if self.own_first else versions:
            if name in run.get("tables", {}):
                table = results.decode_table(run["tables"][name])
                try:
                    body = show(table, f"{self.chapter} {name} {title.lower()}")
                except (LookupError, ValueError):
                    if run is self.own or not self.own_first:
                        raise
                    body = charts.note(_OTHER_SHAPE, "").data + charts.table(table).data
                words = f"{finding} {note}" if caption else ""
                figures[title] = captioned(kind, body, words, key=f"{name} {caption}")
        if is_the_reference:
            return figures[REFERENCE.capitalize()]
        # Tabs need a script, which Jupyter does not run in a notebook that it has not run itself.
        return charts.panels(figures) if is_bare_notebook() else charts.tabs(figures)

    def of_variant(
        self,
        chapter: str,
        variant: str,
        name: str,
        show: Callable[[pd.DataFrame, str], str],
        caption: str,
        note: str,
    ) -> HTML:
        """A table that only another setting of the chapter computes, as that recorded it."""
        stored = results.recorded_run(chapter, variant).get("tables", {}).get(name)
        if stored is None:
            return charts.note(quotes.NOT_RECORDED, "")
        body = show(results.decode_table(stored), f"{chapter} {variant} {name} {REFERENCE}")
        source = f"This is the reference run with {variant or 'the default parameters'}."
        return captioned("Table", body, f"{caption} {note} {source}", key=f"{name} {caption}")

    def _quoted(self, text: str) -> str:
        quote = quotes.Quote.parse(text)
        if quote.chapter:
            recorded = quote.text(results.recorded_run(quote.chapter, quote.variant))
            return self._marked(recorded)
        recorded = quote.text(self.recorded)
        own = quote.text(self.own)
        if not self.own_first or own is None:
            return self._marked(recorded)
        if not self.real:
            own += " when simulated"
        if own == recorded:
            return own
        return f"**{own}** [recorded: {recorded or 'none'}]"

    def _marked(self, recorded: str | None) -> str:
        if recorded is None:
            return quotes.NOT_RECORDED
        return f"{recorded} [recorded]" if self.own_first else recorded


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


def _figure(value: float) -> str:
    return quotes.number(value, ",.0f" if abs(value) >= 100 else ".3g")
