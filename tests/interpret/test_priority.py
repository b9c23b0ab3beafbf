"""Normal has to be earned. The ECG is the book's real example, and its diseases are simulated."""

import copy
import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from threadpoolctl import threadpool_info, threadpool_limits

from ecglib.audit import audit
from ecglib.cli import main
from ecglib.datasets.example import resting_example, write_csv
from ecglib.evaluation import disease
from ecglib.interpret import interpret, limits, verdict
from ecglib.record import ECG
from ecglib.signal.intervals import Intervals
from ecglib.trained.files import shipped

NORMAL = resting_example()


def altered(change):
    return replace(NORMAL, signal=change(NORMAL, np.random.default_rng(0)))


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_the_unaltered_ecg_is_normal():
    result = interpret(NORMAL)
    assert (result.priority, result.reasons, result.alerts) == ("normal", [], [])


@pytest.mark.parametrize(
    ("change", "priority", "reason"),
    [
        (disease.st_elevation, "urgent", "ST"),
        (disease.long_qt, "urgent", "QT"),
        (disease.dropped_beat, "urgent", "beat"),
        (disease.peaked_t, "review", "T waves"),
        (disease.long_pr, "review", "PR interval"),
    ],
)
def test_a_disease_that_no_network_learnt_stops_a_normal_answer(change, priority, reason):
    result = interpret(altered(change))
    assert result.priority == priority and reason in " ".join(result.reasons)
    assert not [f for f in result.findings if "NOR" in f["label"] and not f["refer"]]


def test_what_is_measured_is_not_also_ruled_out():
    result = interpret(altered(partial(disease.st_elevation, millivolts=-0.12)))
    statements = [{"name": "STD", "decision": "absent"}, {"name": "I-AVB", "decision": "absent"}]
    found = Intervals(pr_ms=180, st_mv=result.measurements["st_mv"])
    statements = verdict.overruled(statements, [], limits.suggested(found), "")
    assert [statement["decision"] for statement in statements] == ["refer", "absent"]


def test_a_measurement_moves_by_as_much_as_its_wave():
    before = interpret(NORMAL).measurements
    later = interpret(altered(partial(disease.long_pr, seconds=0.08))).measurements
    assert later["pr_ms"] - before["pr_ms"] == pytest.approx(80, abs=12)
    assert later["qrs_ms"] == pytest.approx(before["qrs_ms"], abs=6)
    assert interpret(altered(disease.long_qt)).measurements["qtc_ms"] == pytest.approx(540, abs=30)


def test_a_child_gets_measurements_and_no_statement(tmp_path):
    write_csv(NORMAL, tmp_path / "a.csv", "The example")
    result = json.loads(command("interpret", tmp_path / "a.csv", "--age", 17, "--json").stdout)
    assert result["priority"] == "review" and result["measurements"]["qrs_ms"]
    assert {(s["decision"], s["reason"]) for s in result["statements"]} == {
        ("refer", verdict.IS_A_CHILD)
    }


def test_a_pulse_wave_is_a_fault():
    phase = np.arange(7500) / 250 * 1.2 % 1
    wave = np.exp(-(((phase - 0.3) / 0.12) ** 2)) + 0.4 * np.exp(-(((phase - 0.6) / 0.14) ** 2))
    result = interpret(ECG(wave, 250, "II"))
    assert "pulse wave" in " ".join(result.warnings) and result.findings[0]["refer"]


def test_two_answers_that_conflict_are_both_referred():
    statements = [{"name": name, "decision": "present"} for name in ("NORM", "AMI")]
    statements = verdict.overruled(statements, [], [], "")
    assert [statement["decision"] for statement in statements] == ["refer", "refer"]


@pytest.mark.parametrize(
    ("pacing", "alerts", "decision"),
    [(0.01, [], "present"), (0.2, [], "refer"), (0.01, [{"kind": "paced"}], "refer")],
)
def test_a_left_block_is_doubted_where_pacing_is_possible(pacing, alerts, decision):
    block = {"name": "LBBB", "decision": "present"}
    statements = [block, {"name": "PACED", "probability": pacing, "decision": "refer"}]
    assert verdict.overruled(statements, alerts, [], "")[0]["decision"] == decision


def test_a_rare_danger_stops_a_normal_answer_and_is_named():
    model = copy.deepcopy(shipped("scp_statements"))
    for head in model.estimators:
        head.weights_[-2][model.classes.index("WPW")] = 0
        head.weights_[-1][model.classes.index("WPW")] = np.log(0.2 / 0.8)
    result = interpret(NORMAL, [model])
    assert (result.priority, result.reasons) == ("review", ["possibly WPW pre-excitation (20%)"])


def test_the_table_puts_the_urgent_first_and_can_be_audited(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv(NORMAL, tmp_path / "=1+1.csv", "The example")
    write_csv(altered(disease.long_pr), tmp_path / "b.csv", "Simulated")
    (tmp_path / "c.csv").write_text("no ECG")
    write_csv(altered(disease.st_elevation), tmp_path / "d.csv", "Simulated")
    for _ in range(2):  # the second run finds the first one's table in the folder
        command("interpret", ".", "--csv", "out.csv")
        table = pd.read_csv("out.csv")
        assert table["file"].tolist() == ["d.csv", "c.csv", "b.csv", "'=1+1.csv"]
    assert table["priority"].tolist() == ["urgent", "failed", "review", "normal"]
    assert audit(table.assign(y_NORM=[0, 0, 0, 1])).classes["NORM"]["n"] == 1
    assert "would be replaced" in command("interpret", ".", "--csv", "b.csv").output


@pytest.mark.parametrize(
    ("label", "is_kept"), [("normal", True), (["Normal", "AF+gout", "AF"], False)]
)
def test_a_few_local_labels_keep_or_withdraw_a_threshold(tmp_path, label, is_kept):
    (folder := tmp_path / "ecgs").mkdir()
    for name in "abc":
        write_csv(
            replace(NORMAL, signal=NORMAL.signal * ord(name) / 98), folder / f"{name}.csv", ""
        )
    labels = pd.DataFrame({"file": list("abc"), "patient": list("xyz"), "label": label})
    labels.to_csv(tmp_path / "labels.csv", index=False)
    result = command("calibrate", folder, tmp_path / "labels.csv", "--out", tmp_path / "local")
    assert result.exit_code == 0 and "NORM present has no guarantee" in result.output
    after = command("interpret", folder / "a.csv", "--model", tmp_path / "local", "--json")
    assert (json.loads(after.stdout)["priority"] == "normal") == is_kept


def test_a_program_that_calls_interpret_gets_one_thread_and_keeps_its_own_setting():
    def threads():
        return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    model, seen = copy.deepcopy(shipped("scp_statements")), []
    answer = model.estimators[0].predict_proba
    model.estimators[0].predict_proba = lambda rows: seen.append(threads()) or answer(rows)
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        interpret(NORMAL, [model])
        assert seen == [1] and threads() == before
