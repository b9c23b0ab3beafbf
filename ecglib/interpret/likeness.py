"""Whether a resting ECG looks like normal ones, and in words where it does not."""

from itertools import pairwise

from ecglib.features.cycles import sample_cycles
from ecglib.features.waveform import RATE
from ecglib.interpret.result import Unusual
from ecglib.models.normal import Oddity
from ecglib.signal.averaging import UnmeasurableError
from ecglib.trained.files import shipped_model_of_normal
from ecglib.trained.scan import Piece

_WORDS = {
    "shape": "the {part} in {lead} is unusual",
    "blocked P wave": "a wave between the beats looks like a second P wave",
    "baseline": "the baseline in {lead} is unsteady",
    "timing": "the beats come unevenly",
    "too few": "too few beats can be compared",
}
_OF_ONE_BEAT = "the {part} in {lead} changes from beat to beat"


def least_normal_place(piece: Piece) -> Unusual | None:
    """None if every ten seconds pass every check of the model of normal."""
    found = [
        (each, start)
        for start, end in pairwise(piece.windows)
        for each in _oddities(piece, start, end)
    ]
    oddest, start = max(found, key=lambda pair: pair[0].score)
    if oddest.score <= 1:
        return None
    reason = _WORDS.get(oddest.check, _OF_ONE_BEAT).format(part=oddest.part, lead=oddest.lead)
    start += piece.offset
    return Unusual(
        reason=reason, leads=[oddest.lead], start=start + oddest.start, end=start + oddest.end
    )


def _oddities(piece: Piece, start: float, end: float) -> list[Oddity]:
    beats = piece.beats[(piece.beats >= start * RATE) & (piece.beats < end * RATE)]
    try:
        cycles = sample_cycles(piece.filtered.crop(start, end), beats - round(start * RATE))
    except UnmeasurableError:
        return [Oddity("too few", 2.0, "", "II", 0, end - start)]
    return shipped_model_of_normal().oddities(cycles)
