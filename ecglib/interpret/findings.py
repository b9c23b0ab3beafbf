"""The trained pipelines applied to one ECG. For research and teaching: not a medical device."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ecglib.features.beats import FEWEST_BEATS
from ecglib.io.recording import Recording
from ecglib.record import ECG, Array
from ecglib.signal.quality import FAULTS
from ecglib.trained.files import TASKS, shipped
from ecglib.trained.model import Model, describe
from ecglib.trained.scan import scan, why_not_resting

SHORTEST = 2  # seconds
_FAULTY_SHARE = 0.1  # of a Holter recording: a fault in this much of it refers everything
_DOUBTFUL_SHARE = 0.2  # of the beats


@dataclass(frozen=True)
class Interpretation:
    """What was found in one recording.

    Args:
        heart_rate: The mean, in beats a minute. None if there is no rhythm to count.
        warnings: Faults of the recording, and anything assumed in reading it.
        findings: For each task that applies: ``task``, ``method``, ``label``, ``probabilities``,
            ``uncertainty``, ``refer`` and, if it is referred, the ``reason``.
        skipped: Why each of the other tasks does not apply.
        beats: The ``time`` and ``label`` of each beat, and whether it is ``doubtful``.
    """

    heart_rate: float | None
    warnings: list[str]
    findings: list[dict[str, Any]]
    skipped: dict[str, str]
    beats: pd.DataFrame = field(repr=False)

    def as_json(self) -> dict[str, Any]:
        """Everything but the table of beats."""
        return {key: value for key, value in vars(self).items() if key != "beats"}


def interpret(source: ECG | Recording, models: Sequence[Model] = ()) -> Interpretation:
    """Check the recording, and answer every task that applies to it.

    Args:
        source: An ECG, or an open recording, which is read five minutes at a time.
        models: Your own. They add to the shipped ones, and replace any of the same task.
    """
    recording = Recording.of(source) if isinstance(source, ECG) else source
    if recording.duration < SHORTEST:
        raise ValueError(
            f"it lasts {recording.duration:.2g} s, and at least {SHORTEST} s are needed"
        )
    own = {model.task: model for model in models}
    chosen = {task: own.get(task) or shipped(task) for task in (*TASKS, "electrodes")} | own
    check = chosen.pop("electrodes")
    per_beat = {task: model for task, model in chosen.items() if model.features == "beats"}
    tables: dict[str, list[pd.DataFrame]] = {task: [] for task in per_beat}
    windows, times, in_fault = [], [], []
    for piece in scan(recording):
        windows += piece.faults
        times += [piece.times]
        in_fault += [piece.in_fault]
        for task, model in per_beat.items():
            if piece.features is not None and len(piece.times):
                labels, doubt = model.answers(model.probabilities(piece.features.to_numpy()))
                doubtful = (doubt >= model.threshold) | piece.in_fault
                columns = {"time": piece.times, "label": labels, "doubtful": doubtful}
                tables[task].append(pd.DataFrame(columns))

    why_not, faults, passing = why_not_resting(recording), _fault_warnings(windows), list[str]()
    if why_not and sum(map(bool, windows)) < _FAULTY_SHARE * len(windows):
        faults, passing = [], faults  # they spoil only their own beats
    heart_rate = _heart_rate(np.concatenate(times), np.concatenate(in_fault))
    if sum(map(len, times)) < max(FEWEST_BEATS, recording.duration / 3):
        faults.append("Too few beats were found: a very slow rhythm, or no ECG at all.")
    features_of = functools.cache(functools.partial(describe, piece.ecg))
    if not why_not and not faults:
        faults += _swap_warnings(check, features_of(check.features, check.encoder))

    none = pd.DataFrame({"time": [], "label": [], "doubtful": []})
    beats = {task: pd.concat(parts or [none], ignore_index=True) for task, parts in tables.items()}
    findings, skipped = [], {}
    for task, model in chosen.items():
        if task in beats:
            findings.append(_beat_finding(model, beats[task]))
        elif why_not:
            skipped[task] = why_not
        else:
            findings.append(_finding(model, features_of(model.features, model.encoder)))
    if faults:
        for finding in findings:
            finding |= {"uncertainty": 1.0, "refer": True, "reason": "the recording has a fault"}
    warnings = [*faults, *passing, *recording.notes]
    return Interpretation(heart_rate, warnings, findings, skipped, beats.get("beats", none))


def _heart_rate(times: Array, in_fault: Array) -> float | None:
    intervals = np.diff(times)
    sound = ~(in_fault[1:] | in_fault[:-1])
    intervals = intervals[sound] if sound.any() else intervals
    return round(60 / float(intervals.mean()), 1) if len(intervals) else None


def _fault_warnings(windows: list[list[tuple[str, str]]]) -> list[str]:
    counts = Counter(fault for window in windows for fault in dict(window))
    messages = []
    for fault, count in counts.items():
        leads = dict.fromkeys(lead for window in windows for f, lead in window if f == fault)
        extent = f" ({count:,} of {len(windows):,} ten-second stretches)" * (len(windows) > 1)
        messages.append(FAULTS[fault].format(leads=" ".join(leads)) + f"{extent}.")
    return messages


def _swap_warnings(check: Model, rows: Array) -> list[str]:
    chances = dict(zip(check.classes, check.probabilities(rows)[0], strict=True))
    if 1 - chances.pop("in place") < check.threshold:
        return []
    return [f"The {max(chances, key=chances.__getitem__)} electrodes are probably swapped."]


def _finding(model: Model, rows: Array) -> dict[str, Any]:
    if not len(rows):
        return _as_finding(model, None, {}, 1.0, "its features could not be measured")
    p = model.probabilities(rows).mean(axis=0, keepdims=True)
    (label,), (uncertainty,) = model.answers(p)
    reason = "too uncertain" if uncertainty >= model.threshold else ""
    if not model.multilabel:
        if p.sum() < 0.5:
            reason = "it is probably none of these classes"
        p = (p + 1e-12) / (p + 1e-12).sum()
    probabilities = dict(zip(model.classes, p[0], strict=True))
    return _as_finding(model, str(label), probabilities, uncertainty, reason)


def _beat_finding(model: Model, beats: pd.DataFrame) -> dict[str, Any]:
    counts = dict.fromkeys(model.classes, 0) | Counter(beats["label"].tolist())
    n_doubtful = int(beats["doubtful"].sum())
    share = n_doubtful / len(beats) if len(beats) else 1.0
    label = max(counts, key=counts.__getitem__) if len(beats) else None
    shares = {name: count / max(len(beats), 1) for name, count in counts.items()}
    reason = f"{share:.0%} of the beats are doubtful" if share > _DOUBTFUL_SHARE else ""
    finding = _as_finding(model, label, shares, share, reason)
    return finding | {"counts": counts, "doubtful": n_doubtful}


def _as_finding(
    model: Model, label: str | None, probabilities: dict, uncertainty: float, reason: str
) -> dict[str, Any]:
    return {
        "task": model.task,
        "method": model.method,
        "label": label,
        "probabilities": {name: round(float(p), 6) for name, p in probabilities.items()},
        "uncertainty": round(float(uncertainty), 6),
        "refer": bool(reason),
        **({"reason": reason} if reason else {}),
    }
