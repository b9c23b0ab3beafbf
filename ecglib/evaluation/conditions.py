"""The book's exam: the same test ECGs with faults, with real noise, and with painted diseases."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ecglib.datasets import labels
from ecglib.datasets.cohort import Cohort
from ecglib.datasets.variations import with_noise
from ecglib.evaluation import disease, stress
from ecglib.evaluation.splits import random_subset
from ecglib.record import ECG, Array

FAULTS = {
    "noise": stress.muscle_noise,
    "wander": stress.baseline_wander,
    "swapped arms": stress.swapped_arms,
    "dead lead": stress.dead_lead,
}
DISEASES = {
    "ST elevation": disease.st_elevation,
    "long QT": disease.long_qt,
    "dropped beat": disease.dropped_beat,
}
DECIBELS = (-24, -18, -12, -6, 0)  # of the noise over the signal
_CODES = {"ST elevation": "STE_", "long QT": "LNGQT", "dropped beat": "2AVB"}


def with_faults(ecgs: Cohort, seed: int = 0) -> dict[str, Cohort]:
    """The same ECGs with each of ``FAULTS``."""
    return {name: stress.with_fault(ecgs, fault, seed) for name, fault in FAULTS.items()}


def with_real_noise(
    ecgs: Cohort, noise: ECG, decibels: Sequence[float] = DECIBELS, seed: int = 0
) -> dict[str, Cohort]:
    """The same ECGs with a recording of noise added, at each level over the signal."""
    return {
        f"{level} dB": stress.with_fault(ecgs, partial(_shaken, noise=noise, level=level), seed)
        for level in decibels
    }


def with_diseases(ecgs: Cohort, size: int | None, seed: int = 0) -> dict[str, Cohort]:
    """Some of the ``normal`` ECGs, and the same with each of ``DISEASES``, which are simulated.

    An altered ECG's codes lose NORM, and gain the disease's.
    """
    is_normal = labels.carried(ecgs.table["codes"], "structure")["NOR"]
    normal = random_subset(ecgs.select(is_normal), size, seed)
    sets = {"normal": normal}
    for name, change in DISEASES.items():
        altered = stress.with_fault(normal, change, seed)
        codes = altered.table.filter(["codes", "published codes"]).map(_ill, code=_CODES[name])
        sets[name] = replace(altered, table=altered.table.assign(**codes))
    return sets


def _shaken(ecg: ECG, rng: np.random.Generator, noise: ECG, level: float) -> Array:
    return with_noise(ecg, noise, -level, rng).signal


def _ill(codes: dict[str, float], code: str) -> dict[str, float]:
    return {name: codes[name] for name in codes if name != "NORM"} | {code: 100}
