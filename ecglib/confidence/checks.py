"""Checks at the door of the metrics, so that a wrong kind of input never becomes a number."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecglib.record import Array

_ROUNDING = 1e-6
SUM_TOLERANCE = 0.005  # for each class: what rounding to two decimals can do


def checked_numbers(values: Any, name: str, like: Array | None = None) -> Array:
    """As floats. With ``like``, there must be one for each of its entries."""
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers ({error}).") from error
    if like is not None and (numbers.ndim != 1 or numbers.shape != like.shape):
        raise ValueError(
            f"{name} has shape {numbers.shape}, for cases of shape {like.shape}. Each must have "
            "one value for each case. With several labels, take one at a time, or use audit."
        )
    return numbers


def checked_flags(values: Any, name: str) -> Array:
    """As booleans, from those or from 0 and 1."""
    if np.asarray(values).dtype == bool:
        return np.asarray(values)
    numbers = checked_numbers(values, name)
    others = numbers[(numbers != 0) & (numbers != 1)]
    if len(others):
        raise ValueError(f"{name} must be True or False, or 1 or 0, but it holds {others[0]:g}.")
    return numbers == 1


def checked_probabilities(values: Any, name: str) -> Array:
    """As floats from 0 to 1."""
    numbers = checked_numbers(values, name)
    if np.isnan(numbers).any():
        raise ValueError(f"{name} holds NaN.")
    low, high = numbers.min(initial=0), numbers.max(initial=0)
    if low >= -_ROUNDING and high <= 1 + _ROUNDING:
        return numbers.clip(0, 1)
    if low < 0:
        cause = "That looks like logits: apply the softmax, or the sigmoid for yes-or-no labels."
    elif high <= 100:
        cause = "If these are percentages, divide them by 100."
    else:
        cause = "Turn these scores into probabilities first."
    raise ValueError(f"{name} must lie between 0 and 1, but runs from {low:g} to {high:g}. {cause}")


def checked_distributions(values: Any) -> Array:
    """As (cases, classes), with each row summing to 1."""
    probabilities = checked_probabilities(values, "probabilities")
    if probabilities.ndim != 2 or probabilities.shape[1] < 2:
        raise ValueError(
            f"probabilities has shape {probabilities.shape}, but needs a column for each of two or "
            "more classes. For a yes-or-no task, give the columns 1 - p and p."
        )
    sums = probabilities.sum(axis=1)
    odd = np.flatnonzero(np.abs(sums - 1) > SUM_TOLERANCE * probabilities.shape[1] + _ROUNDING)
    if len(odd):
        raise ValueError(
            f"{len(odd):,} rows of probabilities do not sum to 1: one gives {sums[odd[0]]:.3g}. "
            "If several labels can be true at once, take one at a time, or use audit."
        )
    return probabilities


def checked_columns(
    truth: Any, probabilities: Array, classes: Sequence[str] | None = None
) -> Array:
    """Each case's column of the probabilities, or -1. Names need the ``classes``."""
    truth = np.asarray(truth)
    if probabilities.ndim != 2 or truth.shape != probabilities.shape[:1]:
        raise ValueError(
            f"truth has shape {truth.shape}, for probabilities of shape {probabilities.shape}. It "
            "must name one class for each row. With several labels, use audit."
        )
    if truth.dtype.kind in "OUS" and any(isinstance(label, str) for label in truth):
        if classes is None:
            raise ValueError(
                f"truth holds names, such as {str(truth[0])!r}, and nothing says which column is "
                "whose. Turn them into column numbers with metrics.class_indices."
            )
        names = pd.Index([str(name).casefold() for name in classes])
        return names.get_indexer([str(label).casefold() for label in truth])
    columns = checked_numbers(truth, "truth")
    is_odd = (columns % 1 != 0) | (columns < -1) | (columns >= probabilities.shape[1])
    if is_odd.any():
        raise ValueError(
            f"truth must be column numbers from 0 to {probabilities.shape[1] - 1}, or -1 for a "
            f"class with no column, but it holds {columns[is_odd][0]:g}."
        )
    return columns.astype(int)
