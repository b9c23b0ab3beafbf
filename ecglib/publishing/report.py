"""One recording and what was found in it, as a page that needs nothing beside it."""

import functools
import html
import itertools
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import HTML

from ecglib import charts
from ecglib.charts.figures import as_html, restart_numbers
from ecglib.charts.theme import vega_script
from ecglib.interpret import Interpretation, interpret
from ecglib.interpret.wording import ALERTS, not_run, sections, span_in_words
from ecglib.io.read import open_recording
from ecglib.io.recording import Recording
from ecglib.record import ECG
from ecglib.signal.filters import resample
from ecglib.signal.waves import BOUNDARIES, BOUNDARY_WORDS, delineate
from ecglib.storage import atomic_path, book_home
from ecglib.trained.files import load_model
from ecglib.trained.scan import twelve_at_most

_PAGE = """<!doctype html>
<html lang="en" data-theme="light"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>ECG report: {title}</title><style>{styles}</style>{scripts}</head>
<body class="bd-content"><main class="cell_output"><h1>{title}</h1>{body}</main></body></html>
"""
_MOST_STRIPS = 12
_CAUTION = (
    "For research and teaching. This is not a medical device, and must not be used to decide about "
    "anyone's health. An answer that is given was seldom wrong where the model was calibrated, "
    "which may be unlike your hospital."
)


def write_report(file: Path, parameters: Mapping[str, Any], folder: Path) -> Path:
    """Read, interpret and report one file. The parameters are those of the your_ecg chapter."""
    reading = {k: v for k, v in parameters.items() if v and k not in ("models", "start", "data")}
    recording = open_recording(file, **reading)
    result = interpret(recording, list(map(load_model, parameters.get("models", []))))
    return write_page(file.name, recording, result, folder, parameters.get("start", 0))


def write_page(
    name: str, recording: Recording, result: Interpretation, folder: Path, start: float = 0
) -> Path:
    """The page for a recording that is already interpreted. An earlier one is never replaced."""
    restart_numbers()
    parts = {
        "Findings": findings(recording, result),
        **({"Alerts": alert_strips(recording, result)} if result.alerts else {}),
        "The ECG and its beats": traces(recording, result, start),
        "The waves": waves(recording, start),
    }
    body = "".join(f"<h2>{title}</h2>{part.data}" for title, part in parts.items())
    page = _PAGE.format(title=html.escape(name), body=body, **_assets())
    path = _claim(folder, Path(name).stem)
    with atomic_path(path) as unfinished:
        unfinished.write_text(page, encoding="utf-8", errors="replace")
    return path


def findings(recording: Recording, result: Interpretation) -> HTML:
    """The answers, and the probabilities behind them."""
    rate = f"{result.heart_rate:.0f} beats a minute" if result.heart_rate else "no heart rate"
    leads = " ".join(recording.leads)
    about = f"{recording.duration:,.0f} s at {recording.fs:g} Hz; leads {leads}; {rate}."
    parts = [charts.note(_CAUTION), charts.note(about, "")]
    for heading, lines in sections(result.as_json()).items():
        items = "".join(f"<li>{html.escape(line[0].upper() + line[1:])}</li>" for line in lines)
        kind = heading.split()[0]
        body = f"<b>{heading.capitalize()}</b><ul>{items}</ul>"
        parts.append(HTML(f'<div class="ecg-findings {kind}">{body}</div>'))
    parts += [charts.note(line[0].upper() + line[1:], "") for line in not_run(result.skipped)]
    answered = [f for f in result.findings if "counts" not in f and f["uncertainty"] < 1]
    if bars := {finding["task"]: charts.shares(finding["probabilities"]) for finding in answered}:
        figure = charts.figure(bars, "The longer its top bar, the surer a task is of its answer.")
        parts.append(
            HTML(f"<details><summary>Each task's probabilities</summary>{figure.data}</details>")
        )
    return HTML(as_html(parts))


def alert_strips(recording: Recording, result: Interpretation) -> HTML:
    """Ten seconds from just before each alert, the most urgent kinds first."""
    ranked = sorted(result.alerts, key=lambda alert: list(ALERTS).index(alert["kind"]))
    # Of a kind that recurs all day, the first few say as much as the rest.
    shown = [a for kind in ALERTS for a in [a for a in ranked if a["kind"] == kind][:_MOST_STRIPS]]
    parts = [] if ranked else [charts.note("There is none.", "")]
    for alert in shown:
        start = max(min(alert["start"] - 2, recording.duration - 10), 0)
        caption = f"{ALERTS[alert['kind']].capitalize()}: {span_in_words(alert)}, shaded."
        caption += f" The strip starts at {start:,.1f} s."
        parts.append(_labelled_strip(recording, result, start, 2, caption, alert))
    if len(shown) < len(ranked):
        caption = (
            f"All {len(ranked):,} alerts, in seconds. Only {_MOST_STRIPS} of a kind get a strip."
        )
        parts.append(charts.table(pd.DataFrame(result.alerts), 1, caption))
    return HTML(as_html(parts))


def traces(recording: Recording, result: Interpretation, start: float = 0) -> HTML:
    """Ten seconds with each beat's type, and the heart rate of a longer recording."""
    if not 0 <= start <= recording.duration - 2:
        raise ValueError(f"start must lie between 0 and {recording.duration - 2:g} seconds.")
    caption = """Each beat carries its type: ordinary (N), left or right bundle branch block (L, R),
        early from the atria (A), or from the ventricles (V). A question mark means doubt. Scroll
        with Shift held to zoom, and drag to pan."""
    parts = [_labelled_strip(recording, result, start, 12, caption)]
    if recording.duration > 60 and len(beats := result.beats) > 10:
        step = max(recording.duration / 300, 5)  # seconds for each point
        minutes = (beats["time"] // step * step / 60).rename("minutes")
        trend = (60 / beats["time"].diff().groupby(minutes).mean()).reset_index(
            name="beats a minute"
        )
        slowest, fastest = trend["beats a minute"].agg(["min", "max"])
        caption = f"The heart rate moves between {slowest:.0f} and {fastest:.0f} beats a minute."
        parts.append(charts.figure(charts.lines(trend, *trend), caption))
    return HTML(as_html(parts))


def waves(recording: Recording, start: float = 0) -> HTML:
    """Where the QRS complexes and T waves begin and end."""
    strip, _ = _strip(recording, start, 12)
    with warnings.catch_warnings(action="ignore"):  # the findings already name any fault
        found = delineate(strip)
    if found[BOUNDARIES].isna().all(axis=None):
        return charts.note("No wave could be measured.", "")
    shown = [lead for lead in ("II", "V2", "V5") if lead in strip.leads] or strip.leads[:3]
    marks = found.melt("lead", BOUNDARIES, "kind", "time").dropna()
    marks["time"] /= strip.fs
    marks["kind"] = marks["kind"].replace(BOUNDARY_WORDS)
    lengths = found[["qrs_offset", "t_end"]].sub(found["qrs_onset"], axis=0).median()
    qrs, qt = (f"{1000 * n / strip.fs:.0f} ms" if n == n else "unknown" for n in lengths)
    caption = f"The QRS duration is {qrs} and the QT interval {qt}: medians over beats and leads."
    return charts.figure(charts.ecg_paper(strip.pick(*shown).crop(0, 4), marks), caption)


def _strip(recording: Recording, start: float, n_leads: int) -> tuple[ECG, float]:
    """Ten centred seconds, and the factor by which they were shrunk to fit the paper."""
    strip = twelve_at_most(recording, *(round(s * recording.fs) for s in (start, start + 10)))
    leads = (
        strip.leads
        if len(strip.leads) <= n_leads
        else sorted(strip.leads, key=lambda n: n not in ("II", "V1"))
    )
    strip = resample(strip.pick(*leads[:n_leads]), min(strip.fs, 500))
    centred = strip.signal - pd.DataFrame(strip.signal).median().to_numpy()
    shrink = 10 ** np.ceil(np.log10(max(np.abs(np.nan_to_num(centred)).max() / 8, 1)))
    return replace(strip, signal=centred / shrink), shrink


def _labelled_strip(
    recording: Recording,
    result: Interpretation,
    start: float,
    n_leads: int,
    caption: str,
    shaded: Mapping[str, Any] | None = None,
) -> HTML:
    strip, shrink = _strip(recording, start, n_leads)
    beats = result.beats[result.beats["time"].between(start, start + 10)]
    unsure = beats["doubtful"].astype(bool) | (result.findings[0]["uncertainty"] == 1)
    text = [label + "?" * doubt for label, doubt in zip(beats["label"], unsure, strict=True)]
    marks = pd.DataFrame({"time": beats["time"] - start, "kind": "beat", "text": text})
    caption += f" It is drawn {shrink:,.0f} times smaller, to fit the paper." * bool(shrink > 1)
    moments = start + (np.arange(100) + 0.5) * strip.duration / 100
    shading = 0.4 * (moments > shaded["start"]) * (moments < shaded["end"]) if shaded else None
    return charts.figure(
        charts.ecg_paper(resample(strip, min(strip.fs, 250)), marks, shading), caption
    )


def _claim(folder: Path, stem: str) -> Path:
    """A new, empty file, which another process that wants the same name cannot also get."""
    folder.mkdir(parents=True, exist_ok=True)
    names: Iterator[str] = (f"{stem}{f'-{n}' * (n > 1)}.html" for n in itertools.count(1))
    while True:
        with suppress(FileExistsError):
            (path := folder / next(names)).touch(exist_ok=False)
            return path


@functools.cache
def _assets() -> dict[str, str]:
    def read(name: str) -> str:
        return (book_home() / "book" / "_static" / name).read_text(encoding="utf-8")

    scripts = [vega_script(), read("charts.js")]
    closed = [script.replace("</script", "<\\/script") for script in scripts]
    return {
        "styles": read("book.css") + read("report.css"),
        "scripts": "".join(f"<script>{script}</script>" for script in closed),
    }
