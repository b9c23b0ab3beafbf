"""Each alert on a simulated ECG that has it, and on a near miss that does not."""

from dataclasses import replace

import numpy as np
import pytest

from ecglib import ECG
from ecglib.datasets.simulate import simulate_ecg
from ecglib.interpret import alerts, interpret

FS = 250
SINUS = simulate_ecg("N" * 36, FS, 60, noise=0.01).ecg.pick("II", "V1").crop(0, 30)
BETWEEN = simulate_ecg("N" * 36, FS, 60, noise=0.01).beats[9] + FS // 2
RNG = np.random.default_rng(0)


def interrupted(by):
    signal = np.vstack([SINUS.signal[:BETWEEN], by, SINUS.signal[BETWEEN:]])
    return replace(SINUS, signal=signal)


def quiet(seconds):
    return SINUS.signal[BETWEEN] + RNG.normal(0, 0.01, (round(seconds * FS), 2))


def only_alert(ecg, kind):
    result = interpret(ecg)
    assert {alert["kind"] for alert in result.alerts} == {kind}
    assert result.findings[0]["refer"]
    return result.alerts[0]


def test_an_ordinary_rhythm_has_no_alert_and_is_accepted():
    result = interpret(SINUS)
    assert (result.alerts, result.findings[0]["refer"]) == ([], False)


def test_a_pause_runs_from_beat_to_beat():
    alert = only_alert(interrupted(quiet(3)), "pause")
    assert alert["start"] == pytest.approx(BETWEEN / FS - 0.5, abs=0.1)
    assert alert["end"] - alert["start"] == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize(
    "stretch", [quiet(1.5), np.full((4 * FS, 2), np.nan), np.zeros((4 * FS, 2))]
)
def test_a_short_wait_a_gap_and_a_loose_electrode_are_no_pause(stretch):
    assert "pause" not in [alert["kind"] for alert in interpret(interrupted(stretch)).alerts]


def test_a_gap_does_not_lower_the_heart_rate():
    result = interpret(interrupted(np.full((8 * FS, 2), np.nan)))
    assert result.heart_rate == pytest.approx(interpret(SINUS).heart_rate, abs=1.5)


@pytest.mark.parametrize(("rate", "kind"), [(34, "slow"), (175, "fast")])
def test_sustained_rates(rate, kind):
    ecg = simulate_ecg("N" * (rate // 2 + 2), FS, rate, noise=0.01).ecg.pick("II", "V1")
    alert = only_alert(ecg, kind)
    assert alert["end"] - alert["start"] > 0.7 * ecg.duration


@pytest.mark.parametrize("rate", [46, 135])
def test_rates_inside_the_limits_raise_nothing(rate):
    assert interpret(simulate_ecg("N" * (rate // 2), FS, rate).ecg.pick("II")).alerts == []


def test_a_ventricular_run_is_found_where_it_is(variations):
    record = simulate_ecg("N" * 14 + "V" + "N" * 20, FS, noise=0.01)
    record = variations.with_run(
        replace(record, ecg=record.ecg.pick("II", "V1")), "V", np.random.default_rng(0)
    )
    times = record.samples[record.symbols == "V"] / FS
    assert len(times) > 6
    (run,) = (a for a in interpret(record.ecg).alerts if a["kind"] == "ventricular_run")
    assert np.mean((times > run["start"]) & (times < run["end"])) > 0.7


def test_flutter_with_no_complexes_is_a_ventricular_run_and_no_pause():
    wave = np.sin(2 * np.pi * 4.5 * np.arange(6 * FS) / FS)[:, None] * [0.8, -0.5]
    found = {a["kind"]: a for a in interpret(interrupted(wave + quiet(6))).alerts}
    assert found["ventricular_run"]["start"] == pytest.approx(BETWEEN / FS, abs=1.5)
    assert "pause" not in found


@pytest.mark.parametrize(("n_beats", "interval", "found"), [(5, 0.5, 1), (4, 0.4, 0), (9, 0.7, 0)])
def test_a_run_needs_five_beats_at_over_100(n_beats, interval, found):
    times = np.concatenate([[0, 1], 2 + interval * np.arange(n_beats), [12, 13]])
    chances = np.pad(np.full(n_beats, 0.9), 2)
    assert len(alerts.ventricular_runs(times, chances)) == found


@pytest.mark.parametrize(
    ("ventricular", "ordinary", "found"), [(0.55, 0.45, 0), (0.55, 0.0, 1), (0.7, 0.3, 1)]
)
def test_beats_that_may_well_be_ordinary_make_no_run(ventricular, ordinary, found):
    chances = alerts.with_caution(np.full(5, ventricular), np.full(5, ordinary))
    assert len(alerts.ventricular_runs(0.5 * np.arange(5), chances)) == found


def test_spikes_before_the_beats_mean_a_pacemaker():
    record = simulate_ecg("L" * 30, 500, 70, noise=0.01)
    signal = record.ecg.pick("II").signal.copy()
    signal[record.beats - 45] += 1.5
    assert "paced" in [alert["kind"] for alert in interpret(ECG(signal, 500, ["II"])).alerts]


def test_twelve_leads_with_an_alert_are_never_called_normal():
    result = interpret(simulate_ecg("N" * 8, 500, 36, noise=0.01).ecg)
    assert [alert["kind"] for alert in result.alerts] == ["slow"]
    assert not [f for f in result.findings if "NOR" in f["label"] and not f["refer"]]
    assert {s["name"]: s["decision"] for s in result.statements}["NORM"] != "present"
