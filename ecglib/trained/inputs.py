"""The kinds of features that a stored model can ask for. Once released, a kind never changes."""

from itertools import cycle, pairwise

import numpy as np

from ecglib.features import neighbours
from ecglib.features.beats import find_beats, rhythm_summary
from ecglib.features.waveform import RATE, standardise, unit_height
from ecglib.models.deep.encoder import Encoder
from ecglib.record import ECG, INDEPENDENT_LEADS, Array
from ecglib.signal.filters import resample
from ecglib.signal.peaks import FORMAT_1

FEATURES = (
    "network",
    "samples",
    "hermite",
    "measurements",
    "beats",
    "resting",
    "rhythm",
    "context",
)
WITH_ENCODER = ("network", "resting", "rhythm")
PER_BEAT = ("beats", "context")
STRETCH = 30  # seconds of one lead for each answer about its rhythm


def describe(ecg: ECG, features: str, encoder: Encoder | None = None) -> Array:
    """Rows of features for a short ECG, whose answers are to be averaged. Empty if none.

    ``"network"`` is the encoder's outputs and a summary of the rhythm, and ``"resting"`` adds the
    median beat's amplitudes. ``"samples"`` is de Chazal's, with a row per beat. ``"hermite"`` and
    ``"measurements"`` are Linh's and Holst's. Those need twelve leads. ``"rhythm"`` needs one, and
    has a row for each half minute. ``"beats"`` and ``"context"`` label every beat, and come from
    a scan of the recording, not from here.
    """
    if encoder and features == "rhythm":
        ecg = standardise(ecg)
        return rhythm_rows(ecg, find_beats(ecg), encoder)[1]
    ecg = resample(ecg.pick(*INDEPENDENT_LEADS), RATE)  # one rate, whatever it was trained on
    if encoder:
        ecg = standardise(ecg)
        outputs = encoder.features(np.nan_to_num(ecg.signal))
        if features != "resting":
            return np.append(outputs, rhythm_summary(find_beats(ecg, FORMAT_1), RATE))[None]
        beats = find_beats(ecg)
        parts = outputs, neighbours.irregularity(beats), neighbours.beat_summary(ecg, beats)
        return np.concatenate(parts)[None]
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


def rhythm_rows(ecg: ECG, beats: Array, *encoders: Encoder) -> tuple[Array, Array]:
    """The edges in seconds of equal stretches of a standardised ECG, and a row for each.

    A stretch is read in whichever of two leads has the steadier beats there. Several
    encoders take the stretches in turn.
    """
    n_stretches = max(round(ecg.duration / STRETCH), 1)
    edges = np.linspace(0, len(ecg.signal), n_stretches + 1, dtype=int)
    signal, rows = ecg.pick(*dict.fromkeys(neighbours.two_leads(ecg))).signal, []
    for (start, stop), encoder in zip(pairwise(edges), cycle(encoders)):
        inside = beats[(beats >= start) & (beats < stop)] - start
        leads = unit_height(signal[start:stop]).T
        odd = [neighbours.beat_summary(ECG(lead, RATE, "ECG"), inside)[-3:] for lead in leads]
        # The first lead, which shows P waves best, is kept unless it is flat or much noisier.
        best = int(len(odd) > 1 and (odd[1][2] < odd[0][2] - 0.7 or np.ptp(leads[0]) < 0.5))
        parts = encoder.features(leads[best][:, None]), neighbours.irregularity(inside), odd[best]
        rows.append(np.concatenate([*parts, neighbours.p_wave_steadiness(leads[best], inside)]))
    return edges / RATE, np.array(rows)
