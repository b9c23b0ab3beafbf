"""From an uncertainty to a decision, with a guarantee on the error among accepted ECGs."""

import warnings

import numpy as np
from scipy.stats import binom
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from ecglib.record import Array

_ALL = "all"


class Referral(BaseEstimator):
    """Chooses how much uncertainty to accept, by testing thresholds on calibration cases.

    With probability ``confidence`` over the draw of those cases, the error rate among accepted
    future cases is at most ``tolerated_error`` (Learn then Test, Angelopoulos et al. 2021). This
    needs one calibration case per patient, drawn from the same population as the future cases,
    and used for nothing else. It does not carry over to another hospital.

    Args:
        tolerated_error: As a fraction.
        confidence: The chance that the guarantee holds.
        per_class: A threshold for each predicted class, all guaranteed at once.
        step: The share of the cases between one threshold that a pilot proposes and the next.
    """

    def __init__(
        self,
        tolerated_error: float = 0.02,
        confidence: float = 0.9,
        per_class: bool = False,
        step: float = 0.025,
    ):
        self.tolerated_error = tolerated_error
        self.confidence = confidence
        self.per_class = per_class
        self.step = step

    def fit(
        self,
        uncertainty: Array,
        predicted: Array,
        truth: Array,
        pilot: tuple[Array, Array] | None = None,
    ) -> "Referral":
        """Set ``thresholds_``. Where none can meet the guarantee, warn and refer everything.

        Args:
            uncertainty: Of each calibration case.
            predicted: Its predicted class.
            truth: Its true class.
            pilot: The uncertainty and predicted class of other cases, which need no labels. They
                fix the thresholds to try in advance, which lets more cases be accepted.

        Returns:
            Itself.
        """
        if not (0 < self.tolerated_error < 1 and 0 < self.confidence < 1):
            raise ValueError(
                f"The error and the confidence are fractions between 0 and 1: {self!r}"
            )
        check_consistent_length(uncertainty, predicted, truth)
        uncertainty = np.asarray(uncertainty, float)
        wrong = np.asarray(predicted) != np.asarray(truth)
        if not len(uncertainty) or np.isnan(uncertainty).any():
            raise ValueError("Calibration needs some cases, and an uncertainty that is not NaN.")
        groups = self._groups(predicted)
        names = np.unique(groups).tolist()
        risk = (1 - self.confidence) / len(names)
        self.thresholds_ = {}
        for name in names:
            cases = uncertainty[groups == name], wrong[groups == name]
            if pilot is None:
                self.thresholds_[name] = self._best_of_deciles(*cases, risk)
            else:
                others = np.asarray(pilot[0], float)[self._groups(pilot[1]) == name]
                self.thresholds_[name] = self._walk_upwards(*cases, others, risk)
        if hopeless := [str(name) for name, t in self.thresholds_.items() if t == -np.inf]:
            warnings.warn(
                f"No threshold guarantees {self.tolerated_error:.1%} errors for: "
                f"{', '.join(hopeless)}. Every such ECG will be referred.",
                stacklevel=2,
            )
        return self

    def refer(self, uncertainty: Array, predicted: Array) -> Array:
        """True for each case to hand to a person, which includes any NaN or unfamiliar class.

        Args:
            uncertainty: Of each new case.
            predicted: Its predicted class.

        Returns:
            A mask.
        """
        check_is_fitted(self)
        limits = [self.thresholds_.get(name, -np.inf) for name in self._groups(predicted).tolist()]
        return ~(np.asarray(uncertainty) < limits)

    def _groups(self, predicted: Array) -> Array:
        return np.asarray(predicted) if self.per_class else np.full(len(predicted), _ALL)

    def _passes(self, uncertainty: Array, wrong: Array, thresholds: Array, risk: float) -> Array:
        """Whether so few errors would be unlikely at the tolerated rate: an exact binomial test."""
        accepted = uncertainty < thresholds[:, None]
        errors = (accepted & wrong).sum(axis=1)
        counts = accepted.sum(axis=1)
        return binom.cdf(errors, counts, self.tolerated_error) <= risk

    def _best_of_deciles(self, uncertainty: Array, wrong: Array, risk: float) -> float:
        """Ten tests, each allowed a tenth of the risk."""
        deciles = np.quantile(uncertainty, np.arange(1, 10) / 10, method="higher")
        thresholds = np.append(deciles, np.inf)
        passed = self._passes(uncertainty, wrong, thresholds, risk / len(thresholds))
        return float(thresholds[passed].max(initial=-np.inf))

    def _walk_upwards(self, uncertainty: Array, wrong: Array, pilot: Array, risk: float) -> float:
        """Tests in a fixed order that stop at the first failure can each use the whole risk."""
        # Start where there are three times the cases that even a clean sheet would need.
        start = 3 * np.log(risk) / np.log1p(-self.tolerated_error) / len(uncertainty)
        shares = np.arange(min(start, 0.9), 1, self.step)
        quantiles = np.quantile(pilot, shares, method="higher") if len(pilot) else []
        thresholds = np.append(quantiles, np.inf)
        passed = np.logical_and.accumulate(self._passes(uncertainty, wrong, thresholds, risk))
        return float(thresholds[passed].max(initial=-np.inf))


def statement_bounds(
    probability: Array,
    truth: Array,
    missed: float = 0.05,
    precision: float = 0.8,
    confidence: float = 0.9,
) -> tuple[float, float]:
    """Below the first probability a finding is called absent, and above the second present.

    Each is the boldest threshold that passes a binomial test on these cases: that at most
    ``missed`` of those with the finding are called absent, and that at least ``precision`` of the
    calls of present are right. *Absent* must also make the finding five times less likely than it
    is in general, and *present* more likely than not. With too few cases to pass the first test,
    none of them may be missed; with too few for the second, nothing is called present.

    Args:
        probability: Of the finding, for each known case.
        truth: Whether each has it.
        missed: As a fraction.
        precision: As a fraction.
        confidence: Of each test.

    Returns:
        The two probabilities.
    """
    probability = np.asarray(probability, float)
    truth = np.asarray(truth, bool)
    found = np.sort(probability[truth])
    allowed = np.sum(binom.cdf(np.arange(len(found)), len(found), missed) <= 1 - confidence) - 1
    low = min(found[max(allowed, 0)], truth.mean() / 5) if len(found) else 0.0
    order = np.argsort(-probability)[: np.sum(probability > 0.5)]
    false = np.cumsum(~truth[order])
    passed = binom.cdf(false, np.arange(1, len(order) + 1), 1 - precision) <= 1 - confidence
    boundaries = np.append(probability[order][1:], 0.5)[: len(order)]
    return float(low), float(boundaries[passed].min(initial=1.0))
