"""From an uncertainty to a decision, with a guarantee on the error among accepted ECGs."""

import warnings
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.stats import beta, binom
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from ecglib.confidence.checks import checked_flags, checked_probabilities
from ecglib.record import Array

_ALL = "all"
_SEARCH_STEPS = 10
_USUAL_LEVEL = 0.2  # about what share of the risk each test is left with


def safe_threshold(
    uncertainty: Array,
    wrong: Array,
    tolerated_error: float,
    risk: float = 0.1,
    pilot: Array | None = None,
    step: float = 0.025,
) -> float:
    """Find the most lenient threshold that is shown to keep the errors tolerable.

    Every threshold gets a strict binomial test, so one early error cannot end the search. From
    the last that passes, it walks on while the next ones pass a milder test. See
    :func:`error_limits`. It supposes that answers with more doubt are no less often wrong.

    Args:
        uncertainty: Of each calibration case.
        wrong: Whether its answer is.
        tolerated_error: As a fraction.
        risk: The chance of a threshold whose true error is higher than that.
        pilot: Other cases' uncertainties, to take the thresholds from. By default, the cases' own.
        step: The share of the cases between one threshold and the next.

    Returns:
        The uncertainty below which to accept, or minus infinity if none passes.
    """
    uncertainty = np.asarray(uncertainty, float)
    proposers = np.sort(uncertainty if pilot is None else np.asarray(pilot, float))
    places = np.ceil(np.arange(step, 1 - 1e-9, step) * len(proposers) - 1e-9).astype(int)
    # The next value above the last one accepted, so that cases which tie stay together.
    last_accepted = np.append(-np.inf, proposers)[places]
    above = np.searchsorted(proposers, last_accepted, side="right")
    thresholds = np.append(np.append(proposers, np.inf)[above], np.inf)

    order = np.argsort(uncertainty)
    n_accepted = np.searchsorted(uncertainty[order], thresholds)
    n_errors = np.append(0, np.cumsum(np.asarray(wrong, bool)[order]))[n_accepted]
    strict, mild = error_limits(n_accepted, tolerated_error, risk)
    passed = np.flatnonzero(n_errors <= strict)
    if not len(passed):
        return -np.inf
    last = passed[-1]
    while last + 1 < len(thresholds) and n_errors[last + 1] <= mild[last + 1]:
        last += 1
    return float(thresholds[last])


def error_limits(
    n_accepted: Array, tolerated_error: float, risk: float = 0.1
) -> tuple[Array, Array]:
    """Find how many errors each of several ever more lenient thresholds may have, and still pass.

    Imagine a classifier whose every answer errs at exactly the tolerated rate. The strict limits
    share one level: the highest at which it would pass *any* of them with no more than this
    ``risk``. A mild limit is the highest at which it would pass that one, or any later strict one,
    with no more than the same risk. So the first threshold that is truly too lenient gets through,
    in either way, no more often than that.

    ``n_accepted`` is in rising order. A limit is -1 where even no error would prove nothing.
    """
    strict, mild = _error_limits(tuple(map(int, n_accepted)), tolerated_error, risk)
    return strict.copy(), mild.copy()


@lru_cache(maxsize=256)
def _error_limits(n_accepted: tuple[int, ...], error: float, risk: float) -> tuple[Array, Array]:
    counts = np.array(n_accepted)

    def limits_at(level: float) -> Array:
        limits = binom.ppf(level, counts, error)
        return (limits - (binom.cdf(limits, counts, error) > level)).astype(int)

    loosest = limits_at(risk)
    possible = np.arange(max(loosest.max(), 0) + 1)  # with more errors, nothing passes
    new_errors = binom.pmf(possible, np.diff(counts, prepend=0)[:, None], error)
    new_errors = [row[: np.flatnonzero(row > 1e-14).max(initial=0) + 1] for row in new_errors]

    def chances_of_a_pass(limits: Array) -> list[Array]:
        """Before each test, and after the last: the chance of a pass to come, by errors so far."""
        chances = [np.zeros(len(possible))]
        for added, limit in zip(new_errors[::-1], limits[::-1], strict=True):
            at_the_test = np.where(possible <= limit, 1, chances[0])
            chances.insert(0, np.convolve(at_the_test[::-1], added)[: len(possible)][::-1])
        return chances

    strict = loosest
    if chances_of_a_pass(loosest)[0][0] > risk:
        safe = risk / len(counts)  # Bonferroni's level
        unsafe = risk
        for _ in range(_SEARCH_STEPS):
            level = np.sqrt(safe * unsafe)
            if chances_of_a_pass(limits_at(level))[0][0] <= risk:
                safe = level
            else:
                unsafe = level
        strict = limits_at(safe)

    so_far = binom.pmf(possible, counts[:, None], error)
    later = np.array(chances_of_a_pass(strict)[1:])
    either_way = (so_far * later).sum(axis=1, keepdims=True) + np.cumsum(
        so_far * (1 - later), axis=1
    )
    return strict, np.maximum((either_way <= risk).sum(axis=1) - 1, strict)


class Shortfall(NamedTuple):
    """What would have worked, where no threshold passes.

    Args:
        possible_error: The lowest error that these cases can guarantee, if any is below a half.
        more_cases: About how many more the wanted error needs. None if more would not help, since
            even the surest answers are wrong too often.
    """

    possible_error: float | None
    more_cases: int | None

    def __str__(self) -> str:
        possible = "These labels can guarantee no useful error rate."
        if self.possible_error is not None:
            possible = f"These labels can guarantee {self.possible_error:.1%}."
        if self.more_cases is None:
            return f"{possible} More labels are unlikely to help: the surest answers err too often."
        return f"{possible} The error that you asked for needs about {self.more_cases:,} more."


def shortfall(
    uncertainty: Array, wrong: Array, tolerated_error: float, risk: float = 0.1
) -> Shortfall:
    """What these cases could guarantee instead, and how many more the wanted error would take."""
    uncertainty = np.asarray(uncertainty, float)
    looser = np.arange(np.floor(200 * tolerated_error) + 1, 100) / 200

    def passes(error: float) -> bool:
        return safe_threshold(uncertainty, wrong, error, risk) > -np.inf

    first = bisect_left(list(looser), True, key=passes)
    possible = float(looser[first]) if first < len(looser) else None
    return Shortfall(possible, more_cases(uncertainty, wrong, tolerated_error, risk))


def more_cases(uncertainty: Array, wrong: Array, tolerated_error: float, risk: float) -> int | None:
    """About how many more cases like these the error needs, or None if more would not help."""
    order = np.argsort(uncertainty)[: np.isfinite(uncertainty).sum()]
    counts = np.flatnonzero(np.diff(uncertainty[order], append=np.inf)) + 1
    counts = counts[counts >= 0.1 * len(order)]  # a rate from fewer is mostly luck
    rates = np.cumsum(np.asarray(wrong, bool)[order])[counts - 1] / counts
    could_pass = rates < tolerated_error
    counts, rates = counts[could_pass], rates[could_pass]
    for growth in 1.1 ** np.arange(1, 75):
        more = growth * counts
        sureness = beta.cdf(tolerated_error, rates * more + 1, (1 - rates) * more + 1e-9)
        if (sureness >= 1 - risk * _USUAL_LEVEL).any():
            extra = (growth - 1) * len(uncertainty)
            return max(int(float(f"{extra:.2g}")), 1)
    return None


@dataclass(eq=False, repr=False)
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
        step: The share of the cases between one threshold and the next.
    """

    tolerated_error: float = 0.02
    confidence: float = 0.9
    per_class: bool = False
    step: float = 0.025

    def fit(
        self,
        uncertainty: Array,
        predicted: Array,
        truth: Array,
        pilot: tuple[Array, Array] | None = None,
    ) -> "Referral":
        """Set ``thresholds_``. Where none can meet the guarantee, warn and refer everything.

        Args:
            pilot: The uncertainty and predicted class of other cases, which need no labels. See
                :func:`safe_threshold`.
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
            others = None
            if pilot is not None:
                others = np.asarray(pilot[0], float)[self._groups(pilot[1]) == name]
            self.thresholds_[name] = safe_threshold(
                *cases, self.tolerated_error, risk, others, self.step
            )
        if hopeless := [str(name) for name, t in self.thresholds_.items() if t == -np.inf]:
            warnings.warn(
                f"No threshold guarantees {self.tolerated_error:.1%} errors for: "
                f"{', '.join(hopeless)}. Every such ECG will be referred.",
                stacklevel=2,
            )
        return self

    def refer(self, uncertainty: Array, predicted: Array) -> Array:
        """True for each case to hand to a person, which includes any NaN or unfamiliar class."""
        check_is_fitted(self)
        limits = [self.thresholds_.get(name, -np.inf) for name in self._groups(predicted).tolist()]
        return ~(np.asarray(uncertainty) < limits)

    def _groups(self, predicted: Array) -> Array:
        return np.asarray(predicted) if self.per_class else np.full(len(predicted), _ALL)


def statement_bounds(
    probability: Array,
    truth: Array,
    missed: float = 0.05,
    precision: float = 0.8,
    confidence: float = 0.9,
) -> tuple[float, float]:
    """Below the first probability a finding is called absent, and above the second present.

    Each keeps its promise with this ``confidence``: that at most ``missed`` of those with the
    finding are called absent, and that at least ``precision`` of the calls of present are right.
    *Absent* must also make the finding five times less likely than it is in general, and *present*
    more likely than not. With too few cases to show a promise, that call is never made.
    """
    probability = checked_probabilities(probability, "probability")
    truth = checked_flags(truth, "truth")
    check_consistent_length(probability, truth)
    low = min(rule_out_below(probability[truth], missed, confidence), truth.mean() / 5)
    likely = probability > 0.5
    high = rule_in_above(probability[likely], truth[likely], precision, confidence)
    return float(low), float(np.clip(high, 0.5, 1))


def rule_out_below(of_cases: Array, missed: float, confidence: float) -> float:
    """The probability below which at most ``missed`` of all cases lie, from those of known cases.

    With fewer than :func:`cases_needed` it is 0, which rules nothing out.
    """
    in_order = np.sort(of_cases)
    is_shown = binom.cdf(np.arange(len(in_order)), len(in_order), missed) <= 1 - confidence
    return float(in_order[is_shown].max(initial=0))


def rule_in_above(probability: Array, truth: Array, precision: float, confidence: float) -> float:
    """The probability above which at least ``precision`` of these ECGs are shown to be cases."""
    return -safe_threshold(-probability, ~truth, 1 - precision, 1 - confidence)


def cases_needed(missed: float, confidence: float) -> int:
    """The fewest known cases that can show that at most ``missed`` are ruled out."""
    return int(np.ceil(np.log(1 - confidence) / np.log1p(-missed)))
