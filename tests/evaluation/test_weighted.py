import numpy as np
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

from ecglib.evaluation import metrics, weighted

RNG = np.random.default_rng(0)
PATIENTS = RNG.integers(150, size=300)


def generalised_risk(wrong, uncertainty):
    return np.mean(
        metrics.risk_curve(wrong, uncertainty) * np.arange(1, len(wrong) + 1) / len(wrong)
    )


@pytest.mark.parametrize("decimals", [1, 9])  # with ties, and without
@pytest.mark.parametrize(
    ("fast", "plain"),
    [
        (weighted.auroc, roc_auc_score),
        (weighted.average_precision, average_precision_score),
        (weighted.ece, metrics.ece),
        (weighted.aurc, lambda *cases: metrics.risk_curve(*cases).mean()),
        (weighted.augrc, generalised_risk),
    ],
)
def test_each_resample_gives_what_the_plain_metric_does(fast, plain, decimals):
    score = RNG.random(300).round(decimals)
    outcome = RNG.random(300) < score
    weights = weighted.patient_weights(PATIENTS, 20)
    found = fast(outcome, score, weights)
    _, *resampled = weighted.of_rows(lambda rows: plain(outcome[rows], score[rows]), weights)
    np.testing.assert_allclose(found, [plain(outcome, score), *resampled], atol=1e-5)
