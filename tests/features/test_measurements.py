from dataclasses import replace

import numpy as np
import pytest

from ecglib.datasets.cohort import store_signals
from ecglib.datasets.simulate import simulate_ecg, simulate_ptbxl
from ecglib.features.measurements import find_qrs_waves, measure, measure_cohort
from ecglib.signal.averaging import dominant_beat


def complex_of(*waves):
    """Triangles of (mV, ms) at 500 Hz."""
    triangles = [size * np.bartlett(ms // 2 + 1)[:-1] for size, ms in waves]
    return np.concatenate([[0, 0], *triangles, [0, 0]])


@pytest.mark.parametrize(
    ("waves", "expected"),
    [
        ([(-0.2, 24), (1, 40), (-0.4, 32)], [0.2, 1, 0.4, 24, 40]),
        ([(-1, 80)], [1, 0, 0, 80, 0]),  # QS
        ([(1, 80)], [0, 1, 0, 0, 80]),  # pure R
        ([(0.3, 28), (-1, 48), (0.8, 40)], [0, 0.3, 1, 0, 28]),  # rSR'
        ([(-0.015, 20), (1, 40)], [0, 1, 0, 0, 40]),  # too small for a Q
        ([(-0.3, 4), (1, 40)], [0, 1, 0, 0, 40]),  # too short for a Q
        ([(-0.5, 32), (0.01, 8), (-0.8, 40)], [0.8, 0, 0, 80, 0]),  # a notch is no R
        ([], [0, 0, 0, 0, 0]),
    ],
)
def test_waves_follow_the_cse_conventions(waves, expected):
    q, r, s = find_qrs_waves(complex_of(*waves))
    found = [q.size, r.size, s.size, q.duration, r.duration]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_an_infarct_turns_the_r_wave_into_a_q_whatever_the_offset():
    normal, infarct = (simulate_ecg(findings={"ASMI": s}, noise=0.005).ecg for s in (0, 1.5))
    before, after = (measure(dominant_beat(ecg), ["V2"]).loc["V2"] for ecg in (normal, infarct))
    assert before["Q mV"] == 0 < before["R mV"]
    assert after["Q ms"] > 40
    raised = measure(dominant_beat(replace(normal, signal=normal.signal + 2)), ["V2"])
    np.testing.assert_allclose(raised.loc["V2"], before, atol=0.01)


@pytest.mark.filterwarnings("ignore:No beats")
def test_unmeasurable_records_keep_their_row_and_give_a_reason():
    cohort = simulate_ptbxl(3)
    signals = cohort.signals()
    signals[1], signals[2, :, 7] = 0, 0
    table = measure_cohort(replace(cohort, store=store_signals("faulty", signals)), ["V2"])
    assert table["problem"].tolist() == ["", "no beats found", "no whole QRS complex in V2"]
    assert table["V2 R mV"].isna().tolist() == [False, True, True]
