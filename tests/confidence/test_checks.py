import numpy as np
import pandas as pd
import pytest

from ecglib.confidence.baselines import fit_temperature
from ecglib.evaluation import metrics

RNG = np.random.default_rng(0)
P = RNG.dirichlet([1, 1, 1], 200)
TRUTH = (RNG.random((200, 1)) > P.cumsum(axis=1)).sum(axis=1)
NAMES = np.take(["a", "b", "c"], TRUTH)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: metrics.ece(TRUTH == 0, 100 * P[:, 0]), "percentages"),
        (lambda: metrics.brier_scores(TRUTH, np.log(P)), "logits"),
        (lambda: metrics.brier_scores(TRUTH, P / 2), "do not sum to 1"),
        (lambda: metrics.brier_scores(P > 0.3, P), "several labels"),
        (lambda: metrics.auroc(P > 0.3, P), "several labels"),
        (lambda: metrics.auroc(TRUTH, P[:, 0]), "but it holds 2"),
        (lambda: metrics.pairwise_auroc(TRUTH + 1, P), "from 0 to 2"),
        (lambda: metrics.risk_after_referral(TRUTH == 0, P[:, 0], 25), "percentages"),
        (lambda: fit_temperature(P, NAMES), "holds names"),
    ],
)
def test_the_wrong_kind_of_input_gets_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_temperature_takes_names_and_leaves_out_a_class_with_no_column():
    expected = fit_temperature(P[50:], TRUTH[50:])
    assert fit_temperature(P, np.where(np.arange(200) < 50, -1, TRUTH)) == expected
    assert fit_temperature(P[50:], NAMES[50:], ["A", "B", "C"]) == expected
    assert fit_temperature(pd.DataFrame(P[50:], columns=list("abc")), NAMES[50:]) == expected
