import gzip
import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn import metrics

from ecglib.audit import audit
from ecglib.cli import main

NAMES = ["NORM", "AF", "MI"]
COLUMNS = [f"p_{name}" for name in NAMES]


def classes(n=1200, seed=0):
    """Calibrated, since each label is drawn from its own row's probabilities."""
    rng = np.random.default_rng(seed)
    p = rng.dirichlet([0.12, 0.06, 0.06], n).round(4)
    truth = (rng.random((n, 1)) > p.cumsum(axis=1)).sum(axis=1).clip(max=2)
    people = {"patient": np.arange(n) * 4 // 5, "age": rng.integers(20, 90, n)}
    return pd.DataFrame(p, columns=COLUMNS).assign(label=np.take(NAMES, truth), **people)


def several(n=1200):
    rng = np.random.default_rng(0)
    p = rng.beta(0.05, 0.3, (n, 3))
    truth = pd.DataFrame(rng.random(p.shape) < p, columns=NAMES).astype(int).add_prefix("y_")
    return pd.DataFrame(p, columns=COLUMNS).join(truth)


def run(*arguments):
    return CliRunner().invoke(main, ["audit", *map(str, arguments)])


def test_the_scores_are_scikit_learns():
    table = classes()
    found = audit(table)
    is_af = table["label"] == "AF"
    p = table["p_AF"]
    assert (found.n, found.kind) == (1200, "multiclass")
    scores = {key: value["value"] for key, value in found.classes["AF"].items() if key != "n"}
    assert scores["auroc"] == pytest.approx(metrics.roc_auc_score(is_af, p), abs=1e-5)
    assert scores["average_precision"] == pytest.approx(
        metrics.average_precision_score(is_af, p), abs=1e-5
    )
    assert scores["brier"] == pytest.approx(metrics.brier_score_loss(is_af, p), abs=1e-5)
    mean = np.mean([each["auroc"]["value"] for each in found.classes.values()])
    assert found.auroc["low"] < found.auroc["value"] == pytest.approx(mean)
    assert found.conformal["coverage"]["value"] == pytest.approx(0.9, abs=0.04)


def test_the_threshold_is_set_on_one_split_and_tested_on_the_other():
    table = classes(4000).assign(patient=range(4000))
    table["split"] = np.where(table["patient"] % 2, "Test", "calibration")
    found = audit(table, error=0.05).referral
    test = table[table["split"] == "Test"]
    accepted = 1 - test[COLUMNS].max(axis=1) < found["threshold"]
    wrong = test[COLUMNS].idxmax(axis=1) != "p_" + test["label"]
    assert 0.5 < found["accepted"]["value"] == pytest.approx(accepted.mean())
    assert 0.05 > found["error"]["value"] == pytest.approx(wrong[accepted].mean())
    table.loc[test.index, "label"] = "AF"
    assert audit(table, error=0.05).referral["threshold"] == found["threshold"]


def test_without_a_threshold_it_says_what_would_work_and_that_does():
    found = audit(classes(250)).referral
    assert found["threshold"] is None
    assert f"can guarantee {found['possible_error']:.1%}" in found["reason"]
    assert audit(classes(250), error=found["possible_error"]).referral["threshold"]
    assert audit(classes(250 + 6 * found["more_labels"])).referral["threshold"]


def test_scaling_mends_a_classifier_that_is_too_sure():
    table = classes(4000)
    table[COLUMNS] = (table[COLUMNS] ** 3).div((table[COLUMNS] ** 3).sum(axis=1), axis=0)
    found = audit(table).calibration
    assert found["temperature"] > 1.5
    assert found["after"]["ece"]["value"] < found["before"]["ece"]["value"] / 2


def test_several_labels_get_cut_offs_each_and_may_be_unlabelled():
    table = several().astype(object)
    table.loc[:199, "y_AF"] = ""
    found = audit(table, error=0.05)
    known = table[200:].astype(float)
    assert found.kind == "multilabel"
    assert found.classes["AF"]["auroc"]["value"] == pytest.approx(
        metrics.roc_auc_score(known["y_AF"], known["p_AF"])
    )
    assert all(
        0 < rule["absent_below"] <= rule["present_above"] < 1
        for rule in found.referral["classes"].values()
    )


@pytest.mark.parametrize(
    "words", [(1, 0), ("af", "sinus"), ("Yes", "no"), (True, False), (1.0, 0.0)]
)
def test_a_yes_or_no_task_takes_any_plain_spelling(words):
    table = several()
    one = table[["p_AF"]].assign(label=table["y_AF"].map({1: words[0], 0: words[1]}))
    found = audit(one)
    assert found.kind == "binary"
    assert found.auroc["value"] == pytest.approx(
        metrics.roc_auc_score(table["y_AF"], table["p_AF"])
    )


def test_another_prevalence_follows_bayes_rule():
    table = several()[["p_AF", "y_AF"]].assign(split=["calibration", "test"] * 600)
    test = table[table["split"] == "test"]
    rates = (test["p_AF"] > 0.5).groupby(test["y_AF"]).mean()
    expected = 0.01 * rates[1] / (0.01 * rates[1] + 0.99 * rates[0])
    found = audit(table, prevalence={"af": 0.01}).prevalence
    assert found["classes"]["AF"]["ppv"]["value"] == pytest.approx(expected, rel=1e-4)


def test_a_decision_curve_on_paper():
    table = pd.DataFrame({"p_AF": [0.9, 0.3, 0.1, 0.1], "label": [1, 0, 1, 0]})
    point = next(p for p in audit(table).decision_curve["AF"] if p["threshold"] == 0.2)
    assert (point["model"], point["everyone"]) == pytest.approx(((1 - 0.25) / 4, (2 - 0.5) / 4))


def test_members_are_averaged_and_a_measure_of_ones_own_can_be_chosen():
    one = classes().assign(id=range(1200))
    one["u_Oracle"] = (one[COLUMNS].idxmax(axis=1) != "p_" + one["label"]).astype(int)
    both = pd.concat([one.assign(member="a"), one.assign(member="b")]).sample(
        frac=1, random_state=0
    )
    found = audit(both, measure="oracle", by=["AGE"])
    assert found.n == 1200
    assert found.measures["Oracle"]["auroc"]["value"] == 1
    assert found.measures["disagreement"]["auroc"]["value"] == 0.5
    assert found.referral["error"]["value"] == 0 < found.referral["error"]["high"]
    assert list(found.groups["age"]) == ["under 50", "50 to 69", "70 and over"]


def test_copies_of_a_patient_do_not_narrow_the_interval():
    table = classes(300).assign(patient=range(300))
    once, often = (audit(pd.concat([table] * n)).auroc for n in (1, 9))
    assert often == pytest.approx(once)


def test_a_refused_ecg_and_an_unknown_class_count_as_wrong():
    table = pd.DataFrame(
        {"p_A": [1, 1, np.nan, 1] * 5, "p_B": [0, 0, np.nan, 0] * 5, "label": list("AAAC") * 5}
    )
    found = audit(table.assign(split=["test"] * 8 + ["calibration"] * 12))
    assert found.referral["error_without_referral"]["value"] == 0.5
    assert "No column matches the labels C" in " ".join(found.warnings)


SAVED = {
    "t.csv": lambda t, path: t.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "t.txt": lambda t, path: path.write_text(
        "My model, 2020\n\n" + t.to_csv(sep="\t", index=False).upper()
    ),
    "t.dat": lambda t, path: path.write_text(t.to_string(index=False)),
    "t.csv.gz": lambda t, path: path.write_bytes(gzip.compress(t.to_csv().encode())),
    "t.xlsx": lambda t, path: t.to_excel(path, index=False),
    "t.parquet": lambda t, path: t.to_parquet(path),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_kind_of_table_gives_the_same(name, tmp_path):
    table = classes(200)
    SAVED[name](table, tmp_path / name)
    found = json.loads(run(tmp_path / name, "--json").stdout)
    assert found["auroc"] == pytest.approx(audit(table).auroc)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.assign(**(100 * t[COLUMNS])), "percentages"),
        (lambda t: t.assign(**t[COLUMNS].map("{:.0%}".format)), "percentages"),
        (lambda t: t.assign(**np.log(t[COLUMNS] + 1e-6)), "logits"),
        (lambda t: t.drop(columns="p_MI"), "do not sum to 1"),
        (lambda t: t.assign(label=t["label"].factorize()[0]), "match none of the columns"),
        (lambda t: t.drop(columns="label"), "no column label"),
        (lambda t: t.rename(columns=lambda name: name.removeprefix("p_")), "are NORM, AF, MI"),
        (lambda t: t.assign(split=["test", "calibration"] * 50), "in both splits"),
        (lambda t: t.assign(split="train"), "calibration or test"),
        (lambda t: t.assign(id=1, member=range(100)), "differ in label"),
        (lambda t: t.assign(y_AF=2), "must be 0, 1 or empty"),
    ],
)
def test_a_wrong_table_gets_its_cause(change, cause, tmp_path):
    change(classes(100)).to_csv(tmp_path / "t.csv", index=False)
    done = run(tmp_path / "t.csv")
    assert (done.exit_code, cause in done.stderr) == (1, True), done.output


@pytest.mark.parametrize("make", [classes, several])
def test_the_report_needs_no_network_and_saves_its_figures(make, tmp_path):
    make(300).assign(site="<b>").to_csv(tmp_path / "t.csv")
    done = run(tmp_path / "t.csv", "--report", tmp_path, "--by", "site", "--prevalence", "AF=0.02")
    page = (tmp_path / "t-audit.html").read_text(encoding="utf-8")
    assert "At another prevalence" in done.stdout
    assert "&lt;b&gt;" in page
    assert "http" not in page
    figures = list(tmp_path.glob("*.svg"))
    assert len(figures) >= 4
    assert all(ElementTree.parse(file).getroot().tag.endswith("svg") for file in figures)


def test_a_rate_with_no_exception_still_has_an_interval():
    table = pd.DataFrame({"p_AF": [0.9] * 20 + [0.1] * 80, "label": [1] * 20 + [0] * 80})
    ppv = audit(table, prevalence={"AF": 0.01}).prevalence["classes"]["AF"]["ppv"]
    assert ppv["value"] == 1 and ppv["low"] < 0.5
