from dataclasses import replace

import numpy as np
import pytest

from ecglib import ECG, detect_beats
from ecglib.datasets.simulate import simulate_ecg
from ecglib.evaluation.detection import detection_errors
from ecglib.signal.beats import BeatStream


def mistakes(record, signal=None):
    """Missed and false beats, in the record or in other samples with the same beats."""
    ecg = record.ecg
    if signal is not None:
        signal = signal.reshape(len(signal), -1)
        ecg = ECG(signal, ecg.fs, ecg.leads[: signal.shape[1]])
    return tuple(len(errors) for errors in detection_errors(record, detect_beats(ecg))[1:])


@pytest.mark.parametrize("fs", [100, 128, 199, 250, 360, 500, 1000])
def test_every_rate_finds_every_beat_at_its_peak(fs):
    record = simulate_ecg("NNNNVNNANNNRNN", fs)
    assert mistakes(record) == mistakes(record, record.ecg.lead("II")) == (0, 0)
    assert np.abs(detect_beats(record.ecg) - record.beats).max() < 0.05 * fs


def test_polarity_and_offset_change_nothing():
    ecg = simulate_ecg().ecg.pick("II")
    np.testing.assert_array_equal(
        detect_beats(replace(ecg, signal=3 - ecg.signal)), detect_beats(ecg)
    )


def test_qs_complexes_are_found_at_their_trough():
    record = simulate_ecg(findings={"ASMI": 1.5}, noise=0.005)
    lead = record.ecg.pick("V2")
    assert mistakes(record, lead.signal) == (0, 0)
    assert (lead.signal[detect_beats(lead)] < -0.4).all()


@pytest.mark.parametrize("heart_rate", [40, 60, 90, 120])
def test_tall_t_waves_are_not_beats(heart_rate):
    record = simulate_ecg("N" * 30, 360, heart_rate)
    lead = record.ecg.lead("II")
    offsets = np.arange(len(lead))[:, None] - (record.waves["t_end"].unique() - 30)
    t_waves = 1.5 * lead.max() * np.exp(-0.5 * (offsets / 15) ** 2).sum(axis=1)
    assert mistakes(record, lead + t_waves) == (0, 0)


@pytest.mark.parametrize(("beat", "heart_rate"), [("N", 30), ("N", 140), ("N", 220), ("L", 140)])
def test_slow_fast_and_wide_rhythms(beat, heart_rate):
    assert mistakes(simulate_ecg(beat * 30, 360, heart_rate)) == (0, 0)


@pytest.mark.parametrize("n_beats", [1, 2, 3])
def test_very_few_beats(n_beats):
    assert mistakes(simulate_ecg("N" * n_beats)) == (0, 0)


def test_beats_at_both_edges():
    record = simulate_ecg()
    first, last = record.beats[[0, -1]]
    found = detect_beats(replace(record.ecg, signal=record.ecg.signal[first - 10 : last + 10]))
    np.testing.assert_allclose(found + first - 10, record.beats, atol=15)


@pytest.mark.parametrize("fault", ["flat", "missing", "noise"])
@pytest.mark.parametrize("start", [0, 4000])
def test_one_bad_lead_is_outvoted(fault, start):
    record = simulate_ecg("N" * 25)
    signal = record.ecg.pick("II", "V5").signal.copy()
    noise = np.random.default_rng(0).normal(0, 0.5, len(signal) - start)
    signal[start:, 0] = {"flat": 0, "missing": np.nan, "noise": noise}[fault]
    assert mistakes(record, signal) == (0, 0)


def test_a_gap_hides_its_beats_and_adds_none():
    record = simulate_ecg("N" * 25)
    signal = record.ecg.lead("II").copy()
    start, stop = record.beats[[8, 13]] - 150
    signal[start:stop] = np.nan
    signal[stop:] += 2  # the electrode came back at another level
    assert mistakes(record, signal) == (5, 0)


def test_it_recovers_from_an_artefact_and_a_fall_in_gain():
    record = simulate_ecg("N" * 60)
    signal = record.ecg.lead("II").copy()
    signal[record.beats[10] + np.arange(10)] += 15
    signal[record.beats[20] + 200 :] *= 0.2
    _, missed, false = detection_errors(record, detect_beats(ECG(signal, 500, "II")))
    assert len(missed) <= 4
    assert len(false) <= 1


@pytest.mark.parametrize(
    "signal", [np.zeros(5000), np.full(5000, 1.5), np.full(5000, np.nan), np.zeros(1), np.zeros(0)]
)
def test_a_flat_line_has_no_beats(signal):
    with pytest.warns(UserWarning, match="flat or missing"):
        assert len(detect_beats(ECG(signal, 500, "II"))) == 0


def test_an_hour_of_noise_ends_with_almost_no_beats():
    noise = np.random.default_rng(0).normal(0, 0.2, 3600 * 250)
    assert len(detect_beats(ECG(noise, 250, "II"))) < 60


def test_wrong_units_are_named():
    record = simulate_ecg()
    with pytest.warns(UserWarning, match="µV or ADC counts"):
        assert mistakes(record, 1000 * record.ecg.signal) == (0, 0)
    with pytest.warns(UserWarning, match="in volts"):
        detect_beats(replace(record.ecg, signal=record.ecg.signal / 1000))


def test_too_low_a_rate_is_refused():
    with pytest.raises(ValueError, match="at least 100 Hz"):
        detect_beats(ECG(np.zeros(500), 50, "II"))


@pytest.mark.parametrize("chunk", [1, 7, 360, 5000])
def test_streaming_gives_the_same_beats(chunk):
    ecg = simulate_ecg("NNVNANNN" * 4, 360, noise=0.15).ecg.pick("II", "V1")
    stream = BeatStream(360, 2)
    found = [stream.push(ecg.signal[i : i + chunk]) for i in range(0, len(ecg.signal), chunk)]
    np.testing.assert_array_equal(np.concatenate([*found, stream.finish()]), detect_beats(ecg))
    with pytest.raises(ValueError, match="has finished"):
        stream.push(ecg.signal)


@pytest.mark.parametrize("rate", [200, 250, 300])
def test_rates_up_to_300_a_minute(rate):
    beats = 0.3 + np.arange(60) * 60 / rate
    offsets = np.arange(0, beats[-1] + 0.3, 1 / 250)[:, None] - beats
    signal = (
        np.exp(-((offsets / 0.012) ** 2)) + 0.2 * np.exp(-(((offsets - 0.1) / 0.03) ** 2))
    ).sum(1)
    found = detect_beats(ECG(signal[:, None], 250, ["II"]))
    np.testing.assert_allclose(found / 250, beats, atol=0.02)


@pytest.mark.parametrize("height", [1, 2, 3])
def test_a_t_wave_taller_than_its_complex_is_no_beat(height):
    beats = 0.5 + 0.85 * np.arange(30)
    offsets = np.arange(0, beats[-1] + 0.6, 1 / 250)[:, None] - beats
    waves = np.exp(-((offsets / 0.014) ** 2)) + height * np.exp(-(((offsets - 0.27) / 0.05) ** 2))
    found = detect_beats(ECG(0.6 * waves.sum(axis=1, keepdims=True), 250, ["V3"]))
    np.testing.assert_allclose(found / 250, beats, atol=0.03)
