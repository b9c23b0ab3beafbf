"""The trained pipelines applied to one ECG. For research and teaching: not a medical device."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ecglib.features.beats import FEWEST_BEATS
from ecglib.interpret import limits, measuring, verdict
from ecglib.interpret.alerts import KINDS, joined, spans
from ecglib.interpret.statements import as_statements, episodes, fibrillation
from ecglib.interpret.survey import Survey, name_beats, survey
from ecglib.interpret.verdict import HAS_FAULT, IS_A_CHILD
from ecglib.io.recording import Recording
from ecglib.models.deep.encoder import Encoder
from ecglib.record import ECG, Array
from ecglib.signal.intervals import Intervals
from ecglib.signal.quality import FAULTS
from ecglib.threads import one_thread
from ecglib.trained.files import SHIPPED, shipped
from ecglib.trained.inputs import PER_BEAT, describe_standardised
from ecglib.trained.model import Model, describe
from ecglib.trained.scan import why_not_resting

SHORTEST = 2  # seconds
_FAULTY_SHARE = 0.1  # of a Holter recording: a fault in this much of it refers everything
_DOUBTFUL_SHARE = 0.2  # of the beats
_SUSPECT_RUN = "a run of fast beats may be ventricular"
_NO_ECG = "The signal is too smooth for an ECG. It may be a pulse wave or a pressure."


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
        statements: Each has a ``name``, a ``probability``, and the ``decision`` present, absent
            or refer.
        alerts: Each has a ``kind``, and a ``start`` and an ``end`` in seconds.
        fibrillation: AF's ``share`` of the time and its ``episodes``, where they were looked for.
        priority: ``urgent`` with any alert but ``paced``, ``normal`` if it is safely so, and
            otherwise ``review``.
        measurements: ``pr_ms``, ``qrs_ms``, ``qt_ms``, ``qtc_ms``, ``axis_deg``, and ``st_mv`` for
            each lead. What cannot be measured is None.
        reasons: Why it is not normal, the most pressing first.
        faults: For each kind of fault, the ``start`` and ``end`` of each stretch that has it.
    """

    heart_rate: float | None
    warnings: list[str]
    findings: list[dict[str, Any]]
    skipped: dict[str, str]
    beats: pd.DataFrame = field(repr=False)
    statements: list[dict[str, Any]] = field(default_factory=list)
    alerts: list[dict[str, Any]] = field(default_factory=list)
    fibrillation: dict[str, Any] | None = None
    priority: str = "review"
    measurements: dict[str, Any] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    faults: dict[str, list[dict[str, float]]] = field(default_factory=dict, repr=False)

    def as_json(self) -> dict[str, Any]:
        """Everything but the table of beats and the times of the faults."""
        shown = {k: v for k, v in vars(self).items() if k not in ("beats", "faults")}
        return {"priority": self.priority, **shown}


@one_thread()
def interpret(source: ECG | Recording, models: Sequence[Model] = ()) -> Interpretation:
    """Check the recording, and answer every task that applies to it.

    Args:
        source: An ECG, or an open recording, which is read five minutes at a time.
        models: Your own. They add to the shipped ones, and replace any of the same task.

    Returns:
        What was found.
    """
    whole = Recording.of(source) if isinstance(source, ECG) else source
    recording, padding = whole.without_padding()
    if recording.duration < SHORTEST:
        raise ValueError(
            f"it lasts {recording.duration:.2g} s, and at least {SHORTEST} s are needed"
        )
    own = {model.task: model for model in models}
    chosen = {task: own.get(task) or shipped(task) for task in SHIPPED} | own
    check = chosen.pop("electrodes")
    stated = chosen.pop("statements")
    detailed = chosen.pop("scp_statements")
    rhythm = chosen.pop("rhythm")
    why_not = why_not_resting(recording)
    # The alerts rest on the shipped beat classes, whatever a model of your own calls the beats.
    seen = survey(recording, shipped("beats"), rhythm if why_not else None)
    features_of = functools.cache(functools.partial(_features, seen))
    faults, passing = _faults(seen, recording.duration, is_resting=not why_not)
    measured = measuring.measure_recording(recording, seen)
    if measured.is_smooth and not len(seen.spans["ventricular_run"]):
        faults.append(_NO_ECG)
    if not why_not and not faults:
        faults += _swap_warnings(check, features_of(check.features, check.encoder))

    findings, skipped, beats = [], {}, {}
    for task, model in chosen.items():
        if model.features in PER_BEAT:
            beats[task] = seen.beats if model is shipped("beats") else name_beats(recording, model)
            findings.append(_beat_finding(model, beats[task]))
        elif why_not:
            skipped[task] = why_not
        else:
            findings.append(_finding(model, features_of(model.features, model.encoder)))
    dangers = []
    if why_not:
        statement, burden = fibrillation(seen.stretches, rhythm)
        statements, paced = [statement], episodes(seen.stretches, rhythm, "PACED")
    else:
        p = stated.probabilities(features_of(stated.features, stated.encoder)).mean(axis=0)
        statements, burden = as_statements(stated, p), None
        p = detailed.probabilities(features_of(detailed.features, detailed.encoder)).mean(axis=0)
        dangers = verdict.rare_dangers(dict(zip(detailed.classes, p, strict=True)))
        is_paced = any(s["name"] == "PACED" and s["decision"] == "present" for s in statements)
        paced = np.array([[0, recording.duration]] * is_paced).reshape(-1, 2)

    alerts = _alerts(seen, paced)
    if not faults:
        present = [s["name"] for s in statements if s["decision"] == "present"]
        alerts += measuring.alerts_of(measured, recording, present)
    is_a_child = recording.age is not None and recording.age < limits.ADULT
    named = beats.get("beats", seen.beats)
    result = Interpretation(
        heart_rate=round(60 / float(seen.intervals.mean()), 1) if len(seen.intervals) else None,
        warnings=[*faults, *passing, *recording.notes],
        findings=findings,
        skipped=skipped,
        beats=named.assign(time=named["time"] + padding) if padding else named,
        statements=statements,
        alerts=_timed(sorted(alerts, key=lambda a: a["start"]), recording.duration, padding),
        fibrillation=None if faults or is_a_child else burden,
        measurements=measuring.as_json(Intervals() if _NO_ECG in faults else measured.usual),
        faults={
            k: _timed(_as_spans(v), recording.duration, padding)
            for k, v in seen.fault_spans.items()
        },
    )
    if burden:
        burden["episodes"] = _timed(burden["episodes"], recording.duration, padding)
    if faults:
        for finding in findings:
            finding["uncertainty"] = 1.0
    if faults or is_a_child:
        certain = [HAS_FAULT if faults else IS_A_CHILD]
        verdict.refer_everything(findings, statements, certain[0])
    else:
        verdict.never_absent(statements, limits.suggested(measured.usual))
        verdict.doubt_a_block_if_paced(statements, alerts)
        departures = limits.departures(measured.usual, result.heart_rate, recording.sex)
        certain = _settle(result, seen, rhythm, [] if why_not else [*dangers, *departures])
    priority = verdict.priority(result.alerts, statements)
    if why_not and not faults:
        certain.append("only a resting twelve-lead ECG can be called normal")
    reasons = [] if priority == "normal" else verdict.reasons(result.alerts, certain, statements)
    return replace(result, priority=priority, reasons=reasons)


def _settle(
    result: Interpretation, seen: Survey, rhythm: Model, departures: list[str]
) -> list[str]:
    """Refer every answer that something else speaks against. Gives what was measured or seen."""
    answers = result.findings, result.statements
    rhythm_reason = _why_not_normal(result, seen, rhythm)
    if rhythm_reason:
        verdict.never_normal(*answers, rhythm_reason, beats_too=True)
    if departures:
        verdict.never_normal(*answers, departures[0], beats_too=False)
    verdict.reconcile(*answers)
    return [_SUSPECT_RUN, *departures] if rhythm_reason == _SUSPECT_RUN else departures


def _alerts(seen: Survey, paced: Array) -> list[dict[str, Any]]:
    found = seen.spans | {"paced": joined(np.vstack([seen.spans["paced"], paced]))}
    if not len(seen.beats):  # with no beat at all, silence is no pause
        found["pause"] = spans()
    return [{"kind": kind, **span} for kind in KINDS for span in _as_spans(found[kind])]


def _as_spans(rows: Array) -> list[dict[str, Any]]:
    return [{"start": start, "end": end} for start, end in rows.tolist()]


def _timed(found: list[dict[str, Any]], duration: float, padding: float) -> list[dict[str, Any]]:
    """In seconds from the start of the file, which may begin with padding."""
    return [
        span
        | {
            end: round(float(np.clip(span[end], 0, duration)) + padding, 2)
            for end in ("start", "end")
        }
        for span in found
    ]


def _why_not_normal(result: Interpretation, seen: Survey, rhythm: Model) -> str:
    fibrillating = next((s["decision"] for s in result.statements if s["name"] == "AF"), "absent")
    is_long = len(seen.stretches) > 1
    if result.alerts:
        return "the recording has an alert"
    if len(seen.spans["suspect"]) and not is_long:
        return _SUSPECT_RUN
    if fibrillating == "present":
        return "the rhythm is atrial fibrillation or flutter"
    # In a long recording, a doubtful minute says little about the rest.
    unsure = (seen.stretches["AF"] >= (rhythm.bounds or {})["AF"][0]).mean() if is_long else 1.0
    if fibrillating == "refer" and unsure > _DOUBTFUL_SHARE:
        return "the rhythm may be atrial fibrillation or flutter"
    return ""


def _features(seen: Survey, kind: str, encoder: Encoder | None) -> Array:
    """The survey has filtered the recording already, as the networks need it."""
    if encoder:
        return describe_standardised(seen.filtered, kind, encoder)
    return describe(seen.ecg, kind)


def _faults(seen: Survey, duration: float, is_resting: bool) -> tuple[list[str], list[str]]:
    """Warnings of faults that refer everything, and of those that spoil only their own beats."""
    faults, passing = _fault_warnings(seen.faults), list[str]()
    if not is_resting and sum(map(bool, seen.faults)) < _FAULTY_SHARE * len(seen.faults):
        faults, passing = [], faults
    if len(seen.beats) < max(FEWEST_BEATS, duration / 3):
        faults.append("Too few beats were found: a very slow rhythm, or no ECG at all.")
    return faults, passing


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
