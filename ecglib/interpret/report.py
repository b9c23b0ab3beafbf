"""One recording and what was found in it, as a page that needs nothing beside it."""

import html
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecglib.charts.pages import write_new_page
from ecglib.interpret import names, sheets, wording
from ecglib.interpret.alerts import PAUSE
from ecglib.interpret.result import Interpretation
from ecglib.io.recording import Recording
from ecglib.record import ECG
from ecglib.trained.scan import PIECE, is_twelve_lead, twelve_at_most

if TYPE_CHECKING:
    from IPython.display import HTML

_MOST_ALERTS = 12  # of one kind that get a strip
_MOST_EXAMPLES = 3  # of each kind of beat or fault
_CAUTION = (
    "For research and teaching. This is not a medical device, and must not be used to decide about "
    "anyone's health. An answer that is given was seldom wrong where the model was calibrated, "
    "which may be unlike your hospital."
)
_ON_PAPER = "On a screen, this report also has every other strip."
_KEY = (
    "Under each beat is its type: ordinary (N), left or right bundle branch block (L, R), early "
    "from the atria (A), or from the ventricles (V). A question mark means doubt."
)


def write_page(
    name: str, recording: Recording, result: Interpretation, folder: Path, start: float = 0
) -> Path:
    """The page for a recording that is already interpreted. An earlier one is never replaced."""
    is_long = recording.duration > PIECE
    # Little is printed: the first ten seconds, and then the findings with the gravest places.
    body = _heading(recording, result) + _first_sheet(recording, result, start)
    body += f'<div class="ecg-rest"><h2>Findings</h2>{_findings(result)}'
    strips = _alert_figures(recording, result)
    if result.unusual:
        strips.insert(min(len(strips), 1), _unusual_strip(recording, result))
    title_of_rest = "Through the recording" if is_long else "The whole recording"
    sections = [
        ("ecg-places", "Where to look", "".join(strips)),
        ("ecg-whole", title_of_rest, _rest(recording, result, start)),
    ]
    for css_class, title, part in sections:
        body += f'<section class="{css_class}"><h2>{title}</h2>{part}</section>' if part else ""
    body += f'<p class="ecg-on-paper">{_ON_PAPER}</p></div>'
    file, _, record = name.partition("#")
    stem = "-".join(filter(None, [Path(file).stem, "".join(filter(str.isalnum, record))]))
    return write_new_page(folder, stem, "ECG report", name, lambda _: body)


def findings(recording: Recording, result: Interpretation) -> "HTML":
    """The priority, the measurements and the answers, for a notebook."""
    place = _unusual_strip(recording, result)
    return _shown(_heading(recording, result) + _findings(result) + place)


def alert_strips(recording: Recording, result: Interpretation) -> "HTML":
    """Ten seconds from just before each alert, the most urgent kinds first."""
    return _shown("".join(_alert_figures(recording, result)) or "<p>There is none.</p>")


def traces(recording: Recording, result: Interpretation, start: float = 0) -> "HTML":
    """Ten seconds with each beat's type. Then the rest, or examples from a long recording."""
    return _shown(_first_sheet(recording, result, start) + _rest(recording, result, start))


def _shown(text: str) -> "HTML":
    from IPython.display import HTML

    return HTML(text)


def _heading(recording: Recording, result: Interpretation) -> str:
    found = result.as_json()
    verdict = wording.PRIORITIES[result.priority].capitalize()
    most_urgent = "; ".join(result.reasons[:3]) + ("; and more below" if result.reasons[3:] else "")
    reasons = f": {html.escape(most_urgent)}." if result.reasons else ""
    person = [f"{recording.age:g} years" if recording.age is not None else "", recording.sex or ""]
    about = [*filter(None, person), f"{recording.duration:,.0f} s at {recording.fs:g} Hz"]
    facts = "".join(
        f"<li>{html.escape(fact)}</li>" for fact in [*wording.measurements(found), *about]
    )
    return (
        f'<p class="ecg-priority {result.priority}"><b>{verdict}</b>{reasons}</p>'
        f'<ul class="ecg-measurements">{facts}</ul><p class="ecg-caution">{_CAUTION}</p>'
    )


def _findings(result: Interpretation) -> str:
    parts = []
    for heading, lines in wording.sections(result.as_json()).items():
        items = "".join(f"<li>{html.escape(line[0].upper() + line[1:])}</li>" for line in lines)
        body = f"<b>{heading.capitalize()}</b><ul>{items}</ul>"
        parts.append(f'<div class="ecg-findings {heading.split()[0]}">{body}</div>')
    parts += [
        f"<p>{html.escape(line[0].upper() + line[1:])}</p>"
        for line in wording.not_run(result.skipped)
    ]
    parts = [f'<div class="ecg-answers">{"".join(parts)}</div>']
    levels = result.measurements["st_mv"]
    if levels:
        rows = [map(html.escape, levels), (f"{mv:z.2f}" for mv in levels.values())]
        table = "".join(f"<tr><td>{'</td><td>'.join(cells)}</td></tr>" for cells in rows)
        parts.append(
            _figure(
                f'<div class="ecg-table"><table class="dataframe">{table}</table></div>',
                "The ST level of each lead, in mV.",
            )
        )
    return "".join(parts)


def _first_sheet(recording: Recording, result: Interpretation, start: float) -> str:
    if not 0 <= start <= recording.duration - 2:
        raise ValueError(f"start must lie between 0 and {recording.duration - 2:g} seconds.")
    start = start or _first_signal(recording)
    ecg, marks = ten_seconds(recording, start), _marks(result, start)
    drawing = (
        sheets.sheet(ecg, marks)
        if is_twelve_lead(recording)
        else sheets.strip(_few_leads(ecg, 4), marks)
    )
    shown = wording.span_in_words({"start": start, "end": start + ecg.duration}, recording.duration)
    return _figure(drawing, f"This sheet is {shown}. {_KEY}")


def _rest(recording: Recording, result: Interpretation, start: float) -> str:
    if recording.duration > PIECE:
        return _holter(recording, result)
    first = _first_signal(recording)
    if not start and recording.duration - first <= sheets.LINE + 0.1 and len(recording.leads) <= 4:
        return ""
    n_leads = 12 if recording.duration - first <= 3 * sheets.LINE + 1 else 2
    starts = np.arange(first, recording.duration - 0.1, sheets.LINE)
    return "".join(_strip(recording, result, begin, "", n_leads=n_leads) for begin in starts)


def _holter(recording: Recording, result: Interpretation) -> str:
    beats, parts = result.beats, []
    if (beats["time"].diff() < PAUSE).sum() > 10:
        step = recording.duration / 300
        bins = (beats["time"] // step).astype(int)
        # A long gap is an alert or a fault, and no rate.
        gaps = beats["time"].diff().where(lambda gap: gap < PAUSE)
        rates = (60 / gaps.groupby(bins).mean()).reindex(range(300))
        caption = f"The heart rate moves between {rates.min():.0f} and {rates.max():.0f} a minute."
        caption += " The times are hours and minutes."
        parts.append(
            _figure(sheets.trend((np.arange(300) + 1) * step / 3600, rates.to_numpy()), caption)
        )
    kinds = beats["label"].mask(beats["doubtful"].astype(bool), "doubtful")
    for label, own in beats.groupby(kinds, sort=False):
        times = own["time"].to_numpy()
        parts.append(
            f"<h3>{len(own):,} beats: {html.escape(names.BEATS.get(str(label), str(label)))}</h3>"
        )
        examples = [{"start": time - 0.2, "end": time + 0.3} for time in _spread(times)]
        parts += [_around(recording, result, span, "One of them", lead_in=4.5) for span in examples]
    episodes = result.fibrillation["episodes"] if result.fibrillation else []
    if episodes:
        parts.append(f"<h3>Episodes of atrial fibrillation or flutter: {len(episodes):,}</h3>")
        parts += [
            _around(recording, result, span, "An episode") for span in episodes[:_MOST_ALERTS]
        ]
        parts.append(_all_times(episodes, _MOST_ALERTS, recording.duration))
    for kind, spans in result.faults.items():
        parts.append(f"<h3>Stretches where the signal is {names.FAULTS[kind]}: {len(spans):,}</h3>")
        parts += [
            _around(recording, result, span, "A fault", lead_in=0)
            for span in spans[:_MOST_EXAMPLES]
        ]
        parts.append(_all_times(spans, _MOST_EXAMPLES, recording.duration))
    return "".join(parts)


def _alert_figures(recording: Recording, result: Interpretation) -> list[str]:
    """The first strip of each kind comes before the second of any."""
    firsts, others = [], []
    for kind, words in names.ALERTS.items():
        own = [alert for alert in result.alerts if alert["kind"] == kind]
        strips = [_around(recording, result, alert, words) for alert in own[:_MOST_ALERTS]]
        firsts += strips[:1]
        others += [*strips[1:], _all_times(own, _MOST_ALERTS, recording.duration)]
    return firsts + list(filter(None, others))


def _unusual_strip(recording: Recording, result: Interpretation) -> str:
    place = result.unusual
    return _around(recording, result, place, place["reason"]) if place else ""


def _around(
    recording: Recording,
    result: Interpretation,
    span: Mapping[str, Any],
    what: str,
    lead_in: float = 2,
) -> str:
    start = max(min(span["start"] - lead_in, recording.duration - sheets.LINE), 0)
    caption = (
        f"{what[0].upper()}{what[1:]}: {wording.span_in_words(span, recording.duration)}, shaded. "
    )
    return _strip(recording, result, start, caption, span)


def _strip(
    recording: Recording,
    result: Interpretation,
    start: float,
    caption: str,
    span: Mapping[str, Any] | None = None,
    n_leads: int = 2,
) -> str:
    ecg = ten_seconds(recording, start)
    ecg = ecg.pick(*span["leads"][:3]) if span and "leads" in span else _few_leads(ecg, n_leads)
    shaded = (span["start"] - start, span["end"] - start) if span else None
    shown = wording.span_in_words({"start": start, "end": start + ecg.duration}, recording.duration)
    return _figure(
        sheets.strip(ecg, _marks(result, start), shaded), f"{caption}This strip is {shown}."
    )


def _all_times(spans: Sequence[Mapping[str, Any]], n_drawn: int, duration: float) -> str:
    if len(spans) <= n_drawn:
        return ""
    times = ", ".join(wording.span_in_words(span, duration) for span in spans)
    title = f"Only {n_drawn} are drawn. The times of all {len(spans):,}"
    return f"<details><summary>{title}</summary>{times}</details>"


def _figure(drawing: str, caption: str) -> str:
    words = f"<figcaption>{html.escape(caption)}</figcaption>"
    return f'<figure class="ecg-figure unnumbered">{drawing}{words}</figure>'


def _first_signal(recording: Recording) -> float:
    return recording.without_padding()[1]


def ten_seconds(recording: Recording, start: float) -> ECG:
    """Those that the first sheet shows."""
    return twelve_at_most(
        recording, *(round(s * recording.fs) for s in (start, start + sheets.LINE))
    )


def _few_leads(ecg: ECG, most: int) -> ECG:
    if len(ecg.leads) <= most:
        return ecg
    return ecg.pick(*sorted(ecg.leads, key=lambda lead: lead not in ("II", "V1"))[:most])


def _marks(result: Interpretation, start: float) -> list[sheets.Mark]:
    beats = result.beats[result.beats["time"].between(start, start + sheets.LINE)]
    return [
        sheets.Mark(time - start, f"{label}?" if doubtful else label)
        for time, label, doubtful in beats[["time", "label", "doubtful"]].itertuples(index=False)
    ]


def _spread(times: Any) -> Iterable[float]:
    """A few from all through the recording, of which no two share a strip."""
    chosen = times[np.linspace(0, len(times) - 1, _MOST_EXAMPLES + 2).round().astype(int)[1:-1]]
    return chosen[np.diff(chosen, prepend=-np.inf) > sheets.LINE]
