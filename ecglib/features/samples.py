"""De Chazal's features: the signal itself, sampled at fixed times round each beat."""

import numpy as np

from ecglib.cache import cached
from ecglib.datasets.cohort import Cohort
from ecglib.record import ECG, INDEPENDENT_LEADS, Array
from ecglib.signal.beats import detect_beats
from ecglib.signal.filters import band_pass, resample
from ecglib.signal.peaks import Settings

# Seconds from the beat: the QRS complex at 80 Hz, then the T wave at 20 Hz.
SAMPLE_TIMES = np.concatenate([-0.15 + np.arange(24) / 80, 0.15 + np.arange(9) / 20])
N_FEATURES = len(INDEPENDENT_LEADS) * len(SAMPLE_TIMES) + 2
_RATE = 400  # a multiple of both


def beat_samples(ecg: ECG, settings: Settings | None = None) -> Array:
    """266 features per beat: 33 samples of each of eight leads, then age and sex (NaN if unknown).

    Beats whose windows touch a gap or the end of the recording are left out.
    """
    filtered = resample(band_pass(ecg.pick(*INDEPENDENT_LEADS)), _RATE)
    positions = detect_beats(filtered, settings)[:, None] + np.rint(SAMPLE_TIMES * _RATE).astype(
        int
    )
    positions = positions[(positions[:, 0] >= 0) & (positions[:, -1] < len(filtered.signal))]
    samples = filtered.signal[positions].transpose(0, 2, 1).reshape(len(positions), N_FEATURES - 2)
    samples = samples[~np.isnan(samples).any(axis=1)]
    person = np.array([ecg.age, {"male": 0, "female": 1, None: None}[ecg.sex]], dtype=float)
    return np.hstack([samples, np.tile(person, (len(samples), 1))]).astype(np.float32)


@cached
def cohort_samples(cohort: Cohort) -> tuple[Array, Array]:
    """The features of every beat, and for each the index entry of its record."""
    per_record = cohort.map(beat_samples, "Sampling beats")
    return np.vstack(per_record), np.repeat(
        cohort.table.index.to_numpy(), list(map(len, per_record))
    )
