"""What is done with every recording, resting or not: its beats, faults, measurements and alerts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecglib.features.beats import FEWEST_BEATS
from ecglib.interpret import alerts
from ecglib.interpret.measuring import Measured, measure_recording
from ecglib.interpret.result import Alert, Fibrillation, Finding, Statement
from ecglib.interpret.survey import Survey, name_beats, survey
from ecglib.io.recording import Recording
from ecglib.record import Array
from ecglib.signal.quality import FAULTS
from ecglib.trained.files import SHIPPED, shipped
from ecglib.trained.inputs import PER_BEAT
from ecglib.trained.model import Model

DOUBTFUL_SHARE = 0.2  # of the beats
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
        noise: Warnings of faults in some stretches of the signal.
        no_ecg: Warnings that it may be no ECG at all.
    """

    recording: Recording
    seen: Survey
    measured: Measured
    beats: pd.DataFrame
    findings: list[Finding]
    noise: list[str]
    no_ecg: list[str]

    @property
    def heart_rate(self) -> float | None:
        """The mean, in beats a minute."""
        intervals = self.seen.intervals
        return round(60 / float(intervals.mean()), 1) if len(intervals) else None

    def rhythm_alerts(self, paced: Array) -> list[Alert]:
        """Those of the survey, with the stretches that a network calls paced."""
        spans = self.seen.spans | {
            "paced": alerts.joined(np.vstack([self.seen.spans["paced"], paced]))
        }
        if not len(self.seen.beats):  # with no beat at all, silence is no pause
            spans["pause"] = alerts.spans()
        return [
            Alert(kind=kind, start=start, end=end)
            for kind in alerts.KINDS
            for start, end in spans[kind].tolist()
        ]


@dataclass(frozen=True)
class Reading:
    """What the resting or the ambulatory path found, before one answer overrules another.

    Args:
        examination: What both paths share.
        statements: As their probabilities alone decide them.
        alerts: Of every kind.
        faults: Warnings that refer everything.
        passing_faults: Warnings of what spoils only its own beats.
        departures: Anything else that speaks against a normal ECG, in words.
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
    departures: list[str] = field(default_factory=list)
    rhythm_doubt: str = ""
    findings: list[Finding] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    fibrillation: Fibrillation | None = None


def examine(recording: Recording, of_beats: Sequence[Model], rhythm: Model | None) -> Examination:
    """Without a model of the ``rhythm``, no stretch is judged."""
    # The alerts rest on the shipped beat classes, whatever a model of your own calls the beats.
    seen = survey(recording, shipped("beats"), rhythm)
    measured = measure_recording(recording, seen)
    tables = {
        model.task: seen.beats if model is shipped("beats") else name_beats(recording, model)
        for model in of_beats
    }
    findings = [_beat_finding(model, tables[model.task]) for model in of_beats]
    no_ecg = []
    if len(seen.beats) < max(FEWEST_BEATS, recording.duration / 3):
        no_ecg.append("Too few beats were found: a very slow rhythm, or no ECG at all.")
    if measured.is_smooth and not len(seen.spans["ventricular_run"]):
        no_ecg.append(NO_ECG)
    beats = tables.get("beats", seen.beats)
    noise = _fault_warnings(seen.faults)
    return Examination(recording, seen, measured, beats, findings, noise, no_ecg)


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


def _fault_warnings(windows: list[list[tuple[str, str]]]) -> list[str]:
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
    n_doubtful = int(beats["doubtful"].sum())
    share = n_doubtful / len(beats) if len(beats) else 1.0
    label = max(counts, key=counts.__getitem__) if len(beats) else None
    shares = {name: count / max(len(beats), 1) for name, count in counts.items()}
    reason = f"{share:.0%} of the beats are doubtful" if share > DOUBTFUL_SHARE else ""
    finding = as_finding(model, label, shares, share, reason)
    return {**finding, "counts": counts, "doubtful": n_doubtful}
