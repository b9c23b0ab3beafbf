from dataclasses import replace

import numpy as np
import pytest

from ecglib import ECG, delineate
from ecglib.datasets.simulate import simulate_ecg
from ecglib.evaluation.detection import boundary_errors
from ecglib.signal.averaging import BEFORE, dominant_beat
from ecglib.signal.p_waves import p_boundaries
from ecglib.signal.waves import BOUNDARIES, lead_boundaries


@pytest.mark.parametrize(
    ("beats", "fs", "heart_rate"),
    [
        ("N" * 10, 500, 70),
        ("N" * 10, 100, 70),
        ("N" * 10, 1000, 45),
        ("N" * 20, 500, 140),
        ("L" * 10, 500, 70),
        ("NNNNVNNNNN", 500, 60),
        ("N", 500, 70),
        ("N" * 70, 250, 70),
    ],
)
def test_boundaries_are_near_the_truth(beats, fs, heart_rate):
    record = simulate_ecg(beats, fs, heart_rate, noise=0.01)
    errors = boundary_errors(record, delineate(record.ecg)).query("lead in ['II', 'V2', 'V5']")
    assert errors["error"].notna().all()
    typical = errors["error"].abs().groupby(errors["boundary"]).quantile(0.9)
    assert (typical[BOUNDARIES] < [22, 22, 35]).all()


def test_an_ectopic_beat_keeps_its_own_width():
    waves = delineate(simulate_ecg("NNNNVNNNNN", noise=0.01).ecg).query("lead == 'V2'")
    widths = (waves["qrs_offset"] - waves["qrs_onset"]).to_numpy()
    assert widths[4] > 1.3 * np.median(widths)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_dead_lead_has_no_waves(value):
    ecg = simulate_ecg().ecg
    signal = ecg.signal.copy()
    signal[:, 0] = value
    waves = delineate(replace(ecg, signal=signal)).set_index("lead")[BOUNDARIES]
    assert waves.loc["I"].isna().all(axis=None)
    assert waves.loc["V5"].notna().all(axis=None)


def test_a_t_wave_past_the_end_is_absent():
    record = simulate_ecg()
    last = delineate(record.ecg.crop(0, record.beats[-1] / 500 + 0.15)).iloc[-1]
    assert np.isfinite(last["qrs_offset"])
    assert np.isnan(last["t_end"])


def test_a_paced_complex_starts_after_its_spike():
    record = simulate_ecg("L" * 10, noise=0.005)
    signal, onsets = record.ecg.signal.copy(), record.waves["qrs_onset"].unique()
    signal[np.rint(onsets).astype(int) - 8] += 3
    errors = boundary_errors(record, delineate(replace(record.ecg, signal=signal)))
    assert abs(errors.query("boundary == 'qrs_onset'")["error"].median()) < 8


def test_no_beats_give_an_empty_table():
    with pytest.warns(UserWarning, match="flat"):
        waves = delineate(ECG(np.zeros(5000), 500, "II"))
    assert waves.empty
    assert list(waves) == ["beat", "lead", *BOUNDARIES, "p_onset", "p_offset"]


def test_averaging_removes_noise_and_leaves_out_ectopic_beats():
    average = dominant_beat(simulate_ecg("NNNVNNNNVNNNNNNNNN", noise=0.05).ecg)
    assert set(range(18)) - set(average.members) == {3, 8}
    noise = np.diff(average.ecg.lead("I")[BEFORE + 40 : BEFORE + 90]).std() / np.sqrt(2)
    assert noise < 0.05 / 3


def test_a_p_wave_needs_the_recording_that_was_averaged():
    average = dominant_beat(simulate_ecg("N" * 10).ecg)
    marks = lead_boundaries(average)
    onset, offset = p_boundaries(average, marks)
    assert onset < offset < np.nanmedian(marks[:, 0])
    with pytest.raises(ValueError, match="needs its source"):
        p_boundaries(replace(average, source=None), marks)
