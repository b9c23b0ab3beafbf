import numpy as np
import pytest

from ecglib.datasets.example import resting_example
from ecglib.datasets.simulate import simulate_ecg
from ecglib.evaluation.disease import long_pr
from ecglib.features.beats import find_beats
from ecglib.features.resting import early_beats, wave_summary
from ecglib.features.waveform import standardise
from ecglib.record import ECG, INDEPENDENT_LEADS


def described(summary, ecg):
    ecg = standardise(ecg.pick(*INDEPENDENT_LEADS))
    return summary(ecg, find_beats(ecg))


def test_the_first_number_is_the_pr_interval():
    ecg = resting_example()
    later = ECG(long_pr(ecg, None, seconds=0.08), ecg.fs, ecg.leads)
    before, after = (np.exp(described(wave_summary, each)[0]) for each in (ecg, later))
    assert after - before == pytest.approx(0.08, abs=0.015)


def test_only_an_early_beat_from_the_ventricles_has_an_odd_complex():
    rows = {
        kind: described(early_beats, simulate_ecg(f"NNNN{kind}NNNN", seed=1).ecg) for kind in "NAV"
    }
    assert max(rows["A"][0], rows["V"][0]) < -1 < rows["N"][0]
    assert rows["V"][4] > rows["A"][4] + 1


@pytest.mark.parametrize("summary", [wave_summary, early_beats])
def test_a_flat_ecg_gives_a_row_of_the_same_length(summary):
    flat = described(summary, ECG(np.zeros((1000, 8)), 100, INDEPENDENT_LEADS))
    assert flat.shape == described(summary, resting_example()).shape and not flat.any()
