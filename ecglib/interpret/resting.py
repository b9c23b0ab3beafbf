"""A resting twelve-lead ECG: every statement, and the only kind that can be called normal."""

import functools

from ecglib.interpret import alerts, limits, measuring
from ecglib.interpret.examination import Examination, Models, Reading, as_finding, examine
from ecglib.interpret.likeness import least_normal_place
from ecglib.interpret.names import RARE_DANGERS
from ecglib.interpret.result import Alert, Finding, Gravity, Reason
from ecglib.interpret.statements import WORTH_A_LOOK, as_statements, doubt_of_the_rhythm, present
from ecglib.interpret.survey import survey
from ecglib.io.recording import Recording
from ecglib.models.deep.encoder import Encoder
from ecglib.record import Array
from ecglib.trained.files import shipped
from ecglib.trained.inputs import describe, describe_standardised
from ecglib.trained.model import Model

_LONGEST_PR = 300  # ms: past this, a P wave may stand before the beats by chance
_FEW_LEADS = 3  # with more that are faulty, the networks take noise for an infarct
_SLOW = 65  # beats a minute


def read(recording: Recording, models: Models) -> Reading:
    """A fault refers the networks' answers, which rest on every lead. Alerts are still raised."""
    # The alerts rest on the shipped beat classes, whatever a model of your own calls the beats.
    seen = survey(recording, shipped("beats"), rhythm=None)
    piece = seen.only_piece
    assert piece  # a resting ECG is that short

    @functools.cache
    def features(kind: str, encoder: Encoder | None) -> Array:
        if encoder:  # the survey has filtered the recording already, as the networks need it
            return describe_standardised(piece.filtered, kind, encoder)
        return describe(piece.ecg, kind)

    def rows_for(model: Model) -> Array:
        return features(model.features, model.encoder)

    def probabilities(model: Model) -> dict[str, float]:
        values = model.probabilities(rows_for(model)).mean(axis=0)
        return dict(zip(model.classes, values, strict=True))

    def throughout(is_so: bool) -> Array:
        return alerts.spans([0], [recording.duration]) if is_so else alerts.spans()

    stated = probabilities(models.statements)
    statements = as_statements(models.statements, stated)
    paced = throughout("PACED" in present(statements))
    is_fibrillating = stated.get("AF", 0) > 0.5
    examination = examine(recording, seen, models.of_beats, paced, throughout(is_fibrillating))
    faults = [*examination.noise, *examination.no_ecg]
    faults = faults or _swap_warnings(probabilities(models.electrodes), models.electrodes.threshold)

    coded = probabilities(models.scp_statements)
    _, suspect_above = (models.scp_statements.bounds or {}).get("ACUTE", (0, WORTH_A_LOOK))
    is_mostly_sound = len({lead for each in seen.faults for _, lead in each}) <= _FEW_LEADS
    kinds = {
        "suspected_infarct": is_mostly_sound and coded.get("ACUTE", 0) > suspect_above,
        "av_block": not is_fibrillating and _is_slow_and_unled(examination, stated),
    }
    found = [*examination.alerts]
    if not examination.no_ecg:
        found += measuring.alerts_of(examination.measured, recording, present(statements))
        found += [Alert(kind=k, start=0.0, end=recording.duration) for k in kinds if kinds[k]]

    departures = [] if faults else _rare_dangers(coded)
    if not examination.is_paced and not examination.no_ecg:
        usual = examination.measured.usual
        departures += limits.departures(usual, examination.heart_rate, recording.sex)
    return Reading(
        examination,
        statements,
        found,
        faults,
        departures=departures,
        unusual=None if faults else least_normal_place(piece),
        rhythm_doubt=doubt_of_the_rhythm(statements, has_a_run=len(seen.spans["suspect"]) > 0),
        findings=[_finding(model, rows_for(model)) for model in models.of_whole_ecgs],
    )


def _is_slow_and_unled(examination: Examination, stated: dict[str, float]) -> bool:
    """As in complete block, which is too rare for a network to learn.

    A normal ECG may also have too faint a P wave to measure, so the network must doubt that it is.
    """
    usual, rate = examination.measured.usual, examination.heart_rate
    is_unled = usual.qrs_ms is not None and (usual.pr_ms is None or usual.pr_ms > _LONGEST_PR)
    is_slow = rate is not None and rate < _SLOW and not examination.is_paced
    return is_unled and is_slow and stated.get("NORM", 0) < 0.5


def _swap_warnings(probabilities: dict[str, float], threshold: float) -> list[str]:
    if 1 - probabilities["in place"] < threshold:
        return []
    swap = max(probabilities.keys() - {"in place"}, key=probabilities.__getitem__)
    return [f"The {swap} electrodes are probably swapped."]


def _rare_dangers(probabilities: dict[str, float]) -> list[Reason]:
    return [
        Reason(Gravity.DANGER, f"possibly {words} ({probabilities[code]:.0%})")
        for code, words in RARE_DANGERS.items()
        if probabilities.get(code, 0) >= WORTH_A_LOOK
    ]


def _finding(model: Model, rows: Array) -> Finding:
    if not len(rows):
        return as_finding(model, None, {}, 1.0, "its features could not be measured")
    p = model.probabilities(rows).mean(axis=0, keepdims=True)
    (label,), (uncertainty,) = model.answers(p)
    reason = "too uncertain" if uncertainty >= model.threshold else ""
    if not model.multilabel:
        if p.sum() < 0.5:
            reason = "it is probably none of these classes"
        p = (p + 1e-12) / (p + 1e-12).sum()
    probabilities = dict(zip(model.classes, p[0], strict=True))
    return as_finding(model, str(label), probabilities, uncertainty, reason)
