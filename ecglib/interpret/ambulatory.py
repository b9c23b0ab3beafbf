"""Any recording but a resting twelve-lead ECG: its beats, its alerts and atrial fibrillation."""

from ecglib.interpret import alerts, measuring
from ecglib.interpret.examination import DOUBTFUL_SHARE, Models, Reading, examine
from ecglib.interpret.names import BEATS, HAS_FAULT
from ecglib.interpret.result import Finding, Gravity, Reason
from ecglib.interpret.statements import doubt_of_the_rhythm, episodes, fibrillation, present
from ecglib.interpret.survey import survey
from ecglib.io.recording import Recording
from ecglib.trained.files import shipped
from ecglib.trained.scan import why_not_resting

_FAULTY_SHARE = 0.1  # with faults in this much of the recording, nothing can be ruled out
_SOME_BEATS = 0.01  # of them all, from which a kind of beat is named as a reason
_MANY_BEATS = 0.1


def read(recording: Recording, models: Models) -> Reading:
    """A fault spoils only its own leads and stretches."""
    seen = survey(recording, shipped("beats"), models.rhythm)
    paced = episodes(seen.stretches, models.rhythm, "PACED")
    irregular = seen.stretches.loc[seen.stretches["AF"] > 0.5, ["start", "end"]].to_numpy(float)
    examination = examine(recording, seen, models.of_beats, paced, alerts.joined(irregular))
    statement, burden = fibrillation(seen.stretches, models.rhythm)
    found = [*examination.alerts]
    if not examination.no_ecg:
        found += measuring.alerts_of(examination.measured, recording, present([statement]))
    is_spoilt = bool(examination.no_ecg) or seen.stretches["faulty"].mean() > 0.5
    has_faults = sum(map(bool, seen.faults)) >= _FAULTY_SHARE * len(seen.faults)

    # In a long recording, one short run or one doubtful minute says little about the rest.
    is_long = len(seen.stretches) > 1
    unsure = (seen.stretches["AF"] >= (models.rhythm.bounds or {})["AF"][0]).mean()
    is_a_passing_doubt = is_long and statement["decision"] == "refer" and unsure <= DOUBTFUL_SHARE
    has_a_run = len(seen.spans["suspect"]) > 0 and not is_long
    doubt = doubt_of_the_rhythm([] if is_a_passing_doubt else [statement], has_a_run)
    departures = [r for f in examination.findings if f["task"] == "beats" for r in _odd_beats(f)]
    if has_faults:
        doubt = HAS_FAULT
        departures.append(Reason(Gravity.UNREAD, HAS_FAULT))
        if statement["decision"] == "absent":
            statement = {**statement, "decision": "refer", "reason": HAS_FAULT}
    skipped = ["statements", *(model.task for model in models.of_whole_ecgs)]
    return Reading(
        examination,
        [statement],
        found,
        faults=[*examination.noise, *examination.no_ecg] if is_spoilt else [],
        passing_faults=[] if is_spoilt else examination.noise,
        departures=departures,
        rhythm_doubt=doubt,
        skipped=dict.fromkeys(skipped, why_not_resting(recording)),
        fibrillation=burden,
    )


def _odd_beats(finding: Finding) -> list[Reason]:
    """Each kind but the ordinary one, the commonest first."""
    total = sum(finding["counts"].values())
    return [
        Reason(
            Gravity.MINOR_FINDING if count < _MANY_BEATS * total else Gravity.FINDING,
            f"{count:,} of {total:,} beats {BEATS[kind]}",
        )
        for kind, count in sorted(finding["sure"].items(), key=lambda item: -item[1])
        if kind in BEATS and kind != "N" and count >= _SOME_BEATS * total
    ]
