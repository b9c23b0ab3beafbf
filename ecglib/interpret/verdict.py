"""From separate answers to one: whatever conflicts is referred, and normal has to be earned."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ecglib.interpret import limits, measuring
from ecglib.interpret.examination import NO_ECG, Reading
from ecglib.interpret.names import (
    ALERTS,
    FAST_FIBRILLATION,
    HAS_FAULT,
    IS_A_CHILD,
    MINOR,
    STATEMENTS,
)
from ecglib.interpret.result import (
    Alert,
    Fibrillation,
    Finding,
    Gravity,
    Interpretation,
    Reason,
    Span,
    Statement,
    Unusual,
)
from ecglib.interpret.statements import SUSPECT_RUN, WORTH_A_LOOK, present
from ecglib.io.person import ADULT
from ecglib.signal.intervals import Intervals

_NOT_RESTING = "only a resting twelve-lead ECG can be called normal"
_UNSURE = "it is not surely normal, though no one finding is likely"
_NORMAL = {"NORM", "NOR"}

Timed = TypeVar("Timed", Span, Alert, Unusual)


def conclude(reading: Reading, padding: float) -> Interpretation:
    """``padding`` is the seconds that were cut from the start of the file."""
    examination = reading.examination
    recording = examination.recording
    is_a_child = recording.age is not None and recording.age < ADULT
    findings = [*examination.findings, *reading.findings]
    fibrillation = None

    def timed(spans: Iterable[Timed]) -> list[Timed]:
        return [_from_the_files_start(span, recording.duration, padding) for span in spans]

    reasons = [] if is_a_child and not reading.skipped else [*reading.departures]
    unusual = None if is_a_child else reading.unusual
    if unusual:
        reasons.append(Reason(Gravity.UNUSUAL, unusual["reason"]))

    if reading.faults or is_a_child:
        reason = HAS_FAULT if reading.faults else IS_A_CHILD
        reasons.append(Reason(Gravity.UNREAD, reason))
        statements = [_referred(statement, reason) for statement in reading.statements]
        findings = [{**finding, "refer": True, "reason": reason} for finding in findings]
        if reading.faults:
            findings = [{**finding, "uncertainty": 1.0} for finding in findings]
    else:
        doubt = "the recording has an alert" if reading.alerts else reading.rhythm_doubt
        not_normal = doubt or (min(reasons).words if reasons else "")
        if doubt == SUSPECT_RUN:
            reasons.append(Reason(Gravity.DANGER, doubt))
        suggested = limits.suggested(examination.measured.usual)
        statements = overruled(reading.statements, reading.alerts, suggested, not_normal)
        if set(present(statements)) - {"NORM"}:
            not_normal = not_normal or "the models disagree"
        # Ordinary beats do not make a rhythm normal.
        findings = [
            _never_normal(f, doubt if f["task"] == "beats" else not_normal) for f in findings
        ]
        if reading.fibrillation:
            episodes = timed(reading.fibrillation["episodes"])
            fibrillation = Fibrillation(share=reading.fibrillation["share"], episodes=episodes)
    if reading.skipped and not reading.faults:
        reasons.append(Reason(Gravity.NOT_CLEARED, _NOT_RESTING))

    priority = _priority(reading.alerts, statements)
    reasons = [] if priority == "normal" else _in_order(reading.alerts, statements, reasons)
    is_measurable = NO_ECG not in reading.faults and not examination.is_paced
    usual = examination.measured.usual if is_measurable else Intervals()
    if "AF" in present(statements) and not reading.skipped:  # a flutter wave is no P wave
        usual = replace(usual, pr_ms=None)
    return Interpretation(
        heart_rate=examination.heart_rate,
        warnings=[*reading.faults, *reading.passing_faults, *recording.notes],
        findings=findings,
        skipped=reading.skipped,
        beats=examination.beats.assign(time=examination.beats["time"] + padding),
        statements=statements,
        alerts=timed(sorted(reading.alerts, key=lambda alert: alert["start"])),
        fibrillation=fibrillation,
        priority=priority,
        measurements=measuring.as_json(usual),
        reasons=[reason.words for reason in reasons],
        gravity=int(reasons[0].gravity if reasons else Gravity.NONE),
        unusual=timed([unusual])[0] if unusual else None,
        duration=round(padding + recording.duration, 2),
        faults={
            kind: timed(Span(start=start, end=end) for start, end in spans.tolist())
            for kind, spans in examination.seen.fault_spans().items()
        },
    )


def overruled(
    statements: Sequence[Statement],
    alerts: Sequence[Alert],
    suggested: Collection[str],
    not_normal: str,
) -> list[Statement]:
    """Refer each statement that a measurement, an alert or another statement speaks against."""
    may_be_paced = any(alert["kind"] == "paced" for alert in alerts) or any(
        s["name"] == "PACED" and s["probability"] >= WORTH_A_LOOK for s in statements
    )
    objections = {(name, "absent"): "a measurement speaks for it" for name in suggested}
    if may_be_paced:  # a pacemaker fires the right ventricle first, which looks like a left block
        objections["LBBB", "present"] = "the rhythm may be paced"
    if not_normal:
        objections["NORM", "present"] = not_normal
    standing = [name for name in present(statements) if (name, "present") not in objections]
    if "NORM" in standing and len(standing) > 1:
        objections |= {(name, "present"): "the models disagree" for name in standing}
    return [_referred(s, objections.get((s["name"], s["decision"]), "")) for s in statements]


def likely_findings(statements: Sequence[Statement]) -> list[Statement]:
    """Those that are present, the gravest first. Then those worth a look, the likeliest first."""
    found = [
        statement
        for statement in statements
        if statement["name"] != "NORM"
        and statement.get("reason") not in (HAS_FAULT, IS_A_CHILD)
        and statement["decision"] != "absent"
        and (statement["decision"] == "present" or statement["probability"] >= WORTH_A_LOOK)
    ]
    ranks = {name: rank for rank, name in enumerate(STATEMENTS)}
    sure = [statement for statement in found if statement["decision"] == "present"]
    unsure = [statement for statement in found if statement["decision"] != "present"]
    sure.sort(key=lambda statement: ranks.get(statement["name"], 0))
    return sure + sorted(unsure, key=lambda statement: -statement["probability"])


def _referred(statement: Statement, reason: str) -> Statement:
    return {**statement, "decision": "refer", "reason": reason} if reason else statement


def _never_normal(finding: Finding, reason: str) -> Finding:
    is_reassuring = finding["task"] == "beats" or _NORMAL & {*str(finding["label"]).split("+")}
    if reason and is_reassuring and not finding["refer"]:
        return {**finding, "refer": True, "reason": reason}
    return finding


def _priority(alerts: Sequence[Alert], statements: Sequence[Statement]) -> str:
    if any(alert["kind"] != "paced" for alert in alerts):
        return "urgent"
    return "normal" if present(statements) == ["NORM"] else "review"


def _in_order(
    alerts: Sequence[Alert], statements: Sequence[Statement], others: Sequence[Reason]
) -> list[Reason]:
    """Every reason why it is not simply normal, once each, the gravest first."""
    kinds = {alert["kind"] for alert in alerts}
    words = {kind: ALERTS[kind] for kind in ALERTS if kind in kinds}
    named = ["PACED"] if "paced" in kinds else []
    if "fast" in kinds and "AF" in present(statements):
        words["fast"] = FAST_FIBRILLATION
        named.append("AF")
    reasons = [Reason(Gravity.FINDING if k == "paced" else Gravity.ALERT, words[k]) for k in words]
    reasons += [_as_reason(s) for s in likely_findings(statements) if s["name"] not in named]
    reasons += dict.fromkeys(others)
    return sorted(reasons, key=lambda reason: reason.gravity) or [
        Reason(Gravity.NOT_CLEARED, _UNSURE)
    ]


def _as_reason(statement: Statement) -> Reason:
    name = statement["name"]
    words = STATEMENTS.get(name, name)
    if statement["decision"] != "present":
        return Reason(Gravity.POSSIBLE, f"possibly {words}")
    if name == "AF":
        return Reason(Gravity.DANGER, words)
    return Reason(Gravity.MINOR_FINDING if name in MINOR else Gravity.FINDING, words)


def _from_the_files_start(span: Timed, duration: float, padding: float) -> Timed:
    start, end = (np.clip([span["start"], span["end"]], 0, duration) + padding).tolist()
    return {**span, "start": round(start, 2), "end": round(end, 2)}  # type: ignore[typeddict-item]
