"""One recording and what was found in it, as a page that needs nothing beside it."""

import functools
import html
import itertools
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
from ecglib.interpret.wording import finding_in_words
from ecglib.io.read import open_recording
from ecglib.io.recording import Recording
from ecglib.record import ECG
from ecglib.signal.filters import resample
from ecglib.signal.waves import BOUNDARIES, delineate
from ecglib.storage import atomic_path, book_home
from ecglib.trained.files import load_model
from ecglib.trained.scan import usable_part

_PAGE = """<!doctype html>
<html lang="en" data-theme="light"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>ECG report: {title}</title><style>{styles}</style>{scripts}</head>
<body class="bd-content"><main class="cell_output"><h1>{title}</h1>{body}</main></body></html>
"""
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
    parts += [charts.note(warning, "run-banner run-warning") for warning in result.warnings]
    rows = {finding["task"]: finding_in_words(finding) for finding in result.findings}
    parts.append(charts.table(pd.DataFrame(rows, ["finding", "probability", "decision"]).T))
    for reason in dict.fromkeys(result.skipped.values()):
        parts.append(charts.note(f"Not run: {', '.join(result.skipped)}. Each {reason}.", ""))
    return HTML(as_html(parts))


def traces(recording: Recording, result: Interpretation, start: float = 0) -> HTML:
    """Ten seconds with each beat's type, and the heart rate of a longer recording."""
    if not 0 <= start <= recording.duration - 2:
        raise ValueError(f"start must lie between 0 and {recording.duration - 2:g} seconds.")
    caption = """Each beat carries its type: normal (N), left or right bundle branch block (L, R),
        premature from the atria (A) or the ventricles (V), a flutter wave (I) or an escape beat
        (E). A question mark means doubt. Scroll with Shift held to zoom, and drag to pan."""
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
    found = delineate(strip) if recording.fs >= 100 else pd.DataFrame(columns=BOUNDARIES)
    if found[BOUNDARIES].isna().all(axis=None):
        return charts.note("No wave could be measured.", "")
    shown = [lead for lead in ("II", "V2", "V5") if lead in strip.leads] or strip.leads[:3]
    marks = found.melt("lead", BOUNDARIES, "kind", "time").dropna()
    marks["time"] /= strip.fs
    lengths = found[["qrs_offset", "t_end"]].sub(found["qrs_onset"], axis=0).median()
    qrs, qt = (f"{1000 * n / strip.fs:.0f} ms" if n == n else "unknown" for n in lengths)
    caption = f"The QRS duration is {qrs} and the QT interval {qt}: medians over beats and leads."
    return charts.figure(charts.ecg_paper(strip.pick(*shown).crop(0, 4), marks), caption)


def _strip(recording: Recording, start: float, n_leads: int) -> tuple[ECG, float]:
    """Ten centred seconds, and the factor by which they were shrunk to fit the paper."""
    strip = usable_part(recording, *(round(s * recording.fs) for s in (start, start + 10)))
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
    recording: Recording, result: Interpretation, start: float, n_leads: int, caption: str
) -> HTML:
    strip, shrink = _strip(recording, start, n_leads)
    beats = result.beats[result.beats["time"].between(start, start + 10)]
    unsure = beats["doubtful"].astype(bool) | (result.findings[0]["uncertainty"] == 1)
    text = [label + "?" * doubt for label, doubt in zip(beats["label"], unsure, strict=True)]
    marks = pd.DataFrame({"time": beats["time"] - start, "kind": "beat", "text": text})
    caption += f" It is drawn {shrink:,.0f} times smaller, to fit the paper." * bool(shrink > 1)
    return charts.figure(charts.ecg_paper(resample(strip, min(strip.fs, 250)), marks), caption)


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
