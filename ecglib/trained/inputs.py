"""The kinds of features that a stored model can ask for. Once released, a kind never changes."""

import numpy as np

from ecglib.features.beats import find_beats, rhythm_summary
from ecglib.features.resting import early_beats, wave_summary
from ecglib.features.rhythm import beat_summary, irregularity
from ecglib.features.waveform import RATE, standardise
from ecglib.models.deep.encoder import Encoder
from ecglib.record import ECG, INDEPENDENT_LEADS, Array, zero_gaps
from ecglib.signal.filters import resample
from ecglib.signal.peaks import FORMAT_1
from ecglib.trained.rhythm import rhythm_rows

FEATURES = (
    "network",
    "samples",
    "hermite",
    "measurements",
    "beats",
    "resting",
    "rhythm",
    "context",
    "measured",
)
WITH_ENCODER = ("network", "resting", "rhythm", "measured")
PER_BEAT = ("beats", "context")


def describe(ecg: ECG, features: str, encoder: Encoder | None = None) -> Array:
    """Rows of features for a short ECG, whose answers are to be averaged. Empty if none.

    ``"network"`` is the encoder's outputs and a summary of the rhythm, and ``"resting"`` adds the
    median beat's amplitudes. ``"measured"`` adds to that the intervals, the waves of each lead and
    the earliest beats. ``"samples"`` is de Chazal's, with a row per beat. ``"hermite"`` and
    ``"measurements"`` are Linh's and Holst's. Those need twelve leads. ``"rhythm"`` needs one, and
    has a row for each half minute. ``"beats"`` and ``"context"`` label every beat, and come from a
    scan of the recording, not from here.
    """
    if encoder:
        return describe_standardised(standardise(ecg), features, encoder)
    ecg = resample(ecg.pick(*INDEPENDENT_LEADS), RATE)  # one rate, whatever it was trained on
    # The shipped models need none of these, and should start quickly.
    from ecglib.features.samples import beat_samples
    from ecglib.features.summaries import hermite_summary, measurement_summary
    from ecglib.signal.averaging import UnmeasurableError, dominant_beat

    if features == "samples":
        return beat_samples(ecg, FORMAT_1)
    summary = hermite_summary if features == "hermite" else measurement_summary
    try:
        rows = summary(dominant_beat(ecg, FORMAT_1))[None]
    except UnmeasurableError:
        return np.empty((0, 0))
    return rows[np.isfinite(rows).all(axis=1)]


def describe_standardised(ecg: ECG, features: str, encoder: Encoder) -> Array:
    """As :func:`describe`, for the kinds with an encoder and an ECG that is filtered already."""
    if features == "rhythm":
        return rhythm_rows(ecg, find_beats(ecg), encoder)[1]
    ecg = ecg.pick(*INDEPENDENT_LEADS)
    outputs = encoder.features(zero_gaps(ecg.signal))
    if features == "network":
        return np.append(outputs, rhythm_summary(find_beats(ecg, FORMAT_1), RATE))[None]
    beats = find_beats(ecg)
    parts = [outputs, irregularity(beats), beat_summary(ecg, beats)]
    if features == "measured":
        parts += [wave_summary(ecg, beats), early_beats(ecg, beats)]
    return np.concatenate(parts)[None]
