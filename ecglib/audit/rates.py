"""What a rule does for the test patients, and for whom."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecglib.audit.rule import REFER
from ecglib.confidence.answers import Answers
from ecglib.evaluation import weighted
from ecglib.evaluation.bootstrap import estimate, share
from ecglib.evaluation.predictions import AGE_BANDS
from ecglib.io.table import as_numbers, as_text
from ecglib.record import Array

_MOST_GROUPS = 50
_FEW_VALUES = 10  # up to which a column of numbers names its groups, and is not cut into bands
_UNSEEN = 3.7  # the top of the 95% interval for a count of none


def per_patient(ecgs: pd.DataFrame, weights: Array) -> Array:
    """Weights by which each patient counts once, as in the rule's promise."""
    counts = ecgs.groupby("patient")["patient"].transform("size").to_numpy(np.float32)
    return weights / counts[:, None]


def overall(accepted: Array, wrong: Array, wrong_unaided: Array, weights: Array) -> dict[str, Any]:
    """The share ``accepted``, the ``error`` among those, and the error with no rule."""
    everyone = np.ones(len(wrong), bool)
    return {
        "n": len(wrong),
        "accepted": share(accepted, everyone, weights),
        "error": share(wrong, accepted, weights),
        "error_without_referral": share(wrong_unaided, everyone, weights),
    }


def of_rule(answers: Answers, calls: Array, weights: Array, is_yes_or_no: bool) -> dict[str, Any]:
    """With the share of each class that is ``missed``: accepted with another answer."""
    accepted = calls != REFER
    wrong = calls != answers.truth
    found = overall(accepted, wrong, answers.wrong, weights)
    missed = {
        name: share(accepted & wrong, answers.truth == column, weights)
        for column, name in enumerate(answers.classes)
    }
    if not is_yes_or_no:
        return found | {"missed": missed}
    return found | {
        "cases": int(answers.truth.sum()),
        "missed": missed[answers.classes[1]],
        "ruled_out": share(calls == 0, np.ones(len(calls), bool), weights),
        "right_if_present": share(~wrong, calls == 1, weights),
    }


def resampled(
    answers: Answers, calls: Array, weights: Array, is_yes_or_no: bool
) -> dict[str, Array]:
    """The main rates in each resample."""
    accepted = calls != REFER
    wrong = calls != answers.truth
    classes = [1] if is_yes_or_no else range(len(answers.classes))
    missed = [weighted.mean(accepted & wrong, weights, answers.truth == k) for k in classes]
    return {
        "accepted": weighted.mean(accepted, weights),
        "error": weighted.mean(wrong, weights, accepted),
        "missed": pd.DataFrame(missed).mean().to_numpy(),
    }


def reweighted(answers: Answers, shares: Mapping[int, float], weights: Array) -> Array:
    """Weights that give these classes these shares, while the others keep their proportions."""
    is_other = ~np.isin(answers.truth, list(shares))
    rest = 1 - sum(shares.values())
    if shares and (rest < -1e-9 or (rest > 1e-9 and not is_other.any())):
        raise ValueError(f"The prevalences add up to {1 - rest:g}, and not to 1.")
    for column in shares:
        if not (answers.truth == column).any():
            raise ValueError(f"No test ECG has {answers.classes[column]} to reweight.")
    groups = [(answers.truth == column, wanted) for column, wanted in shares.items()]
    new = np.zeros_like(weights)
    for is_member, wanted in [*groups, (is_other, rest)]:
        sizes = weights[is_member].sum(axis=0)
        # A resample with none of a class cannot be brought to its share.
        factors = wanted / np.where(sizes > 0, sizes, np.nan) if wanted > 1e-9 else 0
        new[is_member] = weights[is_member] * factors
    return new


def at_prevalence(
    answers: Answers, calls: Array, weights: Array, shares: Mapping[int, float]
) -> dict[str, Any]:
    """The rates if these classes had these shares."""
    weights = reweighted(answers, shares, weights)
    accepted = calls != REFER

    def rate(hits: Array, among: Any = 1.0) -> dict[str, float]:
        found = estimate(weighted.mean(hits, weights, among))
        # With no exception to resample, allow for as many as could have been missed by chance.
        unseen = _UNSEEN * weights[:, 0].max()
        margin = float(unseen / (unseen + np.sum(among * weights[:, 0])))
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
        "error": rate(calls != answers.truth, accepted),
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
