"""A guaranteed threshold, and what it does for whom."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecglib.confidence.answers import Answers, disagreement, entropy, highest_output
from ecglib.confidence.referral import safe_threshold, shortfall
from ecglib.evaluation import weighted
from ecglib.evaluation.bootstrap import estimate, share
from ecglib.evaluation.predictions import AGE_BANDS
from ecglib.io.table import as_numbers, as_text
from ecglib.record import Array

DEFAULT_MEASURE = highest_output.__name__
NO_LIMIT = float(np.finfo(float).max)
_MOST_GROUPS = 50
_FEW_VALUES = 10  # up to which a column of numbers names its groups, and is not cut into bands
_UNSEEN = 3.7  # the top of the 95% interval for a count of none


def uncertainties(answers: Answers) -> dict[str, Array]:
    """Every measure that applies, by name. One from the table outranks ours of the same name."""
    measures = [highest_output]
    if len(answers.classes) > 2:  # with two, it gives the same ranking
        measures.append(entropy)
    if len(answers.members) > 1:
        measures.append(disagreement)
    found = {measure.__name__: measure(answers) for measure in measures} | dict(answers.own)
    return {name: answers.referring_refusals(values) for name, values in found.items()}


def set_threshold(known: Answers, measure: str, error: float, confidence: float) -> dict[str, Any]:
    """The ``threshold``, or None with the ``reason`` and what would have worked."""
    cases = uncertainties(known)[measure], known.wrong
    threshold = safe_threshold(*cases, error, 1 - confidence)
    if threshold == np.inf:  # which JSON cannot hold
        is_bounded = measure == DEFAULT_MEASURE
        return {"threshold": 1.0 if is_bounded else NO_LIMIT}
    if threshold > -np.inf:
        return {"threshold": threshold}
    lacking = shortfall(*cases, error, 1 - confidence)
    return {
        "threshold": None,
        "reason": f"No threshold guarantees {100 * error:g}% on {len(known):,} patients. {lacking}",
        "possible_error": lacking.possible_error,
        "more_labels": lacking.more_cases,
    }


def is_accepted(answers: Answers, measure: str, threshold: float | None) -> Array:
    """Nothing is, without a threshold."""
    return uncertainties(answers)[measure] < (-np.inf if threshold is None else threshold)


def rates(wrong: Array, accepted: Array, among: Array, weights: Array) -> dict[str, Any]:
    """For some of the test ECGs: the share ``accepted``, and the ``error`` among those."""
    return {
        "n": int(among.sum()),
        "accepted": share(accepted, among, weights),
        "error": share(wrong, among & accepted, weights),
        "error_without_referral": share(wrong, among, weights),
    }


def missed(answers: Answers, column: int, accepted: Array, weights: Array) -> dict[str, float]:
    """The share of a class's ECGs that are accepted with another answer. An average hides it."""
    return share(accepted & answers.wrong, answers.truth == column, weights)


def at_prevalence(
    answers: Answers, shares: Mapping[int, float], accepted: Array, weights: Array
) -> dict[str, Any]:
    """The rates if these classes had these shares, and the others kept their proportions."""
    is_named = np.isin(answers.truth, list(shares))
    groups = [(answers.truth == column, wanted) for column, wanted in shares.items()]
    groups.append((~is_named, 1 - sum(shares.values())))
    reweighted = np.zeros_like(weights)
    for is_member, wanted in groups:
        sizes = weights[is_member].sum(axis=0)
        # A resample with none of a class cannot be brought to its share.
        factors = wanted / np.where(sizes > 0, sizes, np.nan) if wanted > 1e-9 else 0
        reweighted[is_member] = weights[is_member] * factors

    def rate(hits: Array, among: Any = 1.0) -> dict[str, float]:
        found = estimate(weighted.mean(hits, reweighted, among))
        # With no exception to resample, allow for as many as could have been missed by chance.
        unseen = _UNSEEN * reweighted[:, 0].max()
        margin = float(unseen / (unseen + np.sum(among * reweighted[:, 0])))
        if found["low"] == found["high"]:
            found |= {"low": 1 - margin} if found["value"] > 0.5 else {"high": margin}
        return found

    def predictive_values(column: int) -> dict[str, Any]:
        is_it, is_called = answers.truth == column, answers.said == column
        return {
            "share": shares[column],
            "ppv": rate(is_it, is_called),
            "npv": rate(~is_it, ~is_called),
        }

    return {
        "accepted": rate(accepted),
        "error": rate(answers.wrong, accepted),
        "error_without_referral": rate(answers.wrong),
        "classes": {answers.classes[column]: predictive_values(column) for column in shares},
    }


def groups_of(column: pd.Series) -> tuple[pd.Series, str]:
    """Each ECG's group, in the order to show them, and a note if the groups had to be made."""
    text = as_text(column).replace("", "unknown")
    text = text.groupby(text.str.casefold()).transform("first")
    try:
        numbers = as_numbers(column)
    except ValueError:
        numbers = None
    is_age = str(column.name).casefold() == "age"
    is_a_code = numbers is None or (
        not is_age and (numbers.dropna() % 1 == 0).all() and numbers.nunique() <= _MOST_GROUPS
    )
    if numbers is None or is_a_code or numbers.nunique() <= _FEW_VALUES:
        if text.nunique() > _MOST_GROUPS:
            raise ValueError(
                f"{column.name} has {text.nunique():,} values: the limit is {_MOST_GROUPS}."
            )
        in_order = text.sort_values() if numbers is None else text[numbers.sort_values().index]
        return text.astype(pd.CategoricalDtype(in_order.unique())), ""
    if is_age:
        bands = pd.cut(numbers, [0, *AGE_BANDS.values()], labels=list(AGE_BANDS), right=False)
    else:
        bands = pd.qcut(numbers, 4, duplicates="drop")
        bands = bands.cat.rename_categories(lambda band: f"{band.left:g} to {band.right:g}")
    note = f"{column.name} holds numbers, so it was cut into bands."
    return bands.cat.add_categories("unknown").fillna("unknown"), note
