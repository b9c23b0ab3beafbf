"""The trained pipelines applied to one ECG. For research and teaching: not a medical device."""

from collections.abc import Sequence

from ecglib.interpret import ambulatory, resting, verdict
from ecglib.interpret.examination import Models
from ecglib.interpret.result import Interpretation
from ecglib.io.recording import Recording, UnusableFileError
from ecglib.record import ECG
from ecglib.threads import one_thread
from ecglib.trained.model import Model
from ecglib.trained.scan import why_not_resting

SHORTEST = 2  # seconds


@one_thread()
def interpret(source: ECG | Recording, models: Sequence[Model] = ()) -> Interpretation:
    """Check the recording, and answer every question that applies to it.

    Args:
        source: An ECG, or an open recording, which is read five minutes at a time.
        models: Your own. They add to the shipped ones, and replace any of the same task.
    """
    whole = Recording.of(source) if isinstance(source, ECG) else source
    recording, padding = whole.without_padding()
    if recording.duration < SHORTEST:
        raise UnusableFileError(
            f"it lasts {recording.duration:.2g} s, and at least {SHORTEST} s are needed"
        )
    path = ambulatory if why_not_resting(recording) else resting
    return verdict.conclude(path.read(recording, Models.with_own(models)), padding)
