"""The rule for a yes-or-no question: absent below one probability, and present above another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import norm, rankdata
from sklearn.linear_model import LogisticRegression

from ecglib.confidence.referral import (
    cases_needed,
    more_cases,
    rule_in_above,
    rule_out_below,
    safe_threshold,
    shortfall,
)
from ecglib.record import Array

_LESS_LIKELY = 5  # times, that a call of absent must make the finding


class Cutoffs(NamedTuple):
    """Two cut-offs on the probability as given. Between them, an ECG is referred.

    Args:
        absent_below: 0 if nothing is ruled out.
        present_above: 1 if nothing is called present.
        why_no_absent: Says so in that case, with what would have worked.
        why_no_present: The same for the other call.
    """

    absent_below: float
    present_above: float
    why_no_absent: str = ""
    why_no_present: str = ""

    def decisions(self, probability: Array) -> Array:
        """``absent``, ``present`` or ``refer`` for each. NaN is referred."""
        calls = [probability < self.absent_below, probability > self.present_above]
        return np.select(calls, ["absent", "present"], "refer")


def set_cutoffs(
    probability: Array,
    truth: Array,
    miss: float = 0.05,
    precision: float = 0.5,
    error: float | None = None,
    confidence: float = 0.9,
) -> Cutoffs:
    """Find the cut-offs that known patients can guarantee. Only the order of the scores matters.

    Each promise holds with this ``confidence``, for new patients who are like these. A call that
    would say no more than a coin toss is never made.

    Args:
        probability: Of the finding, for one ECG of each patient. NaN is referred.
        truth: Whether each has it.
        miss: The share of the cases that may be called absent.
        precision: The share of the calls of present that must be right.
        error: The share of all the answers that may be wrong.
        confidence: The chance that a promise holds.
    """
    has_an_answer = ~np.isnan(probability)
    # A case that is refused is not called absent, so it counts among the cases that are caught.
    low, no_absent = _absent_below(np.where(has_an_answer, probability, 1), truth, miss, confidence)
    probability = probability[has_an_answer]
    truth = truth[has_an_answer]
    high, no_present = _present_above(probability, truth, precision, confidence)
    if low > high:  # both calls are safe in between, so they meet where the fewest are wrong
        between = np.unique(np.clip(probability, high, low))
        missed = np.searchsorted(np.sort(probability[truth]), between)
        cleared = np.searchsorted(np.sort(probability[~truth]), between)
        best = int((missed - cleared).argmin())
        low = high = float(between[max(best - 1, 0)] + between[best]) / 2
    rule = Cutoffs(low, high, no_absent, no_present)
    if error is not None and (low > 0 or high < 1):
        rule = _within_error(rule, probability, truth, error, confidence)
    low = shortest(rule.absent_below, probability, np.floor)
    high = shortest(rule.present_above, probability, np.ceil)
    return rule._replace(absent_below=low, present_above=high)


def _absent_below(
    probability: Array, truth: Array, miss: float, confidence: float
) -> tuple[float, str]:
    needed = cases_needed(miss, confidence)
    if truth.sum() < needed:
        return (
            0,
            f"That takes {needed:,} cases to set the cut-off on, and there are {truth.sum():,}.",
        )
    of_cases = np.sort(probability[truth])
    candidates = of_cases[of_cases <= rule_out_below(of_cases, miss, confidence)]
    n_absent = np.searchsorted(np.sort(probability), candidates)
    n_missed = np.searchsorted(of_cases, candidates) + 1  # with the one that comes next
    is_useful = n_missed * _LESS_LIKELY <= n_absent * truth.mean()
    if not is_useful.any():
        return 0, "Too many cases get the lowest probabilities."
    return float(candidates[is_useful].max()), ""


def _present_above(
    probability: Array, truth: Array, precision: float, confidence: float
) -> tuple[float, str]:
    if truth.all() or not truth.any():
        return 1, "That takes both cases and others to set the cut-off on."
    precision = max(precision, (1 + truth.mean()) / 2)  # or a common finding would need no model
    # With more calls than this, too many would be wrong even if every case were among them.
    most_calls = int(truth.sum() / precision)
    floor = np.sort(np.append(probability, 0))[::-1][min(most_calls, len(probability))]
    is_high = probability > floor
    high = rule_in_above(probability[is_high], truth[is_high], precision, confidence)
    if high < 1:
        return float(max(high, floor)), ""
    reason = f"No cut-off shows that {precision:.0%} of those calls would be right."
    if more := more_cases(-probability[is_high], ~truth[is_high], 1 - precision, 1 - confidence):
        reason += f" That takes about {_of_all(more, is_high):,} more labelled ECGs."
    return 1, reason


def _within_error(
    rule: Cutoffs, probability: Array, truth: Array, error: float, confidence: float
) -> Cutoffs:
    """Draw both cut-offs back, giving up the least sure answers first."""
    decisions = rule.decisions(probability)
    is_answered = decisions != "refer"
    is_present = decisions[is_answered] == "present"
    scores = probability[is_answered]
    wrong = is_present != truth[is_answered]
    # A smooth curve through the ranks says how a call of absent compares with one of present.
    ranks = norm.ppf(rankdata(probability) / (len(probability) + 1))[:, None]
    curve = LogisticRegression().fit(ranks, truth)
    log_odds = np.abs(curve.coef_.item()) * ranks[is_answered, 0] + curve.intercept_.item()
    doubt = np.where(is_present, -log_odds, log_odds)
    kept = doubt < safe_threshold(doubt, wrong, error, 1 - confidence)
    low = scores[~is_present & ~kept].min(initial=rule.absent_below)
    high = scores[is_present & ~kept].max(initial=rule.present_above)
    reason = f"No cut-off guarantees {100 * error:g}% errors."
    if not kept.any():
        lacking = shortfall(doubt, wrong, error, 1 - confidence)
        reason += f" {lacking._replace(more_cases=_of_all(lacking.more_cases, is_answered))}"
    has_absent = (kept & ~is_present).any()
    has_present = (kept & is_present).any()
    return Cutoffs(
        absent_below=float(low) if has_absent else 0,
        present_above=float(high) if has_present else 1,
        why_no_absent="" if has_absent else rule.why_no_absent or reason,
        why_no_present="" if has_present else rule.why_no_present or reason,
    )


def _of_all(more: int | None, is_counted: Array) -> int | None:
    """How many labelled ECGs would bring that many more of the kind that was counted."""
    return more and int(float(f"{more / is_counted.mean():.2g}"))


def shortest(cutoff: float, known: Array, towards_safety: Callable[[float], float]) -> float:
    """With as few digits as leave every known ECG's decision as it is, to be read and typed."""
    for digits in range(2, 16):
        rounded = float(towards_safety(round(cutoff * 10**digits, 9)) / 10**digits)
        low, high = sorted([cutoff, rounded])
        if not ((low <= known) & (known <= high) & (known != cutoff)).any():
            return rounded
    return float(cutoff)
