"""De Chazal's features: the signal itself, sampled at fixed times round each beat."""

from collections.abc import Callable

import numpy as np

from ecglib.cache import cached
from ecglib.datasets.cohort import Cohort
from ecglib.record import ECG, INDEPENDENT_LEADS, Array
from ecglib.signal.beats import detect_beats
from ecglib.signal.filters import band_pass, resample
from ecglib.signal.peaks import Settings

# Seconds from the beat: the QRS complex at 80 Hz, then the T wave at 20 Hz.
SAMPLE_TIMES = np.concatenate([-0.15 + np.arange(24) / 80, 0.15 + np.arange(9) / 20])
_RATE = 400  # a multiple of both
_SEXES = {"male": 0.0, "female": 1.0, None: np.nan}


def sample_beats(signal: Array, beats: Array, fs: float) -> Array:
    """Every lead at ``SAMPLE_TIMES``, as (beats, leads, times). Beats near an end are left out."""
    positions = beats[:, None] + np.rint(SAMPLE_TIMES * fs).astype(int)
    is_whole = (positions[:, 0] >= 0) & (positions[:, -1] < len(signal))
    return signal[positions[is_whole]].transpose(0, 2, 1)


def beat_samples(
    ecg: ECG,
    settings: Settings | None = None,
    band_pass: Callable[[ECG], ECG] = band_pass,
    sample_beats: Callable[[Array, Array, float], Array] = sample_beats,
) -> Array:
    """Filter an ECG, find its beats, and sample each.

    Returns:
        266 features for each beat: 33 samples of each lead, then age and sex (NaN if unknown).
        Beats whose windows touch a gap or an end of the recording are left out.
    """
    filtered = resample(band_pass(ecg.pick(*INDEPENDENT_LEADS)), _RATE)
    samples = sample_beats(filtered.signal, detect_beats(filtered, settings), _RATE)
    rows = samples.reshape(len(samples), int(np.prod(samples.shape[1:])))
    rows = rows[~np.isnan(rows).any(axis=1)]
    person = np.array([ecg.age, _SEXES[ecg.sex]], dtype=float)
    return np.hstack([rows, np.tile(person, (len(rows), 1))]).astype(np.float32)


@cached
def cohort_samples(
    cohort: Cohort, describe: Callable[[ECG], Array] = beat_samples
) -> tuple[Array, Array]:
    """The rows that ``describe`` gives for each beat of a cohort, and each row's record."""
    per_record = cohort.map(describe, "Sampling beats")
    n_beats = [len(rows) for rows in per_record]
    return np.vstack(per_record), np.repeat(cohort.table.index.to_numpy(), n_beats)
