"""Real ECGs with the faults of a busy ward added to them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfilt

from ecglib.datasets.cohort import Cohort, store_signals
from ecglib.record import CHEST_LEADS, ECG, TWELVE_LEADS, Array, lead_columns


def muscle_noise(ecg: ECG, rng: np.random.Generator) -> Array:
    """White noise of 0.1 mV at each electrode."""
    return ecg.signal + _as_leads(rng.normal(0, 0.1, (len(ecg.signal), 9)))


def baseline_wander(ecg: ECG, rng: np.random.Generator) -> Array:
    """A swing of 0.5 mV either way at each electrode, at 0.15 to 0.5 Hz."""
    cycles = np.outer(np.arange(len(ecg.signal)) / ecg.fs, rng.uniform(0.15, 0.5, 9))
    return ecg.signal + _as_leads(0.5 * np.sin(2 * np.pi * (cycles + rng.random(9))))


def swapped_arms(ecg: ECG, rng: np.random.Generator) -> Array:
    """The left and right arm electrodes exchanged."""
    order = ["I", "III", "II", "aVL", "aVR", *TWELVE_LEADS[5:]]
    signal = ecg.signal[:, lead_columns(order, ecg.leads)]
    signal[:, 0] *= -1  # lead I is left arm minus right
    return signal


def swapped_limbs(ecg: ECG, rng: np.random.Generator) -> Array:
    """The right arm, left arm and left leg electrodes in any of the five wrong orders."""
    orders = [(1, 0, 2), (2, 1, 0), (0, 2, 1), (1, 2, 0), (2, 0, 1)]
    return _rewired(ecg, [*orders[rng.integers(len(orders))], *range(3, 9)])


def swapped_chest(ecg: ECG, rng: np.random.Generator) -> Array:
    """Any two chest electrodes exchanged."""
    order = np.arange(9)
    pair = 3 + rng.choice(6, 2, replace=False)
    order[pair] = pair[::-1]
    return _rewired(ecg, order.tolist())


def other_filters(ecg: ECG, rng: np.random.Generator) -> Array:
    """A ward monitor's filters: 0.5 to 30 Hz, run forwards only, which bends the ST segment."""
    sections = np.vstack(
        [
            butter(1, 0.5, "highpass", fs=ecg.fs, output="sos"),
            butter(2, 30, fs=ecg.fs, output="sos"),
        ]
    )
    return sosfilt(sections, ecg.signal - ecg.signal[0], axis=0)


def other_gain(ecg: ECG, rng: np.random.Generator) -> Array:
    """An amplifier that is a fifth too weak or too strong."""
    return ecg.signal * rng.choice([0.8, 1.2])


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


def _rewired(ecg: ECG, order: Sequence[int]) -> Array:
    """The twelve leads with the electrodes in another order than RA, LA, LL, V1 to V6."""
    limbs = np.column_stack([np.zeros(len(ecg.signal)), ecg.lead("I"), ecg.lead("II")])
    chest = ecg.pick(*CHEST_LEADS).signal + limbs.mean(axis=1, keepdims=True)
    return _as_leads(np.hstack([limbs, chest])[:, list(order)])


def _as_leads(electrodes: Array) -> Array:
    """The twelve leads from the right arm, left arm, left leg and six chest electrodes."""
    limbs = electrodes[:, :3]
    right, left, leg = electrodes.T[:3]
    centre = limbs.mean(axis=1, keepdims=True)
    bipolar = np.column_stack([left - right, leg - right, leg - left])
    return np.hstack([bipolar, 1.5 * (limbs - centre), electrodes[:, 3:] - centre])
