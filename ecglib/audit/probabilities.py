"""How good a classifier's probabilities are: discrimination, calibration and clinical benefit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

from ecglib.confidence import baselines
from ecglib.confidence.answers import Answers
from ecglib.evaluation import weighted
from ecglib.evaluation.bootstrap import auroc_estimate, ece_estimate, estimate
from ecglib.record import Array

COVERAGE = 0.9  # of a conformal set
FEWEST_FOR_SETS = 20
_RISKS = np.array([0.01, 0.02, *np.arange(1, 19) / 20])  # at which somebody might act
_FLOORS = (1e-7, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1)  # what a probability of 0 may stand for


def class_scores(answers: Answers, column: int, weights: Array) -> tuple[dict[str, Any], Array]:
    """One class against the rest: its estimates, and its AUROC in each resample."""
    is_it = answers.truth == column
    p = answers.probabilities[:, column]
    areas = weighted.auroc(is_it, p, weights)
    return {
        "n": int(is_it.sum()),
        "auroc": auroc_estimate(areas, is_it, answers.ecgs["patient"].to_numpy()),
        "average_precision": estimate(weighted.average_precision(is_it, p, weights)),
        "brier": estimate(weighted.mean((p - is_it) ** 2, weights)),
        "ece": ece_estimate(is_it, p, weights),
    }, areas


def fit_scaling(known: Answers, is_yes_or_no: bool) -> dict[str, Any]:
    """Platt's slope and shift for a yes-or-no question, and a temperature for several classes.

    One wrong answer with a probability of 0 would outweigh all others, so a floor is fitted too.
    """
    known = known.select(~known.refused & (known.truth >= 0))
    if len(np.unique(known.truth)) < 2:
        return {"method": "none"}

    def fitted(floor: float) -> dict[str, Any]:
        p = _floored(known.probabilities, floor)
        if not is_yes_or_no:
            temperature = baselines.fit_temperature(p, known.truth)
            return {"method": "temperature", "floor": floor, "temperature": temperature}
        curve = LogisticRegression().fit(logit(p[:, 1:]), known.truth)
        line = {"slope": curve.coef_.item(), "shift": curve.intercept_.item()}
        return {"method": "logistic", "floor": floor, **line}

    def loss(scaling: Mapping[str, Any]) -> float:
        of_truth = scaled(known, scaling)[np.arange(len(known)), known.truth]
        return float(-np.log(of_truth.clip(1e-300)).mean())

    floors = _FLOORS if (known.probabilities == 0).any() else _FLOORS[:1]
    return min(map(fitted, floors), key=loss)


def scaled(answers: Answers, scaling: Mapping[str, Any]) -> Array:
    """The probabilities after a scaling."""
    if scaling["method"] == "none":
        return answers.probabilities
    p = _floored(answers.probabilities, scaling["floor"])
    if scaling["method"] == "temperature":
        return baselines.with_temperature(p, scaling["temperature"])
    yes = expit(scaling["slope"] * logit(p[:, 1]) + scaling["shift"])
    return np.column_stack([1 - yes, yes])


def stated_and_true(answers: Answers, p: Array, is_yes_or_no: bool) -> tuple[Array, Array]:
    """The probability of yes, or else that of the answer, and whether it came true."""
    if is_yes_or_no:
        return p[:, 1], answers.truth == 1
    return p.max(axis=1), ~answers.wrong


def calibration(
    new: Answers, scaling: Mapping[str, Any], weights: Array, is_yes_or_no: bool
) -> dict[str, Any]:
    """The new ECGs' ECE and Brier score, ``before`` and ``after`` the scaling."""
    found = dict(scaling)
    for name, p in {"before": new.probabilities, "after": scaled(new, scaling)}.items():
        stated, true = stated_and_true(new, p, is_yes_or_no)
        found[name] = {
            "ece": ece_estimate(true, stated, weights),
            "brier": estimate(weighted.mean((stated - true) ** 2, weights)),
        }
    return found


def conformal_sets(known: Answers, new: Answers, weights: Array) -> dict[str, Any] | None:
    """How often MAPIE's sets of classes hold the truth, and their mean size."""
    known = known.select(known.truth >= 0)
    if len(known) < FEWEST_FOR_SETS or len(np.unique(known.truth)) < len(known.classes):
        return None
    before, after = (_floored(each.probabilities, 0) for each in (known, new))
    sets = baselines.conformal_sets(before, known.truth, after, COVERAGE)
    holds = sets[np.arange(len(new)), new.truth] & (new.truth >= 0)
    return {
        "promised": COVERAGE,
        "coverage": estimate(weighted.mean(holds, weights)),
        "size": estimate(weighted.mean(sets.sum(axis=1), weights)),
    }


def decision_curve(answers: Answers, column: int, weight: Array) -> list[dict[str, float]]:
    """The net benefit of acting on the ECGs above each probability (Vickers and Elkin 2006).

    Somebody who acts at a risk of t holds a false alarm to cost t / (1 - t) of a case found.
    """
    is_it = answers.truth == column
    curve = []
    for risk in _RISKS:
        gains = np.where(is_it, 1, -risk / (1 - risk)) * weight / weight.sum()
        acts = answers.probabilities[:, column] >= risk
        benefits = {"model": float(gains[acts].sum()), "everyone": float(gains.sum())}
        curve.append({"threshold": round(float(risk), 2), **benefits})
    return curve


def _floored(p: Array, floor: float) -> Array:
    raised = p.clip(floor)
    return raised / raised.sum(axis=1, keepdims=True)
