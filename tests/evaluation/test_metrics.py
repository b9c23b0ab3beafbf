import numpy as np
import pytest
from sklearn.calibration import calibration_curve
from sklearn.metrics import brier_score_loss, roc_auc_score

from ecglib.evaluation import metrics
from ecglib.evaluation.bootstrap import estimates, over_seeds

RNG = np.random.default_rng(0)
P = RNG.dirichlet([1, 1, 1, 1], 300)
TRUTH = np.array([RNG.choice(4, p=row) for row in P])


def test_areas_and_brier_scores_match_scikit_learn():
    tied = P[:, 0].round(1)
    assert metrics.auroc(TRUTH == 0, tied) == pytest.approx(roc_auc_score(TRUTH == 0, tied))
    assert metrics.pairwise_auroc(TRUTH, P) == pytest.approx(
        roc_auc_score(TRUTH, P, multi_class="ovo")
    )
    assert metrics.brier_scores(TRUTH, P).mean() == pytest.approx(brier_score_loss(TRUTH, P))


def test_one_class_has_no_area():
    assert np.isnan(metrics.auroc([1, 1], [0.2, 0.4]))


def test_a_withheld_class_is_always_wrong():
    truth = metrics.class_indices(["AF"], ["NORM", "PVC"])
    assert metrics.brier_scores(truth, np.array([[0.5, 0.5]])) == pytest.approx([1.5])


def test_auco_on_paper():
    losses = np.array([0.0, 1, 2])
    assert metrics.auco(losses, losses) == 0
    # Reversed, the curve is 2, 1.5, 1, where the oracle's is 0, 0.5, 1.
    assert metrics.auco(losses, -losses) == pytest.approx(1)
    assert metrics.auco(losses, np.zeros(3)) == pytest.approx(0.5)  # ties earn nothing from order


def test_referral_keeps_the_most_trusted():
    left = metrics.risk_after_referral(
        np.array([1, 0, 1, 0]), np.array([np.inf, 1, 3, 2]), [0, 0.25, 0.5]
    )
    np.testing.assert_allclose(left, [1 / 2, 1 / 3, 0])


def test_calibration_on_paper_and_against_scikit_learn():
    # Gaps of 0.45 for two cases and 0.35 for one.
    assert metrics.ece(np.array([1, 0, 1]), np.array([0.9001, 1, 0.65])) == pytest.approx(
        1.25 / 3, abs=1e-3
    )
    right, confidence = P.argmax(axis=1) == TRUTH, P.max(axis=1)
    bins = metrics.calibration_bins(right, confidence)
    np.testing.assert_allclose(
        bins[["accuracy", "confidence"]].T, calibration_curve(right, confidence, n_bins=10)
    )


def test_confusion_rows_are_true_classes():
    shares = metrics.confusion(list("aaab"), list("aabb"), ["a", "b"])["%"]
    np.testing.assert_allclose(shares, [200 / 3, 100 / 3, 0, 100])


def test_copies_of_a_patient_do_not_narrow_the_interval():
    values = np.repeat(RNG.normal(size=100), 9)
    statistic = {"mean": lambda rows: values[rows].mean()}
    _, low, high = estimates(statistic, np.arange(900) // 9).loc["mean"]
    assert high - low == pytest.approx(2 * 1.96 * values.std() / 10, rel=0.1)
    np.testing.assert_array_equal(
        *(estimates(statistic, np.arange(900), 5, seed=3) for _ in range(2))
    )


def test_a_coarse_measure_refers_the_same_share_as_a_fine_one():
    fine = np.random.default_rng(0).random(1000)
    for uncertainty in (fine, (fine > 0.9) + 1.0, np.ones(1000)):
        assert metrics.referred_at(uncertainty, uncertainty, 0.25).mean() == pytest.approx(0.25)


def test_the_interval_over_seeds_covers_the_luck_of_both_seeds_and_patients():
    values, patients = np.random.default_rng(0).normal(size=400), np.arange(400)

    def reach(offsets, scale):
        found = over_seeds(lambda i, rows: offsets[i] + scale * values[rows].mean(), 3, patients)
        return found["high"] - found["value"]

    seeds_alone, patients_alone = reach([-0.1, 0, 0.1], 0), reach([0, 0, 0], 1)
    assert seeds_alone == pytest.approx(4.303 * 0.1 / 3**0.5, rel=1e-3)
    assert patients_alone == pytest.approx(1.96 / 20, rel=0.15)
    assert reach([-0.1, 0, 0.1], 1) == pytest.approx(np.hypot(seeds_alone, patients_alone))
