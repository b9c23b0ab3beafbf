"""Any recording but a resting twelve-lead ECG: its beats, its alerts and atrial fibrillation."""

from ecglib.interpret import measuring
from ecglib.interpret.examination import DOUBTFUL_SHARE, Models, Reading, examine
from ecglib.interpret.statements import doubt_of_the_rhythm, episodes, fibrillation, present
from ecglib.io.recording import Recording
from ecglib.trained.scan import why_not_resting

_FAULTY_SHARE = 0.1  # a fault in this much of the recording refers everything


def read(recording: Recording, models: Models) -> Reading:
    """A passing fault spoils only its own beats."""
    examination = examine(recording, models.of_beats, models.rhythm)
    seen = examination.seen
    is_passing = sum(map(bool, seen.faults)) < _FAULTY_SHARE * len(seen.faults)
    faults = examination.no_ecg if is_passing else [*examination.noise, *examination.no_ecg]
    statement, burden = fibrillation(seen.stretches, models.rhythm)
    alerts = examination.rhythm_alerts(episodes(seen.stretches, models.rhythm, "PACED"))
    if not faults:
        alerts += measuring.alerts_of(examination.measured, recording, present([statement]))

    # In a long recording, one short run or one doubtful minute says little about the rest.
    is_long = len(seen.stretches) > 1
    unsure = (seen.stretches["AF"] >= (models.rhythm.bounds or {})["AF"][0]).mean()
    is_a_passing_doubt = is_long and statement["decision"] == "refer" and unsure <= DOUBTFUL_SHARE
    has_a_run = len(seen.spans["suspect"]) > 0 and not is_long
    skipped = ["statements", *(model.task for model in models.of_whole_ecgs)]
    return Reading(
        examination,
        [statement],
        alerts,
        faults,
        passing_faults=examination.noise if is_passing else [],
        rhythm_doubt=doubt_of_the_rhythm([] if is_a_passing_doubt else [statement], has_a_run),
        skipped=dict.fromkeys(skipped, why_not_resting(recording)),
        fibrillation=burden,
    )
