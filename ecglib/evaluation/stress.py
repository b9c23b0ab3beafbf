"""Real ECGs with the faults of a busy ward added to them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecglib.datasets.cohort import Cohort, store_signals
from ecglib.record import ECG, TWELVE_LEADS, Array, lead_columns


def muscle_noise(ecg: ECG, rng: np.random.Generator) -> Array:
    """White noise of 0.1 mV at each electrode."""
    return ecg.signal + as_leads(rng.normal(0, 0.1, (len(ecg.signal), 9)))


def baseline_wander(ecg: ECG, rng: np.random.Generator) -> Array:
    """A swing of 0.5 mV either way at each electrode, at 0.15 to 0.5 Hz."""
    cycles = np.outer(np.arange(len(ecg.signal)) / ecg.fs, rng.uniform(0.15, 0.5, 9))
    return ecg.signal + as_leads(0.5 * np.sin(2 * np.pi * (cycles + rng.random(9))))


def swapped_arms(ecg: ECG, rng: np.random.Generator) -> Array:
    """The left and right arm electrodes exchanged."""
    order = ["I", "III", "II", "aVL", "aVR", *TWELVE_LEADS[5:]]
    signal = ecg.signal[:, lead_columns(order, ecg.leads)]
    signal[:, 0] *= -1  # lead I is left arm minus right
    return signal


def dead_lead(ecg: ECG, rng: np.random.Generator) -> Array:
    """V2 flat."""
    signal = ecg.signal.copy()
    signal[:, np.isin(ecg.leads, "V2")] = 0
    return signal


def with_fault(
    cohort: Cohort, fault: Callable[[ECG, np.random.Generator], Array], seed: int = 0
) -> Cohort:
    """The same records, each with the signal that ``fault(ecg, rng)`` gives it."""
    rng = np.random.default_rng(seed)
    store = store_signals([cohort, fault, seed], (fault(ecg, rng) for ecg in cohort))
    return replace(cohort, table=cohort.table.assign(row=range(len(cohort))), store=store)


def as_leads(electrodes: Array) -> Array:
    """The twelve leads from the right arm, left arm, left leg and six chest electrodes."""
    limbs = electrodes[:, :3]
    right, left, leg = electrodes.T[:3]
    centre = limbs.mean(axis=1, keepdims=True)
    bipolar = np.column_stack([left - right, leg - right, leg - left])
    return np.hstack([bipolar, 1.5 * (limbs - centre), electrodes[:, 3:] - centre])
