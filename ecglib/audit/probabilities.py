"""How good a classifier's probabilities are: discrimination, calibration and clinical benefit."""

from typing import Any

import numpy as np
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from ecglib.confidence import baselines
from ecglib.confidence.answers import Answers
from ecglib.evaluation import weighted
from ecglib.evaluation.bootstrap import estimate
from ecglib.record import Array

COVERAGE = 0.9  # of a conformal set
_RISKS = np.array([0.01, 0.02, *np.arange(1, 19) / 20])  # at which somebody might act
_FEWEST_FOR_SETS = 20


def class_scores(answers: Answers, column: int, weights: Array) -> dict[str, Array]:
    """One class against the rest, for each resample."""
    is_it = answers.truth == column
    p = answers.probabilities[:, column]
    return {
        "auroc": weighted.auroc(is_it, p, weights),
        "average_precision": weighted.average_precision(is_it, p, weights),
        "brier": weighted.mean((p - is_it) ** 2, weights),
        "ece": weighted.ece(is_it, p, weights),
    }


def scaled(known: Answers, new: Answers, is_yes_or_no: bool) -> tuple[Array, dict[str, Any]]:
    """The new probabilities after a scaling that is fitted on the known ones, and what that is.

    Several classes get a temperature. A yes-or-no question gets Platt's slope and shift.
    """
    known = known.select(~known.refused & (known.truth >= 0))
    if len(np.unique(known.truth)) < 2:
        return new.probabilities, {"method": "none"}
    if not is_yes_or_no:
        temperature = baselines.fit_temperature(known.probabilities, known.truth)
        fitted = {"method": "temperature", "temperature": temperature}
        return baselines.with_temperature(new.probabilities, temperature), fitted

    def log_odds(answers: Answers) -> Array:
        return logit(answers.probabilities[:, 1:].clip(1e-7, 1 - 1e-7))

    curve = LogisticRegression().fit(log_odds(known), known.truth)
    fitted = {"method": "logistic", "slope": curve.coef_.item(), "shift": curve.intercept_.item()}
    return curve.predict_proba(log_odds(new)), fitted


def stated_and_true(
    answers: Answers, probabilities: Array, is_yes_or_no: bool
) -> tuple[Array, Array]:
    """The probability whose calibration matters, and whether it came true.

    That is the probability of yes, or else that of the answer.
    """
    if is_yes_or_no:
        return probabilities[:, 1], answers.truth == 1
    return probabilities.max(axis=1), ~answers.wrong


def calibration(known: Answers, new: Answers, weights: Array, is_yes_or_no: bool) -> dict[str, Any]:
    """The new ECGs' ECE and Brier score, ``before`` and ``after`` the scaling."""
    after, found = scaled(known, new, is_yes_or_no)
    for name, probabilities in {"before": new.probabilities, "after": after}.items():
        stated, true = stated_and_true(new, probabilities, is_yes_or_no)
        found[name] = {
            "ece": estimate(weighted.ece(true, stated, weights)),
            "brier": estimate(weighted.mean((stated - true) ** 2, weights)),
        }
    return found


def conformal_sets(known: Answers, new: Answers, weights: Array) -> dict[str, Any] | None:
    """How often MAPIE's sets of classes hold the truth, and their mean size."""
    known = known.select(known.truth >= 0)
    if len(known) < _FEWEST_FOR_SETS or len(np.unique(known.truth)) < len(known.classes):
        return None
    sets = baselines.conformal_sets(known.probabilities, known.truth, new.probabilities, COVERAGE)
    holds = sets[np.arange(len(new)), new.truth] & (new.truth >= 0)
    return {
        "promised": COVERAGE,
        "coverage": estimate(weighted.mean(holds, weights)),
        "size": estimate(weighted.mean(sets.sum(axis=1), weights)),
    }


def decision_curve(answers: Answers, column: int) -> list[dict[str, float]]:
    """The net benefit of acting on the ECGs above each probability (Vickers and Elkin 2006).

    Somebody who acts at a risk of t holds a false alarm to cost t / (1 - t) of a case found.
    """
    is_it = answers.truth == column
    curve = []
    for risk in _RISKS:
        gains = np.where(is_it, 1, -risk / (1 - risk))
        acts = answers.probabilities[:, column] >= risk
        benefits = {"model": float(np.mean(gains * acts)), "everyone": float(gains.mean())}
        curve.append({"threshold": round(float(risk), 2), **benefits})
    return curve
