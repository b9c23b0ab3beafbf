"""No danger passes as normal, and no fault hides one. The diseases and faults are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from ecglib.datasets import resting_example, simulate_ecg
from ecglib.evaluation import disease, stress
from ecglib.interpret import interpret
from ecglib.interpret.report import findings
from ecglib.io.recording import Recording
from ecglib.record import CHEST_LEADS, ECG
from ecglib.signal import resample
from ecglib.trained import shipped

NORMAL = resample(resting_example(), 250)


def altered(*changes, ecg=NORMAL):
    for change in changes:
        ecg = replace(ecg, signal=change(ecg, np.random.default_rng(0)))
    return ecg


def kinds(result):
    return {alert["kind"] for alert in result.alerts}


@pytest.fixture(scope="module")
def painted(written_in):
    tags = [["experiment", "hide-input"]]
    constants = ["FRONT", "SIDE", "SEEN", "UNSEEN"]
    return written_in("shipped_models", *constants, tags=tags, np=np, CHEST_LEADS=CHEST_LEADS)


def test_no_change_that_the_checks_were_designed_for_is_normal(painted):
    assert interpret(NORMAL).priority == "normal"
    results = {name: interpret(altered(change)) for name, change in painted["SEEN"].items()}
    assert len(results) > 10
    assert [name for name, result in results.items() if result.priority == "normal"] == []
    assert [name for name, result in results.items() if result.warnings] == []


def test_the_reason_and_the_report_show_the_unusual_place(painted):
    ecg = altered(painted["SEEN"]["a coved ST segment in V1"])
    result = interpret(ecg)
    assert result.unusual["leads"] == ["V1"] and "in V1 is unusual" in " ".join(result.reasons)
    assert "in V1 is unusual: " in findings(Recording.of(ecg), result).data


def noisy_v6(ecg, rng):
    return ecg.signal + rng.normal(0, 0.3, ecg.signal.shape) * np.isin(ecg.leads, "V6")


@pytest.mark.parametrize("fault", [stress.dead_lead, noisy_v6])
def test_a_faulty_lead_hides_nothing_that_the_others_show(fault):
    result = interpret(altered(disease.st_elevation, fault))
    assert result.warnings and result.priority == "urgent" and "st_elevation" in kinds(result)
    assert interpret(altered(fault)).priority == "review"


def test_st_elevation_that_comes_and_goes_is_found_where_it_is():
    parts = [NORMAL.signal] * 6
    parts[3] = altered(disease.st_elevation).signal
    (alert,) = (
        a for a in interpret(replace(NORMAL, signal=np.vstack(parts))).alerts if "leads" in a
    )
    assert alert["start"] == pytest.approx(30, abs=2) and alert["end"] == pytest.approx(40, abs=2)


def test_a_second_r_wave_is_no_raised_st_segment():
    result = interpret(simulate_ecg("R" * 13).ecg.crop(0, 10))
    assert "st_elevation" not in kinds(result)


@pytest.mark.parametrize(("limit", "is_urgent"), [(0.0, True), (0.5, False)])
def test_a_suspected_infarct_is_urgent_above_the_models_limit(limit, is_urgent):
    model = replace(shipped("scp_statements"), bounds={"ACUTE": (0, limit)})
    assert kinds(interpret(NORMAL, [model])) == ({"suspected_infarct"} if is_urgent else set())
    assert not interpret(altered(stress.muscle_noise), [model]).alerts


def test_a_slow_rhythm_with_no_p_waves_is_urgent():
    result = interpret(simulate_ecg("E" * 10, heart_rate=48).ecg.crop(0, 10))
    assert result.priority == "urgent"


def test_fast_fibrillation_is_the_first_reason_and_has_no_dropped_beat():
    ecg = simulate_ecg("N" * 40, heart_rate=170, findings={"AFIB": 1}).ecg.crop(0, 10)
    result = interpret(ecg)
    assert result.reasons[0] == "fast atrial fibrillation or flutter" and kinds(result) == {"fast"}
    assert result.measurements["pr_ms"] is None


def test_many_ventricular_beats_are_the_first_reason_of_a_holter():
    result = interpret(simulate_ecg("NNV" * 30, 250).ecg.pick("II"))
    assert result.reasons[0].endswith("beats from the ventricles")


def test_a_paced_rhythm_has_no_intervals_and_no_sure_beat():
    simulated = simulate_ecg("N" * 30, 500)
    signal = simulated.ecg.pick("II").signal.copy()
    signal[simulated.beats - 30] += 2
    result = interpret(ECG(signal, 500, "II"))
    assert kinds(result) == {"paced"} and result.beats["doubtful"].all()
    assert set(result.measurements.values()) == {None}
