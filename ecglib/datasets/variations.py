"""A stretch of an annotated recording, and an ECG with real noise added."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecglib.datasets.annotated import AnnotatedECG
from ecglib.record import ECG


def excerpt(record: AnnotatedECG, start: float, seconds: float) -> AnnotatedECG:
    """A stretch with its own beats."""
    ecg, first = record.ecg.crop(start, start + seconds), round(start * record.ecg.fs)
    inside = (record.samples >= first) & (record.samples < first + len(ecg.signal))
    unscored = [(begin - first, end - first) for begin, end in record.unscored]
    rhythms = {at - first: name for at, name in record.rhythms.items()}
    beats: dict[str, Any] = {
        "samples": record.samples[inside] - first,
        "symbols": record.symbols[inside],
    }
    return replace(record, ecg=ecg, unscored=unscored, rhythms=rhythms, waves=None, **beats)


def with_noise(ecg: ECG, noise: ECG, decibels: float, rng: np.random.Generator) -> ECG:
    """Each lead with its own stretch of a noise recording added, at this signal-to-noise ratio.

    As in the Noise Stress Test, the signal's power is an eighth of the square of its complexes'
    height. The noise's is its variance about its mean in each second.
    """
    second = round(ecg.fs)
    times = np.arange(len(ecg.signal)) * noise.fs / ecg.fs
    columns = []
    for number, lead in enumerate(ecg.signal.T):
        source = noise.signal[:, number % len(noise.leads)]
        start = rng.uniform(0, len(source))
        added = np.interp((start + times) % (len(source) - 1), np.arange(len(source)), source)
        whole = len(lead) // second * second
        height = np.median(np.ptp(np.nan_to_num(lead[:whole]).reshape(-1, second), axis=1))
        power = added[:whole].reshape(-1, second).var(axis=1).mean()
        scale = np.sqrt(height**2 / 8 / power / 10 ** (decibels / 10))
        columns.append(lead + scale * (added - added.mean()))
    return replace(ecg, signal=np.column_stack(columns))
