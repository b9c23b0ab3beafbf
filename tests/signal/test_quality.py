from dataclasses import replace

import numpy as np
import pytest

from ecglib.datasets.simulate import simulate_ecg
from ecglib.features.waveform import standardise
from ecglib.signal.filters import resample
from ecglib.signal.quality import find_faults

ECG = simulate_ecg("N" * 14).ecg.crop(0, 10)
SECONDS = np.arange(5000)[:, None] / 500


def faults(ecg):
    return find_faults(ecg, standardise(ecg))


def with_v2(change):
    signal = ECG.signal.copy()
    signal[:, 7] = change(signal[:, 7])
    return replace(ECG, signal=signal)


@pytest.mark.parametrize("fs", [100, 250, 1000])
@pytest.mark.parametrize(
    ("fault", "change"),
    [
        ("flat", lambda lead: 0 * lead + 0.4),
        ("flat", lambda lead: np.random.default_rng(0).normal(0, 0.004, len(lead))),
        ("gaps", lambda lead: np.where(SECONDS[:, 0] > 8, np.nan, lead)),
        ("noisy", lambda lead: lead + np.random.default_rng(0).normal(0, 0.3, len(lead))),
        ("huge", lambda lead: 20 * lead / np.ptp(lead)),
    ],
)
def test_a_fault_is_found_in_its_own_lead(fault, change, fs):
    found = faults(resample(with_v2(change), fs))
    assert (fault, "V2") in found
    assert {lead for _, lead in found} == {"V2"}


@pytest.mark.parametrize("fs", [100, 500])
def test_clipping(fs):
    lead = resample(ECG.pick("II"), fs)
    assert faults(replace(lead, signal=lead.signal.clip(max=0.35))) == [("clipped", "II")]


def test_drift_slight_hum_and_slight_noise_are_no_faults():
    drift, hum = np.sin(2 * np.pi * 0.2 * SECONDS), 0.1 * np.sin(2 * np.pi * 50 * SECONDS)
    noise = np.random.default_rng(0).normal(0, 0.04, ECG.signal.shape)
    basis = np.array([1, 1, 0, -1, 0.5, 0.5, 1, 1, 1, 1, 1, 1])
    assert faults(replace(ECG, signal=ECG.signal + (drift + hum) * basis + noise)) == []


def test_exchanged_columns_break_einthovens_law():
    swapped = replace(ECG, signal=ECG.signal[:, [0, 2, 1, *range(3, 12)]])
    assert ("inconsistent", "III") in faults(swapped)


def test_a_tenth_of_the_size_is_too_small():
    assert {fault for fault, _ in faults(replace(ECG, signal=ECG.signal / 12))} == {"tiny"}
