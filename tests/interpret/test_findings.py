"""The shipped models on simulated ECGs. Their accuracy is tested on real ones elsewhere."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.datasets.example import write_csv
from ecglib.datasets.simulate import simulate_ecg
from ecglib.evaluation import stress
from ecglib.interpret import interpret
from ecglib.record import INDEPENDENT_LEADS
from ecglib.signal.filters import resample
from ecglib.trained import scan
from ecglib.trained.files import load_model, save_model

SIMULATED = simulate_ecg("NNNNNVNNNNNNN", noise=0.01)
ECG = SIMULATED.ecg.crop(0, 10)
RNG = np.random.default_rng(0)


def probabilities(result):
    of_beats = result.findings[0]["probabilities"].values()
    return np.array([*of_beats, *(statement["probability"] for statement in result.statements)])


def command(*arguments):
    return CliRunner().invoke(main, ["interpret", *map(str, arguments)])


def test_a_twelve_lead_ecg_gets_its_beats_and_every_statement():
    result = interpret(ECG)
    beats = SIMULATED.beats[SIMULATED.beats < 5000]
    assert (result.warnings, result.skipped) == ([], {})
    assert [finding["task"] for finding in result.findings] == ["beats"]
    assert len(result.statements) == 12
    assert result.heart_rate == pytest.approx(60 * 500 / np.diff(beats).mean(), abs=1)
    assert "".join(result.beats["label"]) == "".join(SIMULATED.symbols[: len(beats)])


@pytest.mark.parametrize(
    "change",
    [
        lambda ecg: ecg.pick(*INDEPENDENT_LEADS),
        lambda ecg: ecg.pick(*reversed(ecg.leads)),
        lambda ecg: ecg.pick("III", "aVF", *INDEPENDENT_LEADS[2:]),
        lambda ecg: resample(ecg, 100),
        lambda ecg: resample(ecg, 360),
        lambda ecg: resample(ecg, 1000),
        lambda ecg: replace(ecg, signal=np.vstack([ecg.signal, np.ones((200, 12))])),
    ],
)
def test_leads_rate_and_a_calibration_pulse_do_not_matter(change):
    result = interpret(change(ECG))
    assert result.warnings == []
    np.testing.assert_allclose(probabilities(result), probabilities(interpret(ECG)), atol=0.02)


@pytest.mark.parametrize(
    ("signal", "warning"),
    [
        (0 * ECG.signal, "flat"),
        (np.nan * ECG.signal, "missing"),
        (stress.dead_lead(ECG, RNG), "flat in V2"),
        (ECG.signal.clip(-0.3, 0.3), "clipped"),
        (ECG.signal + RNG.normal(0, 0.4, ECG.signal.shape), "noisy"),
        (RNG.normal(0, 0.05, ECG.signal.shape), "Too few beats"),
        (1000 * ECG.signal, "wrong unit"),
        (stress.swapped_arms(ECG, RNG), "limb electrodes are probably swapped"),
        (ECG.signal[:, [0, 1, 2, 3, 4, 5, 11, 7, 8, 9, 10, 6]], "chest electrodes"),
    ],
)
def test_a_fault_gives_a_warning_and_refers_everything(signal, warning):
    result = interpret(replace(ECG, signal=signal))
    assert warning in " ".join(result.warnings)
    assert result.findings[0]["refer"]
    assert {statement["decision"] for statement in result.statements} == {"refer"}
    json.dumps(result.as_json(), allow_nan=False)


def test_simulated_patients_are_seldom_taken_for_a_swap():
    results = [interpret(simulate_ecg("N" * 16, seed=s).ecg.crop(0, 10)) for s in range(20)]
    assert sum("electrodes" in " ".join(result.warnings) for result in results) <= 2


@pytest.mark.parametrize(
    ("ecg", "reason"), [(ECG.pick("I"), "this has I"), (ECG.crop(0, 4), "this lasts 4.0 s")]
)
def test_the_tasks_that_do_not_apply_say_why(ecg, reason):
    result = interpret(ecg)
    assert [finding["task"] for finding in result.findings] == ["beats"]
    assert list(result.skipped) == ["statements"]
    assert all(reason in why for why in result.skipped.values())


def test_no_beat_is_lost_or_doubled_between_pieces(monkeypatch):
    holter = simulate_ecg("N" * 150, fs=250)
    monkeypatch.setattr(scan, "PIECE", 4)
    monkeypatch.setattr("ecglib.interpret.survey.PIECE", 4)
    times = interpret(holter.ecg.pick("II", "V1")).beats["time"]
    np.testing.assert_allclose(times, holter.beats / 250, atol=0.05)


def test_a_brief_fault_in_a_holter_spoils_only_its_own_beats():
    ecg = simulate_ecg("N" * 200, fs=250).ecg.pick("II").crop(0, 150)
    signal = ecg.signal.copy()
    signal[5000:7500] += RNG.normal(0, 0.2, (2500, 1))
    result = interpret(replace(ecg, signal=signal))
    assert "(1 of 15 ten-second stretches)" in result.warnings[0]
    assert result.beats["doubtful"][result.beats["time"].between(20, 30)].all()
    assert not result.findings[0]["refer"]


def test_a_bad_file_fails_alone(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "a.csv").write_text("no ECG")
    write_csv(ECG, tmp_path / "b.csv", "Simulated")
    write_csv(ECG.crop(0, 1), tmp_path / "c.csv", "Simulated")
    result = command(tmp_path, tmp_path / "empty", tmp_path / "absent", "--json")
    lines = list(map(json.loads, result.stdout.splitlines()))
    assert result.exit_code == 1
    assert [set(line) == {"file", "error"} for line in lines] == [True, False, True, True, True]
    assert "at least 2 s" in lines[2]["error"]
    fields = {"task", "method", "label", "probabilities", "uncertainty", "refer"}
    assert all(fields <= set(finding) for finding in lines[1]["findings"])


def test_a_file_name_cannot_steer_the_terminal(tmp_path):
    write_csv(ECG.pick("II"), tmp_path / "a\x1b[2J.csv", "Simulated")
    result = command(tmp_path)
    assert result.exit_code == 0
    assert "a\\x1b[2J.csv" in result.output and "not looked for: infarcts" in result.output


def test_your_own_model_stands_beside_the_shipped_ones(tmp_path):
    released = Path(__file__).parents[1] / "released/384ad47/diagnosis.json"
    save_model(replace(load_model(released), task="mine", threshold=0), tmp_path / "mine.json")
    write_csv(ECG, tmp_path / "a.csv", "Simulated")
    result = command(
        tmp_path / "a.csv", "--json", "--model", tmp_path / "mine.json", "--model", released
    )
    findings = {finding["task"]: finding for finding in json.loads(result.stdout)["findings"]}
    assert findings["mine"]["probabilities"] == findings["diagnosis"]["probabilities"]
    assert findings["mine"]["refer"]


@pytest.mark.parametrize("ecg", [ECG, replace(ECG, signal=0 * ECG.signal)])
def test_one_short_file_is_read_without_compiling_and_to_the_same_result(
    tmp_path, monkeypatch, ecg
):
    write_csv(ecg, tmp_path / "a.csv", "Simulated")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "compiled"))
    arguments = [sys.executable, "-m", "ecglib", "interpret", tmp_path / "a.csv", "--json"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (command(tmp_path / "a.csv", "--json").stdout, "")
    assert not list(tmp_path.rglob("*.nbc"))


def test_simulate_never_replaces_a_file(tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    assert CliRunner().invoke(main, ["simulate", str(tmp_path / "mine.csv")]).exit_code == 1
    assert (tmp_path / "mine.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("module", "heavy"), [("ecglib.cli", "numpy"), ("ecglib.interpret.batch", "torch altair")]
)
def test_what_is_slow_to_import_is_not_imported(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert module in loaded.split()
    assert set(heavy.split()).isdisjoint(loaded.split())


@pytest.mark.parametrize("where", ["before", "after"])
@pytest.mark.parametrize("seconds", [0.1, 0.2])
def test_calibration_pulses_are_no_beats(where, seconds):
    pulses = np.tile(np.arange(500) - 100 < seconds * 500, 3) & np.tile(np.arange(500) >= 100, 3)
    parts = [np.tile(pulses[:, None], 12), ECG.signal][:: 1 if where == "before" else -1]
    result = interpret(replace(ECG, signal=np.vstack(parts)))
    expected = interpret(ECG).beats["time"] + 3 * (where == "before")
    np.testing.assert_allclose(result.beats["time"], expected, atol=0.03)
