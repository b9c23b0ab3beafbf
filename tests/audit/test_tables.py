"""The tables that people have, the rule that is saved from them, and the book's exam."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.metrics import roc_auc_score

from ecglib.audit import audit, compare, exam, load_rule, read_predictions, stress_test
from ecglib.audit.wording import verdicts
from ecglib.cli import main
from ecglib.datasets import simulate_ptbxl
from ecglib.evaluation import split_folds

rng = np.random.default_rng(0)
P = rng.beta(0.15, 0.3, 1500).round(3)
Y = (rng.random(1500) < P).astype(int)
WORDS = np.where(Y, "positive", "negative")
CLASSES = pd.DataFrame(rng.dirichlet([0.1] * 3, 3000).round(2), columns=["p_A", "p_B", "p_C"])
CLASSES["label"] = np.take(
    list("ABC"), (rng.random((3000, 1)) > CLASSES.cumsum(axis=1)).sum(axis=1), mode="clip"
)


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"y_true": Y, "y_pred": P.round(), "y_prob": P, "patient_id": range(1500)}, []),
        ({"target": Y, "prob_0": 1 - P, "prob_1": P}, []),
        ({"truth": WORDS, ".pred_class": WORDS, ".pred_positive": P, ".pred_negative": 1 - P}, []),
        ({"y_true_AF": Y, "y_prob_AF": P}, []),
        ({"echo": WORDS, "risk": P, "bmi": P[::-1]}, ["--label", "Echo", "--scores", "risk"]),
        ({"label": 1 - Y, "echo": Y, "score": P}, ["--label", "echo"]),
    ],
)
def test_the_usual_tables_are_read_as_they_are(columns, flags, tmp_path):
    pd.DataFrame(columns).to_csv(tmp_path / "t.csv")
    found = json.loads(run("audit", tmp_path / "t.csv", "--json", *flags).stdout)
    assert found["kind"] == "binary"
    assert found["auroc"]["value"] == pytest.approx(roc_auc_score(Y, P))


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"echo": Y, "risk": P}, "are echo, risk. Name the truth with --label"),
        ({"truth": Y, "target": Y, "score": P}, "Choose with --label"),
        ({"label": Y + 1, "p_0": 1 - P, "p_1": P}, "counts from 1"),
        ({"label": Y, "score": P, "id": np.arange(1500) // 2}, "line 2 repeats the id 0"),
        ({"label": 1, "score": P, "id": 1, "member": range(1500)}, "100 members"),
        ({"label": Y} | {f"p_{n}": P for n in range(501)}, "the limit is 500"),
    ],
)
def test_what_is_not_plain_is_refused(columns, cause):
    with pytest.raises(ValueError, match=cause):
        read_predictions(pd.DataFrame(columns))


def test_too_many_rows_are_refused_before_they_are_read(tmp_path):
    (tmp_path / "t.csv").write_text("label,p_AF\n" + "0,0\n" * 1_000_000 + "more,cells,than,that\n")
    assert "The limits are 1,000,000 rows" in run("audit", tmp_path / "t.csv").stderr


@pytest.mark.parametrize("key", ["id", "exam", None])
def test_the_labels_may_be_in_a_second_file(key):
    scores, truth = pd.DataFrame({"AF": P}), pd.DataFrame({"AF": Y})
    if key:
        scores[key] = truth[key] = [f"e{n}" for n in range(1500)]
        truth = truth[::-1]
    found = audit(scores, scores=["AF"], labels=truth)
    assert found.auroc["value"] == pytest.approx(roc_auc_score(Y, P))
    with pytest.raises(ValueError, match="1,500 and 1,499 rows"):
        audit(scores[["AF"]], scores=["AF"], labels=truth[["AF"]][1:])


def saved_and_applied(table, tmp_path):
    table = table.assign(split=np.resize(["calibration", "test"], len(table)), note="-0.5")
    table.to_csv(tmp_path / "t.csv", index=False)
    done = run("audit", tmp_path / "t.csv", "--error", 0.05, "--save", tmp_path / "rule.json")
    test = table[table["split"] == "test"].reset_index(drop=True)
    test.filter(regex="^(p_|note)").to_csv(tmp_path / "new.csv", index=False)
    run("apply", tmp_path / "rule.json", tmp_path / "new.csv", "--csv", tmp_path / "out.csv")
    return done.stdout, test, pd.read_csv(tmp_path / "out.csv"), audit(table, 0.05).referral


def test_the_printed_cut_offs_are_the_saved_ones(tmp_path):
    text, test, decided, rates = saved_and_applied(pd.DataFrame({"p_AF": P, "label": Y}), tmp_path)
    low = float(text.split("probability of ")[1].split(". ")[0])
    high = float(text.split("present above ")[1].split(". ")[0])
    by_hand = np.select([test["p_AF"] < low, test["p_AF"] > high], ["absent", "present"], "refer")
    assert decided["decision"].tolist() == by_hand.tolist()
    assert rates["missed"]["value"] == pytest.approx(
        np.mean(by_hand[test["label"] == 1] == "absent")
    )
    assert decided["calibrated_AF"].to_numpy() == pytest.approx(test["p_AF"], abs=0.1)
    assert (decided["note"] == -0.5).all()


def test_the_printed_threshold_is_the_saved_one(tmp_path):
    text, test, decided, rates = saved_and_applied(CLASSES, tmp_path)
    p = test.filter(like="p_")
    above = float(text.split("probability is above ")[1].split(". ")[0])
    by_hand = p.idxmax(axis=1).str[2:].where(p.max(axis=1) > above, "refer")
    assert decided["decision"].tolist() == by_hand.tolist()
    assert rates["accepted"]["value"] == pytest.approx(np.mean(by_hand != "refer"))


def test_several_labels_get_a_decision_each_and_a_refusal_is_referred():
    found = audit(pd.DataFrame({"p_A": P, "y_A": Y, "p_B": 1 - P, "y_B": 1 - Y}), 0.05)
    decided = found.rule.apply(pd.DataFrame({"p_B": [0, np.nan], "p_A": [1, np.nan]}))
    assert decided["decision_A"].tolist() == ["present", "refer"]
    assert decided["decision_B"].tolist() == ["absent", "refer"]
    assert "one label at a time" in verdicts(found)[-1]


@pytest.mark.parametrize(
    "change",
    [
        {"format_version": 2},
        {"scaling": {}},
        {"cutoffs": {"AF": {"absent_below": 2, "present_above": 1}}},
    ],
)
def test_a_damaged_or_later_rule_is_refused(change, tmp_path):
    audit(pd.DataFrame({"p_AF": P, "label": Y})).rule.save(path := tmp_path / "rule.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match="not a usable rule"):
        load_rule(path)


def test_two_tables_are_compared_on_the_same_ecgs():
    first = pd.DataFrame({"id": range(1500), "label": Y, "y_prob": P})
    worse = (P + rng.normal(0, 0.2, 1500)).clip(0, 1)
    second = first.drop(columns="y_prob").assign(p_AF=worse)[::-1]
    found = compare(first, second).as_json()
    change = found["difference"]["auroc"]
    assert change["value"] == pytest.approx(roc_auc_score(Y, P) - roc_auc_score(Y, worse))
    assert change["low"] > 0 and len(found["models"]) == 2
    assert compare(first, first[::-1]).difference["auroc"] == {"value": 0, "low": 0, "high": 0}
    with pytest.raises(ValueError, match="labels differ"):
        compare(first, second.drop(columns="id"))


def test_the_rule_is_set_on_clean_ecgs_and_rated_under_each_condition():
    clean = pd.DataFrame({"id": range(1500), "label": Y, "p_AF": P})
    both = pd.concat([clean.assign(condition="clean"), clean.assign(condition="noise", p_AF=0)])
    found = audit(both, 0.05)
    assert found.n == 1500
    assert found.rule == audit(clean, 0.05).rule
    assert found.conditions["noise"]["missed"]["value"] == 1
    assert found.conditions["clean"]["missed"] == found.referral["missed"]


@pytest.mark.filterwarnings("ignore:Real noise")
def test_a_model_sits_the_exam_here_or_elsewhere(tmp_path, monkeypatch):
    def predict(X):
        assert X.shape[1:] == (500, 12)
        return pd.DataFrame({"norm": np.abs(X[:, :, 7]).mean(axis=1).clip(0, 1), "LNGQT": 0.1})

    monkeypatch.setattr(exam, "book_split", lambda: split_folds(simulate_ptbxl(60)))
    table = stress_test(predict, fs=50)
    by_condition = table.groupby("condition").mean(numeric_only=True)
    assert by_condition.loc["dead lead", "p_NORM"] == 0
    assert by_condition.loc["normal", ["y_NORM", "y_LNGQT"]].tolist() == [1, 0]
    assert by_condition.loc["long QT", ["y_NORM", "y_LNGQT"]].tolist() == [0, 1]

    assert run("stress-set", tmp_path, "--fs", 50).exit_code == 0
    with h5py.File(tmp_path / "ecgs.h5") as file:
        elsewhere = predict(file["tracings"][:]).set_axis(["p_NORM", "p_LNGQT"], axis=1)
    assert audit(elsewhere, labels=tmp_path / "labels.csv").auroc == audit(table).auroc
    with pytest.raises(ValueError, match="no finding 'gout'"):
        stress_test(lambda X: pd.DataFrame({"gout": np.zeros(len(X))}))
