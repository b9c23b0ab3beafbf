"""What is done with every recording, resting or not: its beats, faults, measurements and alerts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from ecglib.features.beats import FEWEST_BEATS
from ecglib.interpret import alerts
from ecglib.interpret.measuring import Measured, measure_recording
from ecglib.interpret.result import Alert, Fibrillation, Finding, Reason, Statement, Unusual
from ecglib.interpret.survey import Survey, name_beats
from ecglib.io.recording import Recording
from ecglib.record import Array
from ecglib.signal.quality import FAULTS, Faults
from ecglib.trained.files import SHIPPED, shipped
from ecglib.trained.inputs import PER_BEAT
from ecglib.trained.model import Model

DOUBTFUL_SHARE = 0.2  # of the beats
_PACED_SHARE = 0.1  # of the time
_LATE = 1.25  # usual intervals
NO_ECG = "The signal is too smooth for an ECG. It may be a pulse wave or a pressure."


class Models(NamedTuple):
    """The shipped models or their replacements, and the user's others."""

    statements: Model
    scp_statements: Model
    electrodes: Model
    rhythm: Model
    of_beats: list[Model]
    of_whole_ecgs: list[Model]

    @classmethod
    def with_own(cls, models: Sequence[Model]) -> "Models":
        """One of your own replaces a shipped one of the same task."""
        chosen = {task: shipped(task) for task in SHIPPED} | {model.task: model for model in models}
        fixed = [chosen.pop(task) for task in cls._fields[:4]]
        of_beats = [model for model in chosen.values() if model.features in PER_BEAT]
        others = [model for model in chosen.values() if model.features not in PER_BEAT]
        return cls._make([*fixed, of_beats, others])


@dataclass(frozen=True)
class Examination:
    """The results of :func:`examine`.

    Args:
        recording: Without its padding.
        seen: The survey of it.
        measured: Its measurements.
        beats: The table of beats.
        findings: One for each model of the beats.
        alerts: Those of the rhythm.
        is_paced: For so much of the time that any beat may be.
        noise: Warnings of faults in some stretches of the signal.
        no_ecg: Warnings that it may be no ECG at all.
    """

    recording: Recording
    seen: Survey
    measured: Measured
    beats: pd.DataFrame
    findings: list[Finding]
    alerts: list[Alert]
    is_paced: bool
    noise: list[str]
    no_ecg: list[str]

    @property
    def heart_rate(self) -> float | None:
        """The mean, in beats a minute."""
        intervals = self.seen.intervals
        return round(60 / float(intervals.mean()), 1) if len(intervals) else None


@dataclass(frozen=True)
class Reading:
    """What the resting or the ambulatory path found, before one answer overrules another.

    Args:
        examination: What both paths share.
        statements: As their probabilities alone decide them.
        alerts: Of every kind.
        faults: Warnings that refer everything.
        passing_faults: Warnings of what spoils only its own stretches.
        departures: Anything else that speaks against a normal ECG.
        unusual: Where it is least like a normal ECG, if it is not like one.
        rhythm_doubt: Why ordinary beats would not mean an ordinary rhythm.
        findings: Of the user's models of whole ECGs.
        skipped: Why each other model does not apply.
        fibrillation: Where it was looked for.
    """

    examination: Examination
    statements: list[Statement]
    alerts: list[Alert]
    faults: list[str]
    passing_faults: list[str] = field(default_factory=list)
    departures: list[Reason] = field(default_factory=list)
    unusual: Unusual | None = None
    rhythm_doubt: str = ""
    findings: list[Finding] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    fibrillation: Fibrillation | None = None


def examine(
    recording: Recording, seen: Survey, of_beats: Sequence[Model], paced: Array, fibrillating: Array
) -> Examination:
    """The last two are the stretches that a network calls so, as (start, end) rows."""
    measured = measure_recording(recording, seen)
    no_ecg = []
    if len(seen.beats) < max(FEWEST_BEATS, recording.duration / 3):
        no_ecg.append("Too few beats were found: a very slow rhythm, or no ECG at all.")
    is_smooth = {stretch.is_smooth for stretch in measured.stretches} == {True}
    if is_smooth and len(seen.beats) > 2 and not len(seen.spans["ventricular_run"]):
        no_ecg.append(NO_ECG)

    spans = seen.spans | {
        "paced": alerts.joined(np.vstack([seen.spans["paced"], paced])),
        # In fibrillation a long interval is nothing new, and with no beat silence is no pause.
        "dropped_beat": alerts.outside(seen.spans["dropped_beat"], fibrillating),
        "pause": seen.spans["pause"] if len(seen.beats) else alerts.spans(),
    }
    found = [Alert(kind=k, start=a, end=b) for k in alerts.KINDS for a, b in spans[k].tolist()]
    is_paced = bool(np.diff(spans["paced"]).sum() >= _PACED_SHARE * recording.duration)

    times = seen.beats["time"].to_numpy(float)
    has_no_class = _is_late(seen.beats) & ~alerts.within(times, fibrillating)
    has_no_class |= alerts.within(times, spans["paced"]) | alerts.within(times, spans["flutter"])
    is_doubtful = seen.beats["doubtful"].to_numpy(bool) | has_no_class | is_paced | bool(no_ecg)
    named = seen.beats.assign(doubtful=is_doubtful)
    tables = {
        model.task: named if model is shipped("beats") else name_beats(recording, model)
        for model in of_beats
    }
    findings = [_beat_finding(model, tables[model.task]) for model in of_beats]
    beats = tables.get("beats", named)
    noise = _fault_warnings(seen.faults)
    return Examination(recording, seen, measured, beats, findings, found, is_paced, noise, no_ecg)


def as_finding(
    model: Model,
    label: str | None,
    probabilities: Mapping[str, float],
    uncertainty: float,
    reason: str,
) -> Finding:
    """It is referred if there is a ``reason``."""
    finding = Finding(
        task=model.task,
        method=model.method,
        label=label,
        probabilities={name: round(float(p), 6) for name, p in probabilities.items()},
        uncertainty=round(float(uncertainty), 6),
        refer=bool(reason),
    )
    return {**finding, "reason": reason} if reason else finding


def _is_late(beats: pd.DataFrame) -> Array:
    """As an escape beat is. The pause after a ventricular beat does not count."""
    intervals = np.diff(beats["time"].to_numpy(float))
    is_late = intervals > _LATE * median_filter(intervals, 61, mode="mirror")
    return np.append(False, is_late & (beats["label"].to_numpy()[:-1] != "V"))[: len(beats)]


def _fault_warnings(windows: list[Faults]) -> list[str]:
    counts = Counter(fault for window in windows for fault in dict(window))
    messages = []
    for fault, count in counts.items():
        leads = dict.fromkeys(lead for window in windows for f, lead in window if f == fault)
        extent = (
            f" ({count:,} of {len(windows):,} ten-second stretches)" if len(windows) > 1 else ""
        )
        messages.append(FAULTS[fault].format(leads=" ".join(leads)) + f"{extent}.")
    return messages


def _beat_finding(model: Model, beats: pd.DataFrame) -> Finding:
    counts = dict.fromkeys(model.classes, 0) | Counter(beats["label"].tolist())
    sure = Counter(beats["label"].to_numpy()[~beats["doubtful"].to_numpy(bool)].tolist())
    n_doubtful = len(beats) - sure.total()
    share = n_doubtful / len(beats) if len(beats) else 1.0
    label = max(counts, key=counts.__getitem__) if len(beats) else None
    shares = {name: count / max(len(beats), 1) for name, count in counts.items()}
    reason = f"{share:.0%} of the beats are doubtful" if share > DOUBTFUL_SHARE else ""
    finding = as_finding(model, label, shares, share, reason)
    return {**finding, "counts": counts, "sure": dict(sure), "doubtful": n_doubtful}
