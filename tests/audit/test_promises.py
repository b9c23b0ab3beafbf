"""Each promise by simulation: it must hold, and it must be of some use."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import binom, norm

from ecglib.audit import audit
from ecglib.audit.wording import verdicts
from ecglib.confidence import set_cutoffs
from ecglib.evaluation import weighted
from ecglib.evaluation.bootstrap import auroc_estimate, ece_estimate


def patients(n, share, area, seed):
    """Calibrated probabilities from scores that are normal, with a known AUROC."""
    rng = np.random.default_rng(seed)
    gap = np.sqrt(2) * norm.ppf(area)
    ill = rng.random(n) < share
    scores = rng.normal(gap * ill)
    return expit(logit(share) + gap * scores - gap**2 / 2), ill


def table_of(*arguments):
    p, ill = patients(*arguments)
    return pd.DataFrame({"p_AF": p, "label": ill.astype(int)})


def is_rare_enough(failures, risk):
    return sum(failures) <= binom.ppf(0.99, len(failures), risk)


def votes(p):
    return np.round(p, 1)


@pytest.mark.parametrize(
    ("n", "share", "area", "given"),
    [(4000, 0.02, 0.91, np.asarray), (600, 0.3, 0.97, np.asarray), (1500, 0.3, 0.98, votes)],
)
def test_the_cut_offs_keep_both_promises_and_decide_many(n, share, area, given):
    """Both `audit` and `calibrate` get their cut-offs from here."""
    future, ill = patients(200_000, share, area, 10_000)
    future = given(future)
    missed, wrong, decided = [], [], []
    for seed in range(60):
        p, truth = patients(n, share, area, seed)
        rule = set_cutoffs(given(p), truth, error=0.03)
        absent, present = future < rule.absent_below, future > rule.present_above
        missed.append(absent[ill].mean() > 0.05)
        wrong.append(np.sum(absent & ill | present & ~ill) > 0.03 * np.sum(absent | present))
        decided.append(np.mean(absent | present))
    assert is_rare_enough(missed, 0.1) and is_rare_enough(wrong, 0.1)
    assert np.mean(decided) > 0.35


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_coin_toss_is_hardly_ever_given_a_rule(share):
    rules = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rule = set_cutoffs(rng.random(6000), rng.random(6000) < share, error=0.02)
        rules.append(rule.absent_below > 0 or rule.present_above < 1)
    assert is_rare_enough(rules, 0.1)


def test_a_good_model_rules_out_two_fifths_for_a_rare_disease():
    rules = [audit(table_of(12_000, 0.02, 0.91, seed)).referral for seed in range(3)]
    assert min(rule["ruled_out"]["value"] for rule in rules) >= 0.4
    assert np.mean([rule["missed"]["value"] for rule in rules]) < 0.07


def test_with_too_few_cases_nothing_is_ruled_out_and_the_number_is_given():
    found = audit(table_of(1500, 0.02, 0.99, 0))
    assert found.referral["ruled_out"]["value"] == 0
    assert "That takes 45 cases" in verdicts(found)[1]
    assert audit(table_of(1500, 0.02, 0.99, 0), miss=0.3).referral["ruled_out"]["value"] > 0.9


def test_no_guarantee_is_one_that_the_commonest_class_would_meet():
    labels = np.random.default_rng(0).choice(list("ABC"), 4000, p=[0.99, 0.005, 0.005])
    found = audit(pd.DataFrame({"p_A": 0.98, "p_B": 0.01, "p_C": 0.01, "label": labels}))
    assert found.referral["threshold"] is None
    assert "Always answering A" in found.referral["reason"]


def test_the_class_that_is_missed_most_is_named_however_rare():
    rows = [("A", "A")] * 2000 + [("B", "B")] * 900 + [("B", "A")] * 100 + [("C", "A")] * 2
    table = pd.DataFrame(rows * 2, columns=["label", "said"])
    table["split"] = np.repeat(["calibration", "test"], len(rows))
    table = table.assign(**{f"p_{name}": (table["said"] == name) * 1.0 for name in "ABC"})
    assert "It misses C most: 100.0%" in verdicts(audit(table, error=0.1))[-1]


def test_the_rates_count_each_patient_once_as_the_promise_does():
    table = table_of(3000, 0.3, 0.98, 0).assign(patient=range(3000))
    table["split"] = np.where(table["patient"] % 2, "test", "calibration")
    is_wrong = (table["p_AF"] > 0.5) != table["label"]
    often = pd.concat([table, *[table[is_wrong]] * 20])
    once, repeated = audit(table), audit(often)
    assert 0 < once.referral["error"]["value"] < 0.03
    assert repeated.referral["error"]["value"] == pytest.approx(
        once.referral["error"]["value"], abs=0.01
    )
    assert "Counted by ECG" in " ".join(repeated.warnings)


@pytest.mark.parametrize(("n_cases", "area"), [(5, 0.9), (10, 0.95), (100, 0.8)])
def test_the_interval_of_an_auroc_holds_the_truth(n_cases, area):
    ill = np.arange(300) < n_cases
    weights = weighted.patient_weights(np.arange(300), 200)
    outside, widths = [], []
    for seed in range(150):
        scores = np.random.default_rng(seed).normal(np.sqrt(2) * norm.ppf(area) * ill)
        found = auroc_estimate(weighted.auroc(ill, scores, weights), ill, np.arange(300))
        outside.append(not found["low"] <= area <= found["high"])
        widths.append(found["high"] - found["low"])
    assert is_rare_enough(outside, 0.05)
    assert np.mean(widths) < 1.3 / np.sqrt(n_cases)


@pytest.mark.parametrize("share", [0.03, 0.4])
def test_the_interval_of_an_ece_holds_zero_only_for_a_calibrated_model(share):
    weights = weighted.patient_weights(np.arange(2000), 200)
    trials = [patients(2000, share, 0.9, seed) for seed in range(60)]
    assert is_rare_enough([ece_estimate(y, p, weights)["low"] > 0 for p, y in trials], 0.05)
    assert all(ece_estimate(y, np.sqrt(p), weights)["low"] > 0 for p, y in trials)


def test_with_a_split_only_the_test_rows_are_scored():
    known = table_of(500, 0.3, 0.999, 0).assign(split="val")
    test = table_of(500, 0.3, 0.7, 1).assign(split="test")
    assert audit(pd.concat([known, test])).auroc["value"] == pytest.approx(
        audit(test.drop(columns="split")).auroc["value"]
    )


def test_the_decision_curve_follows_the_prevalence():
    table = pd.DataFrame({"p_AF": [0.9] * 60 + [0.1] * 40, "label": [1] * 50 + [0] * 50})
    curve = audit(table, prevalence={"AF": 0.01}).decision_curve["AF"]
    point = next(each for each in curve if each["threshold"] == 0.5)
    assert (point["model"], point["everyone"]) == pytest.approx((0.01 - 0.99 / 5, 0.01 - 0.99))


@pytest.mark.parametrize("as_classes", [False, True])
def test_probabilities_of_0_and_1_do_not_spoil_the_scaling(as_classes):
    table = table_of(6000, 0.4, 0.95, 0)
    table["p_AF"] = votes(table["p_AF"])
    if as_classes:
        table = table.assign(p_NORM=1 - table["p_AF"], label=np.where(table["label"], "AF", "NORM"))
    found = audit(table, error=0.05)
    assert found.calibration["after"]["ece"]["value"] < 0.025
    assert found.referral["accepted"]["value"] > 0.5


def test_what_is_missing_or_backwards_is_said():
    table = table_of(400, 0.3, 0.9, 0)
    assert "reversed" in " ".join(audit(table.assign(label=1 - table["label"])).warnings)
    few = pd.DataFrame({"p_A": 0.6, "p_B": 0.4, "label": list("AB") * 6})
    assert "no conformal sets" in " ".join(audit(few).warnings)
