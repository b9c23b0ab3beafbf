"""A resting twelve-lead ECG: every statement, and the only kind that can be called normal."""

import functools

from ecglib.interpret import alerts, limits, measuring
from ecglib.interpret.examination import Models, Reading, as_finding, examine
from ecglib.interpret.names import RARE_DANGERS
from ecglib.interpret.result import Finding
from ecglib.interpret.statements import WORTH_A_LOOK, as_statements, doubt_of_the_rhythm, present
from ecglib.io.recording import Recording
from ecglib.models.deep.encoder import Encoder
from ecglib.record import Array
from ecglib.trained.inputs import describe, describe_standardised
from ecglib.trained.model import Model


def read(recording: Recording, models: Models) -> Reading:
    """Any fault in it refers every answer."""
    examination = examine(recording, models.of_beats, rhythm=None)
    seen = examination.seen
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

    faults = [*examination.noise, *examination.no_ecg]
    faults = faults or _swap_warnings(probabilities(models.electrodes), models.electrodes.threshold)
    statements = as_statements(models.statements, probabilities(models.statements))
    is_paced = "PACED" in present(statements)
    paced = alerts.spans([0], [recording.duration]) if is_paced else alerts.spans()
    found = examination.rhythm_alerts(paced)
    if not faults:
        found += measuring.alerts_of(examination.measured, recording, present(statements))
    departures = limits.departures(
        examination.measured.usual, examination.heart_rate, recording.sex
    )
    return Reading(
        examination,
        statements,
        found,
        faults,
        departures=[*_rare_dangers(probabilities(models.scp_statements)), *departures],
        rhythm_doubt=doubt_of_the_rhythm(statements, has_a_run=len(seen.spans["suspect"]) > 0),
        findings=[_finding(model, rows_for(model)) for model in models.of_whole_ecgs],
    )


def _swap_warnings(probabilities: dict[str, float], threshold: float) -> list[str]:
    if 1 - probabilities["in place"] < threshold:
        return []
    swap = max(probabilities.keys() - {"in place"}, key=probabilities.__getitem__)
    return [f"The {swap} electrodes are probably swapped."]


def _rare_dangers(probabilities: dict[str, float]) -> list[str]:
    return [
        f"possibly {words} ({probabilities[code]:.0%})"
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
