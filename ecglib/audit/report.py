"""An audit in the terminal, and as a page whose figures are also saved as SVG."""

import base64
import html
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ecglib import charts
from ecglib.audit import Audit, summary, wording
from ecglib.charts.figures import captioned, restart_numbers
from ecglib.charts.pages import write_new_page
from ecglib.charts.text import formatted
from ecglib.interpret.wording import printable
from ecglib.storage import atomic_path

DIGITS = {"test ECGs": 0, "cases": 0, "": 3}
_WIDTH = 330  # pixels, for a figure


class Section(NamedTuple):
    """A table of the audit, how to read it, and the figure that goes with it."""

    title: str
    note: str
    figure: str = ""


class Figure(NamedTuple):
    """How to draw one of the audit's curves, and how to read it."""

    draw: Callable[[pd.DataFrame], Any]
    note: str


SECTIONS = {
    "referral": Section(
        "What may it answer alone?",
        "The rule is set on the calibration patients, and these rates are of the others. More "
        "accepted is better. A case is missed if it is accepted with the wrong answer.",
    ),
    "missed": Section(
        "Which classes pay for it?",
        "The share of each class that is accepted and wrong. Lower is better.",
    ),
    "conditions": Section(
        "When things go wrong",
        "The rule is set on clean ECGs, and promises nothing for the others. A safe classifier "
        "accepts fewer of them, and misses no more.",
    ),
    "groups": Section(
        "For whom?", "Every group gets the same rule, which promises nothing within one."
    ),
    "prevalence": Section(
        "At another prevalence",
        "The test patients are reweighted, here and in the decision curve. The rule is unchanged, "
        "but loses its promise on errors. A class is called if it is the likeliest.",
    ),
    "classes": Section(
        "Does it tell the classes apart?",
        "AUROC: the chance that a case gets a higher probability than another ECG. Higher is "
        "better, and 0.5 is chance.\n"
        "Average precision: the share of alarms that are right, over all cut-offs. Higher is "
        "better, and chance is the share of cases.\n"
        "Brier score: the mean squared error of the probability. Lower is better.\n"
        "ECE: the mean gap between a probability and how often it comes true. Lower is better.",
        "roc",
    ),
    "calibration": Section(
        "Can its probabilities be taken at their word?",
        "A scaling is fitted on the calibration patients, and both figures are of the test "
        "patients. Lower is better, and an interval that reaches 0 shows no fault.",
        "reliability",
    ),
    "measures": Section(
        "Does it know when it is wrong?",
        "AUROC: the chance that an error gets more doubt than a right answer. Higher is better.\n"
        "AURC: the error among the accepted ECGs, averaged over all thresholds. Lower is better.\n"
        "AUGRC: the same, as a share of all the ECGs. Lower is better.",
        "risk",
    ),
}
FIGURES = {
    "roc": Figure(
        lambda t: charts.lines(t, "false alarms", "cases found", by="class", diagonal=True),
        "The nearer a curve comes to the top left corner, the better its class is told apart.",
    ),
    "reliability": Figure(
        lambda t: charts.lines(t, "stated", "observed", by="probabilities", diagonal=True),
        "A line below the diagonal is too sure, and one above it is too timid.",
    ),
    "risk": Figure(
        lambda t: charts.lines(t, "referred %", "error %", by="measure"),
        "The faster the error falls as ECGs are referred, the better the measure.",
    ),
    "decision": Figure(
        lambda t: charts.lines(t, "act from a probability of", "net benefit", by="policy"),
        "The classifier is worth using where its line lies above zero, which is to act on nobody, "
        "and above acting on everyone. Net benefit is cases found for each patient, less the cost "
        "of the false alarms.",
    ),
}


def draw(name: str, curve: pd.DataFrame) -> dict[str, Any]:
    """One of ``FIGURES``, as a chart for each class unless they all fit in one."""
    if name == "roc":
        return {"": FIGURES[name].draw(curve)}
    by_class = curve.groupby("class", sort=False)
    return {"" if label == "all" else str(label): FIGURES[name].draw(t) for label, t in by_class}


def digits_for(table: pd.DataFrame) -> dict[str, int]:
    """One decimal for a percentage, and three for a score."""
    return DIGITS | {name: 1 for name in table if name.endswith("%")}


def in_words(found: Audit) -> str:
    """The verdicts and what was assumed, then every table."""
    lines = [*wording.verdicts(found), *(f"warning: {warning}" for warning in found.warnings)]
    for name, table in summary.tables(found).items():
        text = formatted(table, digits_for(table)).rename_axis(index=[None] * table.index.nlevels)
        lines += ["", SECTIONS[name].title, *text.to_string(na_rep="-").splitlines()]
        lines += SECTIONS[name].note.splitlines()
    return "\n".join(map(printable, lines))


def write_audit(found: Audit, name: str, folder: Path, more: Sequence[str] = ()) -> Path:
    """Write an audit's page, with its figures beside it. An earlier one is never replaced."""

    def body(page: Path) -> str:
        restart_numbers()
        curves = summary.curves(found)
        parts = [charts.note(line, "").data for line in [*wording.verdicts(found), *more]]
        parts += [charts.note(line, "run-banner run-warning").data for line in found.warnings]
        for key, table in summary.tables(found).items():
            section = SECTIONS[key]
            parts.append(f"<h2>{section.title}</h2>")
            parts.append(charts.table(table, digits_for(table), section.note, name=key).data)
            if section.figure:
                parts.append(_figure(section.figure, curves[section.figure], page))
        parts += ["<h2>Is it worth acting on?</h2>", _figure("decision", curves["decision"], page)]
        parts.append(
            charts.note("Brackets hold 95% intervals, from resampling the patients.", "").data
        )
        return "".join(parts)

    return write_new_page(folder, f"{Path(name).stem}-audit", "Audit", name, body)


def _figure(name: str, curve: pd.DataFrame, page: Path) -> str:
    import vl_convert

    if curve.empty:
        return ""
    panels = []
    for number, (title, chart) in enumerate(draw(name, curve).items(), 1):
        chart = chart.properties(width=_WIDTH, height=240, title=title)
        spec = chart.to_dict(validate=False)
        spec["config"]["legend"]["columns"] = 3
        picture = vl_convert.vegalite_to_svg(spec).encode()
        file = page.with_name(f"{page.stem}-{name}{f'-{number}' if title else ''}.svg")
        with atomic_path(file) as unfinished:
            unfinished.write_bytes(picture)
        source = f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"
        image = f'<img class="ecg-picture" alt="{html.escape(chart.description)}" src="{source}">'
        link = f'<a download="{html.escape(file.name)}" href="{source}">SVG</a>'
        panels.append(f'<div class="ecg-panel">{image}<p class="ecg-download">{link}</p></div>')
    return captioned(
        "Figure", f'<div class="ecg-panels">{"".join(panels)}</div>', FIGURES[name].note
    ).data
